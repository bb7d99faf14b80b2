package podhttp

import (
	"context"
	"fmt"
	"net/http"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"
)

const alicePod = pod + "alice/"

func refuse(w http.ResponseWriter, code int, retryAfter string) {
	if retryAfter != "" {
		w.Header().Set("Retry-After", retryAfter)
	}
	w.WriteHeader(code)
}

func TestRequestsToTheAgentsOwnPodFinishUnderARateLimit(t *testing.T) {
	for _, tc := range []struct {
		perSecond, code int
		retryAfter      string
	}{{50, 429, "1"}, {1, 429, "1"}, {5, 503, "1"}, {5, 429, ""}, {5, 503, "0"}, {50, 429, "60"}} {
		synctest.Test(t, func(t *testing.T) {
			var mu sync.Mutex
			served := map[int64]int{}
			c := memoryClient(func(w http.ResponseWriter, _ *http.Request) {
				mu.Lock()
				defer mu.Unlock()
				second := time.Now().Unix()
				served[second]++
				if served[second] > tc.perSecond {
					refuse(w, tc.code, tc.retryAfter)
				}
			})
			c.WaitOutRateLimits(alicePod)
			var wg sync.WaitGroup
			for range 100 {
				wg.Go(func() {
					if err := c.Put(t.Context(), alicePod+"a", "text/plain", []byte("a"), Precondition{}); err != nil {
						t.Errorf("%+v: %v", tc, err)
					}
				})
			}
			wg.Wait()
			for range 100 {
				if _, err := c.Anonymous().Head(t.Context(), alicePod); err != nil {
					t.Errorf("%+v: %v", tc, err)
				}
			}
		})
	}
}

func TestWaitingForARateLimitIsBounded(t *testing.T) {
	for name, tc := range map[string]struct {
		url, retryAfter string
		deadline, want  time.Duration
	}{
		"a long pause":           {alicePod, "61", time.Hour, 0},
		"past the deadline":      {alicePod, "5", 4 * time.Second, 0},
		"nothing but refusals":   {alicePod, "20", time.Hour, 40 * time.Second},
		"one request refused":    {alicePod, "1", time.Hour, (maxRefusals - 1) * time.Second},
		"a neighbour":            {pod + "bob/", "1", time.Hour, neighbourWait},
		"a neighbour, for long":  {pod + "bob/", "5", time.Hour, 0},
		"a stranger's own limit": {"https://other.example/", "1", time.Hour, 0},
	} {
		synctest.Test(t, func(t *testing.T) {
			c := memoryClient(func(w http.ResponseWriter, _ *http.Request) { refuse(w, 429, tc.retryAfter) })
			c.WaitOutRateLimits(alicePod)
			ctx, cancel := context.WithTimeout(t.Context(), tc.deadline)
			defer cancel()
			start := time.Now()
			_, err := c.Head(ctx, tc.url)
			if took := time.Since(start).Truncate(time.Second); Status(err) != 429 || took != tc.want {
				t.Errorf("%s: %v after %v, want 429 after %v", name, err, took, tc.want)
			}
		})
	}
}

func TestANeighboursPauseDoesNotHoldUpTheAgentsOwnPod(t *testing.T) {
	c := memoryClient(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/bob/" {
			refuse(w, 429, "300")
		}
	})
	c.WaitOutRateLimits(alicePod)
	if _, err := c.Head(t.Context(), pod+"bob/"); Status(err) != 429 {
		t.Fatal(err)
	}
	if _, err := c.Head(t.Context(), alicePod); err != nil {
		t.Error(err)
	}
}

func TestTheIssuersRateLimitIsWaitedOut(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		until := time.Now().Add(3 * time.Second)
		c := New(Options{
			Transport: inMemoryTransport(func(http.ResponseWriter, *http.Request) {}),
			Login: func(_ string, base http.RoundTripper) http.RoundTripper {
				return transportFunc(func(r *http.Request) (*http.Response, error) {
					if left := time.Until(until); left > 0 {
						return nil, fmt.Errorf("%w: %w", ErrLogin, HideStatus(&StatusError{Code: 429, RetryAfter: left}))
					}
					return base.RoundTrip(r)
				})
			},
		})
		if _, err := c.Head(t.Context(), alicePod); !Temporary(err) || Status(err) != 0 {
			t.Errorf("a client that does not wait: %v", err)
		}
		c.WaitOutRateLimits(alicePod)
		if _, err := c.Head(t.Context(), alicePod); err != nil {
			t.Error(err)
		}
	})
}

func TestAPodThatHangsDoesNotHoldUpItsNeighbours(t *testing.T) {
	for _, format := range []string{pod + "%s/profile/card", pod + "users/%s/dco-consent/records/1"} {
		synctest.Test(t, func(t *testing.T) {
			c := memoryClient(func(_ http.ResponseWriter, r *http.Request) {
				if strings.Contains(r.URL.Path, "alice") {
					<-r.Context().Done()
				}
			})
			for range 100 {
				go func() { _, _ = c.Head(t.Context(), fmt.Sprintf(format, "alice")) }()
			}
			synctest.Wait()
			start := time.Now()
			for range 20 {
				if _, err := c.Head(t.Context(), fmt.Sprintf(format, "bob")); err != nil || time.Since(start) > stalledAfter {
					t.Fatalf("%s: %v after %v", format, err, time.Since(start))
				}
			}
		})
	}
}
