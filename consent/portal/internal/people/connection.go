package people

import (
	"context"
	"net/http"
	"sync/atomic"

	"github.com/solid-dco/dco/consent"
	"github.com/solid-dco/dco/internal/solid/podhttp"
)

// A connection reaches one person's Pod. Each has sockets and per-host slots of its
// own, so that a Pod that hangs holds up nobody else on its host.
type connection struct {
	client *podhttp.Client
	// transport is what lies beneath client's login. It checks addresses as it dials,
	// and counts requests for withRequestCount. Closing client closes its sockets.
	transport http.RoundTripper
}

func (r *Registry) connect(webID string, login consent.Login) *connection {
	conn := new(connection)
	conn.client = podhttp.New(podhttp.Options{
		WebID: webID, Transport: r.cfg.Transport, AllowHosts: r.cfg.AllowHosts, Now: r.cfg.Now,
		Login: func(webID string, guarded http.RoundTripper) http.RoundTripper {
			conn.transport = roundTripper(func(req *http.Request) (*http.Response, error) {
				addRequests(req.Context(), 1)
				return guarded.RoundTrip(req)
			})
			return login(webID, conn.transport)
		},
	})
	return conn
}

// loginFor returns the person's client credentials if they have any, and otherwise
// their browser login.
func (r *Registry) loginFor(rec *record) consent.Login {
	if rec.Credentials.isSet() {
		return r.sharedCredentialsLogin(rec).login
	}
	return r.cfg.Logins.Login(storedLogin{r, &record{WebID: rec.WebID, Seed: rec.Seed}})
}

type roundTripper func(*http.Request) (*http.Response, error)

func (f roundTripper) RoundTrip(req *http.Request) (*http.Response, error) { return f(req) }

type requestCountKey struct{}

// withRequestCount returns a context for background work, and the number of requests
// that have been made with it.
func withRequestCount(ctx context.Context) (context.Context, *atomic.Int64) {
	count := new(atomic.Int64)
	return context.WithValue(ctx, requestCountKey{}, count), count
}

func addRequests(ctx context.Context, n int64) {
	if count, ok := ctx.Value(requestCountKey{}).(*atomic.Int64); ok {
		count.Add(n)
	}
}

func isBackground(ctx context.Context) bool { return ctx.Value(requestCountKey{}) != nil }
