package relay_test

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/solid-dco/dco/internal/relay"
	"github.com/solid-dco/dco/internal/testkit/gatetest"
)

// A script is a server that writes its own bytes.
type script struct {
	address string
	conns   atomic.Int64
}

// newScript calls answer for each request, and hangs up if it returns false.
func newScript(t *testing.T, answer func(w net.Conn, r *http.Request) bool) *script {
	t.Helper()
	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = l.Close() })
	s := &script{address: l.Addr().String()}
	go func() {
		for {
			conn, err := l.Accept()
			if err != nil {
				return
			}
			s.conns.Add(1)
			go func() {
				defer conn.Close() //nolint:errcheck // the proxy may have
				for in := bufio.NewReader(conn); ; {
					if r, err := http.ReadRequest(in); err != nil || !answer(conn, r) {
						return
					}
				}
			}()
		}
	}()
	return s
}

func ok(body string) string {
	return fmt.Sprintf("HTTP/1.1 200 OK\r\nContent-Length: %d\r\n\r\n%s", len(body), body)
}

// A result is what a client gets. Cut means that the reply broke off.
type result struct {
	Status int
	Header http.Header
	Body   string
	Cut    bool
}

// relayed calls a proxy as a server would. Its connection is idle again when that returns.
func relayed(proxy http.Handler, r *http.Request) (got result) {
	w := httptest.NewRecorder()
	defer func() {
		cause := recover()
		if cause != nil && cause != http.ErrAbortHandler { //nolint:errorlint // it is not wrapped
			panic(cause)
		}
		got = result{w.Code, w.Header(), w.Body.String(), cause != nil}
	}()
	proxy.ServeHTTP(w, r.WithContext(context.WithValue(r.Context(), http.ServerContextKey, new(http.Server))))
	return got
}

func get(proxy http.Handler, path string) result {
	return relayed(proxy, httptest.NewRequest(http.MethodGet, path, nil))
}

func TestAReadIsRelayedAsTheStandardProxyWould(t *testing.T) {
	const chunked = "HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n"
	for name, reply := range map[string]string{
		"a document":         ok("text"),
		"a large one":        ok(strings.Repeat("text", 1<<19)),
		"chunks":             chunked + "2\r\nte\r\n2\r\nxt\r\n0\r\n\r\n",
		"no length":          "HTTP/1.0 200 OK\r\n\r\ntext",
		"not modified":       "HTTP/1.1 304 Not Modified\r\nContent-Length: 9\r\nEtag: \"1\"\r\n\r\n",
		"headers of the hop": "HTTP/1.1 404 No\r\nConnection: keep-alive, x-hop\r\nX-Hop: 1\r\nKeep-Alive: timeout=5\r\nLink: <a>\r\nlink: <b>\r\nContent-Length: 0\r\n\r\n",
		"a short body":       "HTTP/1.1 200 OK\r\nContent-Length: 9\r\n\r\ntext",
		"a missing chunk":    chunked + "2\r\nte\r\n",
		"two lengths":        "HTTP/1.1 200 OK\r\nContent-Length: 1\r\nContent-Length: 2\r\n\r\nte",
		"a broken head":      "HTTP/1.1 200 OK\r\nContent-",
		"another protocol":   "HTTP/1.1 101 Switching Protocols\r\nConnection: Upgrade\r\nUpgrade: x\r\n\r\n",
		"nothing":            "",
	} {
		for _, method := range []string{http.MethodGet, http.MethodHead} {
			t.Run(name+" for "+method, func(t *testing.T) {
				heard := make(chan string, 2)
				s := newScript(t, func(w net.Conn, r *http.Request) bool {
					text, _ := httputil.DumpRequest(r, false)
					heard <- string(text)
					fmt.Fprint(w, reply)
					return false
				})
				r := httptest.NewRequest(method, "http://pods.example/a%3Ab?q=%20;x", nil)
				r.Header = http.Header{
					"Accept": {"a", "b"}, "Connection": {"X-Hop"}, "X-Hop": {"1"}, "Proxy-Authorization": {"x"},
					"X-Forwarded-For": {"192.0.2.7", "192.0.2.8"}, "X-Forwarded-Proto": {"https"},
				}
				sent := r.Header.Clone()
				standard := httputil.NewSingleHostReverseProxy(&url.URL{Scheme: "http", Host: s.address})
				standard.Transport, standard.ErrorLog = &http.Transport{DisableCompression: true}, slog.NewLogLogger(slog.DiscardHandler, 0)
				if diff := cmp.Diff(relayed(standard, r), relayed(gatetest.Proxy(t, s.address), r)); diff != "" {
					t.Errorf("the reply (-standard +ours):\n%.2000s", diff)
				}
				if diff := cmp.Diff(<-heard, <-heard) + cmp.Diff(sent, r.Header); diff != "" {
					t.Errorf("the request (-standard +ours):\n%s", diff)
				}
			})
		}
	}
}

func TestNoOneGetsBytesThatWereMeantForAnother(t *testing.T) {
	stray := ok("private")
	for name, first := range map[string]struct{ method, now, later string }{
		"a second reply":        {method: http.MethodGet, now: ok("text") + stray},
		"a late second reply":   {method: http.MethodGet, now: ok("text"), later: stray},
		"a body for HEAD":       {method: http.MethodHead, now: ok(stray)},
		"a reply that is last":  {method: http.MethodGet, now: "HTTP/1.1 200 OK\r\nConnection: close\r\nContent-Length: 0\r\n\r\n"},
		"a chunk that is wrong": {method: http.MethodGet, now: "HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\nx\r\n"},
	} {
		t.Run(name, func(t *testing.T) {
			used := make(chan net.Conn, 1)
			s := newScript(t, func(w net.Conn, r *http.Request) bool {
				if r.URL.Path == "/first" {
					used <- w
					fmt.Fprint(w, first.now)
				} else {
					fmt.Fprint(w, ok("mine"))
				}
				return true
			})
			proxy := gatetest.Proxy(t, s.address)
			relayed(proxy, httptest.NewRequest(first.method, "/first", nil))
			if fmt.Fprint(<-used, first.later); first.later != "" {
				time.Sleep(50 * time.Millisecond) // not every loopback delivers within the write
			}
			if got := get(proxy, "/second"); got.Body != "mine" || s.conns.Load() != 2 {
				t.Errorf("got %+v after %d connections", got, s.conns.Load())
			}
		})
	}
}

// A leaver is a client that goes away at the first part of a body.
type leaver struct{ http.ResponseWriter }

func (leaver) Write([]byte) (int, error) { return 0, errors.New("gone") }

func TestAConnectionIsNotUsedAgainAfterAPartOfAReply(t *testing.T) {
	s := newScript(t, func(w net.Conn, r *http.Request) bool {
		if r.URL.Path == "/first" {
			fmt.Fprint(w, "HTTP/1.1 200 OK\r\nContent-Length: 99\r\n\r\npart")
		} else {
			fmt.Fprint(w, ok("mine"))
		}
		return true
	})
	proxy := gatetest.Proxy(t, s.address)
	first := get(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { proxy.ServeHTTP(leaver{w}, r) }), "/first")
	if got := get(proxy, "/second"); !first.Cut || got.Body != "mine" || s.conns.Load() != 2 {
		t.Errorf("got %+v and %+v after %d connections", first, got, s.conns.Load())
	}
}

func TestAReadIsRepeatedOnceIfAnIdleConnectionWasClosed(t *testing.T) {
	var requests atomic.Int64
	s := newScript(t, func(w net.Conn, r *http.Request) bool {
		if requests.Add(1) == 3 || r.URL.Path == "/never" {
			return false
		}
		fmt.Fprint(w, "HTTP/1.1 103 Early Hints\r\n\r\n"+ok("text"))
		return true
	})
	proxy := gatetest.Proxy(t, s.address)
	for range 4 {
		if got := get(proxy, "/"); got.Status != http.StatusOK || got.Body != "text" {
			t.Errorf("got %+v", got)
		}
	}
	if got := get(proxy, "/never"); got.Status != http.StatusBadGateway || requests.Load() != 7 {
		t.Errorf("got %+v after %d requests", got, requests.Load())
	}
}

func TestEachOfManyClientsGetsItsOwnReply(t *testing.T) {
	proxy := gatetest.Proxy(t, gatetest.Serve(t, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		fmt.Fprint(w, strings.Repeat(r.URL.Path, len(r.URL.Path)*200))
	})))
	var clients sync.WaitGroup
	for client := range 16 {
		clients.Go(func() {
			for i := range 30 {
				path := fmt.Sprintf("/%d/%d", client, i)
				ctx, cancel := context.WithCancel(t.Context())
				if i%3 == 0 {
					go cancel()
				}
				got := relayed(proxy, httptest.NewRequestWithContext(ctx, http.MethodGet, path, nil))
				want := strings.Repeat(path, len(path)*200)
				if cancel(); !strings.HasPrefix(want, got.Body) || i%3 != 0 && got.Body != want {
					t.Errorf("%s gives %d %.40q", path, got.Status, got.Body)
				}
			}
		})
	}
	clients.Wait()
}

func TestAStreamFlowsOutlastsTheTimeoutAndEndsWithItsClient(t *testing.T) {
	const timeout = 500 * time.Millisecond
	begun, ended := make(chan struct{}), make(chan struct{})
	address := gatetest.Serve(t, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.(http.Flusher).Flush()
		<-begun
		time.Sleep(timeout)
		fmt.Fprint(w, "news")
		w.(http.Flusher).Flush()
		<-r.Context().Done()
		close(ended)
	}))
	front := gatetest.Serve(t, newProxy(t, address, timeout))
	resp, err := gatetest.TransportTo(t, front).RoundTrip(gatetest.Call{URL: "http://" + front}.Request(t))
	if err != nil {
		t.Fatal(err)
	}
	close(begun)
	if news, err := io.ReadAll(io.LimitReader(resp.Body, 4)); string(news) != "news" {
		t.Errorf("got %q, %v", news, err)
	}
	_ = resp.Body.Close()
	<-ended
}

func newProxy(t *testing.T, address string, timeout time.Duration) *relay.Proxy {
	p := relay.New(&url.URL{Scheme: "http", Host: address}, timeout, slog.New(slog.DiscardHandler))
	t.Cleanup(p.Close)
	return p
}

func TestAServerThatDoesNotBeginAReplyIsGivenUp(t *testing.T) {
	silent := newScript(t, func(net.Conn, *http.Request) bool { return true })
	endless := newScript(t, func(w net.Conn, _ *http.Request) bool {
		_, err := fmt.Fprint(w, "HTTP/1.1 200 OK\r\n")
		for line := "A: " + strings.Repeat("a", 1<<10) + "\r\n"; err == nil; {
			_, err = fmt.Fprint(w, line)
		}
		return false
	})
	for _, method := range []string{http.MethodGet, http.MethodDelete} {
		r := httptest.NewRequest(method, "/", nil)
		if got := relayed(newProxy(t, silent.address, 20*time.Millisecond), r); got.Status != http.StatusGatewayTimeout {
			t.Errorf("%s: a silent server gives %d", method, got.Status)
		}
		if got := relayed(newProxy(t, endless.address, time.Minute), r); got.Status != http.StatusBadGateway {
			t.Errorf("%s: an endless head gives %d", method, got.Status)
		}
	}
}
