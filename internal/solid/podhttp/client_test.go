package podhttp

import (
	"bytes"
	"compress/gzip"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"
)

const pod = "https://pod.example/"

type transportFunc func(*http.Request) (*http.Response, error)

func (f transportFunc) RoundTrip(r *http.Request) (*http.Response, error) { return f(r) }

// inMemoryTransport serves every host from h, with no network. A handler that panics
// with http.ErrAbortHandler loses its reply.
func inMemoryTransport(h http.HandlerFunc) http.RoundTripper {
	return transportFunc(func(r *http.Request) (resp *http.Response, err error) {
		defer func() {
			if p := recover(); p == http.ErrAbortHandler { //nolint:errorlint // a panic's value
				resp, err = nil, io.ErrUnexpectedEOF
			} else if p != nil {
				panic(p)
			}
		}()
		w := httptest.NewRecorder()
		h(w, r)
		if err := r.Context().Err(); err != nil {
			return nil, err
		}
		return w.Result(), nil
	})
}

// bearerLogin is a login that adds a fixed token.
func bearerLogin(_ string, base http.RoundTripper) http.RoundTripper {
	return transportFunc(func(r *http.Request) (*http.Response, error) {
		r = r.Clone(r.Context())
		r.Header.Set("Authorization", "Bearer token")
		return base.RoundTrip(r)
	})
}

func memoryClient(h http.HandlerFunc) *Client {
	return New(Options{WebID: pod + "app#me", Login: bearerLogin, Transport: inMemoryTransport(h)})
}

// startLoopbackServer starts a server and returns its URL and its host for AllowHosts.
func startLoopbackServer(t *testing.T, h http.HandlerFunc) (url, host string) {
	s := httptest.NewServer(h)
	t.Cleanup(s.Close)
	return s.URL + "/", s.Listener.Addr().String()
}

func TestReadsRevalidateAndCarryNoState(t *testing.T) {
	var last http.Header
	c := memoryClient(func(w http.ResponseWriter, r *http.Request) {
		last = r.Header
		w.Header().Set("ETag", `"1"`)
		w.Header().Set("Set-Cookie", "session=1")
		fmt.Fprint(w, "<#a> <#b> <#c>.")
	})
	for range 2 {
		g, doc, err := c.Graph(t.Context(), pod+"doc#me")
		if err != nil || len(g) != 1 || g[0].S.Value != pod+"doc#a" || doc.URL != pod+"doc" || doc.ETag != `"1"` {
			t.Fatalf("Graph = %v, %+v, %v", g, doc, err)
		}
	}
	if last.Get("Cache-Control") != "no-cache" || last.Get("Accept") != AcceptRDF || last.Get("If-None-Match")+last.Get("Cookie") != "" {
		t.Errorf("the second read sent %v", last)
	}
	if _, err := c.Anonymous().Head(t.Context(), pod); err != nil || last.Get("Authorization") != "" {
		t.Errorf("an anonymous read sent %v (error %v)", last, err)
	}
}

func TestRepliesAreBoundedInSize(t *testing.T) {
	const limit = 1000
	url, host := startLoopbackServer(t, func(w http.ResponseWriter, r *http.Request) {
		switch r.URL.Path {
		case "/exact":
			_, _ = w.Write(make([]byte, limit))
		case "/over":
			_, _ = w.Write(make([]byte, limit+1))
		case "/compressed":
			w.Header().Set("Content-Encoding", "gzip")
			z := gzip.NewWriter(w)
			_, _ = z.Write(make([]byte, 100*limit))
			_ = z.Close()
		case "/missing":
			w.WriteHeader(http.StatusNotFound)
			fallthrough
		case "/endless":
			for r.Context().Err() == nil {
				_, _ = w.Write(make([]byte, 4096))
			}
		}
	})
	c := New(Options{AllowHosts: []string{host}})
	defer c.Close()
	if doc, err := c.Fetch(t.Context(), url+"exact", Read{Limit: limit}); err != nil || len(doc.Body) != limit {
		t.Errorf("a reply at the limit: %v", err)
	}
	for _, path := range []string{"over", "compressed", "endless"} {
		if _, err := c.Fetch(t.Context(), url+path, Read{Limit: limit}); !errors.Is(err, ErrTooLarge) || Temporary(err) {
			t.Errorf("%s: got %v, want a definite ErrTooLarge", path, err)
		}
	}
	if _, err := c.Get(t.Context(), url+"endless", ""); !errors.Is(err, ErrTooLarge) {
		t.Errorf("with the default limit: %v", err)
	}
	if _, err := c.Get(t.Context(), url+"missing", ""); Status(err) != http.StatusNotFound {
		t.Errorf("an endless error page: %v", err)
	}
}

type stalledBody struct{ ctx context.Context }

func (b stalledBody) Read([]byte) (int, error) { <-b.ctx.Done(); return 0, b.ctx.Err() }

func TestRepliesAreBoundedInTime(t *testing.T) {
	for name, transport := range map[string]http.RoundTripper{
		"no headers": inMemoryTransport(func(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() }),
		"no body": transportFunc(func(r *http.Request) (*http.Response, error) {
			return &http.Response{StatusCode: 200, ContentLength: -1, Body: io.NopCloser(stalledBody{r.Context()})}, nil
		}),
	} {
		synctest.Test(t, func(t *testing.T) {
			start := time.Now()
			_, err := New(Options{Transport: transport}).Get(t.Context(), pod, "")
			if !Temporary(err) || time.Since(start) != Timeout {
				t.Errorf("%s: %v after %v", name, err, time.Since(start))
			}
		})
	}
}

func TestRequestsPerHostAreCapped(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var started atomic.Int32
		release := make(chan struct{})
		c := New(Options{PerHost: 3, Transport: inMemoryTransport(func(_ http.ResponseWriter, r *http.Request) {
			if r.URL.Host == "pod.example" {
				started.Add(1)
				<-release
			}
		})})
		var wg sync.WaitGroup
		for range 20 {
			wg.Go(func() {
				if _, err := c.Head(t.Context(), pod); err != nil {
					t.Error(err)
				}
			})
		}
		synctest.Wait()
		if n := started.Load(); n != 3 {
			t.Errorf("%d requests in flight, want 3", n)
		}
		if _, err := c.Head(t.Context(), "https://other.example/"); err != nil {
			t.Errorf("another host is held up: %v", err)
		}
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		if _, err := c.Head(ctx, pod); !errors.Is(err, context.DeadlineExceeded) {
			t.Errorf("a waiting request ignored its context: %v", err)
		}
		close(release)
		wg.Wait()
		if len(c.hostSlots.busy)+len(c.podSlots.busy) != 0 {
			t.Errorf("idle hosts are remembered: %v, %v", c.hostSlots.busy, c.podSlots.busy)
		}
	})
}

func TestRetryAfterIsHonouredAndRecoveryNeedsNoRestart(t *testing.T) {
	for _, tc := range []struct {
		code   int
		header string
		pause  time.Duration
	}{
		{429, "7", 7 * time.Second},
		{503, "Sat, 01 Jan 2000 00:01:00 GMT", time.Minute},
		{500, "99999999999999999999999", MaxRetryAfter},
	} {
		synctest.Test(t, func(t *testing.T) {
			requests := 0
			c := memoryClient(func(w http.ResponseWriter, r *http.Request) {
				if r.URL.Host != "pod.example" {
					return
				}
				requests++
				if requests == 1 {
					w.Header().Set("Retry-After", tc.header)
					w.WriteHeader(tc.code)
				}
			})
			if err := c.Put(t.Context(), pod+"a", "text/plain", []byte("a"), Precondition{}); Status(err) != tc.code {
				t.Fatalf("Put = %v", err)
			}
			time.Sleep(tc.pause - time.Millisecond)
			if _, err := c.Get(t.Context(), pod+"b", ""); !Temporary(err) || requests != 1 {
				t.Errorf("%q: during the pause: %v after %d requests", tc.header, err, requests)
			}
			if _, err := c.Get(t.Context(), "https://other.example/", ""); err != nil {
				t.Errorf("another host is paused: %v", err)
			}
			time.Sleep(time.Millisecond)
			if _, err := c.Get(t.Context(), pod+"b", ""); err != nil {
				t.Errorf("%q: after the pause: %v", tc.header, err)
			}
		})
	}
}

func TestRetryAfterBehindARedirectDoesNotPauseTheFirstHost(t *testing.T) {
	c := memoryClient(func(w http.ResponseWriter, r *http.Request) {
		switch r.URL.Path {
		case "/moved":
			http.Redirect(w, r, "https://other.example/busy", http.StatusFound)
		case "/busy":
			w.Header().Set("Retry-After", "60")
			w.WriteHeader(http.StatusTooManyRequests)
		}
	})
	if _, err := c.Head(t.Context(), pod+"moved"); Status(err) != http.StatusTooManyRequests {
		t.Fatal(err)
	}
	if _, err := c.Head(t.Context(), pod); err != nil {
		t.Error(err)
	}
}

func TestTemporaryTellsOutagesFromAnswers(t *testing.T) {
	for code, want := range map[int]bool{301: false, 400: false, 401: true, 403: false, 404: false, 408: true, 410: false, 412: false, 429: true, 500: true, 503: true} {
		c := memoryClient(func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(code) })
		_, err := c.Get(t.Context(), pod, "")
		err = fmt.Errorf("wrapped: %w", err)
		if Status(err) != code || Temporary(err) != want {
			t.Errorf("%d: Status %d, Temporary %t", code, Status(err), Temporary(err))
		}
	}
	lost := memoryClient(func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) })
	if _, err := lost.Get(t.Context(), pod, ""); !Temporary(err) || Status(err) != 0 {
		t.Errorf("a lost reply: %v", err)
	}
	html := memoryClient(func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, "<html> no") })
	_, _, unreadable := html.Graph(t.Context(), pod)
	malformed := &url.Error{Op: "parse", Err: errors.New("bad escape")}
	if unreadable == nil || Temporary(unreadable) || Temporary(malformed) || Temporary(nil) {
		t.Errorf("bad input counts as an outage (%v)", unreadable)
	}
}

func TestForAPublicReadA401OrA501IsAnAnswer(t *testing.T) {
	for code, want := range map[int]bool{401: false, 404: false, 429: true, 500: true, 501: false, 503: true} {
		if got := TemporaryForPublic(&StatusError{Code: code}); got != want {
			t.Errorf("%d: TemporaryForPublic is %t", code, got)
		}
	}
}

func TestErrorsHoldNoQueryPasswordOrBody(t *testing.T) {
	c := memoryClient(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/lost" {
			panic(http.ErrAbortHandler)
		}
		http.Error(w, "hunter2", http.StatusForbidden)
	})
	for _, url := range []string{pod + "?k=hunter2", pod + "lost?k=hunter2", "https://me:hunter2@pod.example/", pod + "%zz?k=hunter2", "http://pod.example/?k=hunter2"} {
		if _, err := c.Get(t.Context(), url, ""); err == nil || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("got %v", err)
		}
	}
}

func TestHTTPStreamsPastTheSizeLimit(t *testing.T) {
	c := memoryClient(func(w http.ResponseWriter, _ *http.Request) {
		_, _ = io.Copy(w, bytes.NewReader(make([]byte, MaxBody+1)))
	})
	resp, err := c.HTTP(nil).Get(pod)
	if err != nil {
		t.Fatal(err)
	}
	defer resp.Body.Close()
	if n, err := io.Copy(io.Discard, resp.Body); n != MaxBody+1 || err != nil {
		t.Errorf("read %d bytes: %v", n, err)
	}
	if resp.Request.Header.Get("Authorization") != "" {
		t.Error("the reply shows the credentials")
	}
}

func FuzzRetryAfter(f *testing.F) {
	for _, seed := range []string{"1", "-1", "18446744073709551616", "Sat, 01 Jan 9999 00:01:00 GMT"} {
		f.Add(seed, "Sat, 01 Jan 2000 00:00:00 GMT")
	}
	f.Fuzz(func(t *testing.T, value, date string) {
		if d := retryAfter(http.Header{"Retry-After": {value}, "Date": {date}}, time.Unix(1e9, 0)); d < 0 || d > MaxRetryAfter {
			t.Errorf("a pause of %v", d)
		}
	})
}

func TestAgeIsTheGreatestThatTheReplyGives(t *testing.T) {
	for header, seconds := range map[string]time.Duration{
		"": 0, "soon": 0, "-5": 0, "3000": 3000, "7, 3000": 3000, `"12"`: 12, "12.5": 12, "99999999999999999999999": maxAge,
	} {
		c := memoryClient(func(w http.ResponseWriter, _ *http.Request) { w.Header()["Age"] = []string{"0", header} })
		if doc, err := c.Get(t.Context(), pod, ""); err != nil || doc.Age != seconds*time.Second {
			t.Errorf("%q: got %+v, %v", header, doc, err)
		}
	}
}

func FuzzAge(f *testing.F) {
	f.Add("1, 18446744073709551616")
	f.Fuzz(func(t *testing.T, value string) {
		if age := ageOf(http.Header{"Age": {value}}); age < 0 || age > maxAge*time.Second {
			t.Errorf("an age of %v", age)
		}
	})
}
