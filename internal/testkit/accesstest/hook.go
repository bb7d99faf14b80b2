package accesstest

import (
	"context"
	"net/http"
	"sync"
)

// A Hook stands between a client and the server.
type Hook func(r *http.Request, next http.RoundTripper) (*http.Response, error)

type hookKey struct{}

// WithHook sends the requests that are made under the context through h.
func WithHook(ctx context.Context, h Hook) context.Context {
	return context.WithValue(ctx, hookKey{}, h)
}

type hooked struct{ next http.RoundTripper }

func (h hooked) RoundTrip(r *http.Request) (*http.Response, error) {
	if hook, ok := r.Context().Value(hookKey{}).(Hook); ok {
		return hook(r, h.next)
	}
	return h.next.RoundTrip(r)
}

// IsWrite reports whether a request can change the Pod.
func IsWrite(r *http.Request) bool { return r.Method != http.MethodGet && r.Method != http.MethodHead }

// Count runs f and returns how many requests it made, and how many were writes.
func (p *Pod) Count(f func(context.Context) error) (requests, writes int) {
	p.t.Helper()
	var mu sync.Mutex
	p.Must(f(WithHook(p.t.Context(), func(r *http.Request, next http.RoundTripper) (*http.Response, error) {
		mu.Lock()
		requests++
		if IsWrite(r) {
			writes++
		}
		mu.Unlock()
		return next.RoundTrip(r)
	})))
	return requests, writes
}

// Crash runs f as a process that dies instead of making more than n writes, and
// reports whether it died.
func (p *Pod) Crash(n int, f func(context.Context) error) bool {
	p.t.Helper()
	ctx, die := context.WithCancel(p.t.Context())
	defer die()
	var writing sync.Mutex // so that no write is left in flight
	err := f(WithHook(ctx, func(r *http.Request, next http.RoundTripper) (*http.Response, error) {
		if IsWrite(r) {
			writing.Lock()
			defer writing.Unlock()
			n--
			if n < 0 {
				die()
				return nil, context.Canceled
			}
		}
		return next.RoundTrip(r)
	}))
	if ctx.Err() == nil {
		p.Must(err)
	} else if err == nil {
		p.t.Error("an operation that was cut off reported success")
	}
	return ctx.Err() != nil
}
