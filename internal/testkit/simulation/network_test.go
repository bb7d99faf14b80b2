package simulation

import (
	"bytes"
	"context"
	"errors"
	"io"
	"math/rand/v2"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/solid-dco/dco/consent"
)

var errFault = errors.New("simulated fault")

// dice are a seeded source that goroutines can share.
type dice struct {
	mu sync.Mutex
	r  *rand.Rand
}

func (d *dice) n(n int) int {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.r.IntN(n)
}

func (d *dice) upTo(most time.Duration) time.Duration {
	return time.Duration(1+d.n(int(most/time.Millisecond))) * time.Millisecond
}

// A network loses, delays and repeats a share of the requests.
type network struct {
	server   http.RoundTripper
	dice     dice
	perMille atomic.Int64
	late     sync.WaitGroup
}

func (n *network) faulty() bool { return int64(n.dice.n(1000)) < n.perMille.Load() }

// A wire connects one life of one process to the network and to its store.
// Once cut, nothing that the process does has any effect.
type wire struct {
	*network
	consent.Store
	cut  atomic.Bool
	fuse atomic.Int64 // requests until it is cut, if positive
}

func (w *wire) RoundTrip(r *http.Request) (*http.Response, error) {
	var body []byte
	if r.Body != nil {
		body, _ = io.ReadAll(r.Body)
		_ = r.Body.Close()
	}
	send := func(ctx context.Context) (*http.Response, error) {
		clone := r.Clone(ctx)
		clone.Body = io.NopCloser(bytes.NewReader(body))
		return w.server.RoundTrip(clone)
	}
	ctx := r.Context()
	if w.fuse.Add(-1) == 0 {
		w.cut.Store(true)
	}
	if w.cut.Load() {
		return nil, errFault
	}
	if !w.faulty() {
		return send(ctx)
	}

	mail := r.Method == http.MethodPost && strings.Contains(r.URL.Path, "/dco-consent/")
	switch fault := w.dice.n(8); {
	case fault == 0:
		return reply(r, http.StatusInternalServerError), nil
	case fault == 1:
		resp := reply(r, http.StatusTooManyRequests)
		resp.Header.Set("Retry-After", "7")
		return resp, nil
	case fault == 2: // the reply is lost
		discard(send(ctx))
	case fault == 3: // the reply is late, so it tells of the past
		resp, err := send(ctx)
		if pause(ctx, w.dice.upTo(2*maxStale)) && !w.cut.Load() {
			return resp, err
		}
		discard(resp, err)
	case fault == 4: // the request is late
		if pause(ctx, w.dice.upTo(2*maxStale)) && !w.cut.Load() {
			return send(ctx)
		}
	case fault == 5 && mail: // a message is accepted, and lost
		return reply(r, http.StatusCreated), nil
	case fault >= 6 && mail: // a message comes much later, or then comes again
		w.late.Go(func() {
			time.Sleep(w.dice.upTo(2 * time.Minute))
			discard(send(context.Background()))
		})
		if fault == 6 {
			return reply(r, http.StatusCreated), nil
		}
		return send(ctx)
	}
	return nil, errFault
}

func (w *wire) Put(ctx context.Context, e consent.Entry) error {
	if w.cut.Load() {
		return errFault
	}
	if !w.faulty() {
		return w.Store.Put(ctx, e)
	}
	if w.dice.n(2) == 0 { // stored, though the client is told otherwise
		_ = w.Store.Put(ctx, e)
	}
	return errFault
}

func (w *wire) Heartbeat(ctx context.Context, replica string, ttl time.Duration) ([]string, error) {
	if w.cut.Load() {
		return nil, errFault
	}
	return w.Store.Heartbeat(ctx, replica, ttl)
}

func reply(r *http.Request, code int) *http.Response {
	return &http.Response{StatusCode: code, Status: http.StatusText(code), Header: http.Header{}, Body: http.NoBody, Request: r}
}

func discard(resp *http.Response, err error) {
	if err == nil {
		_ = resp.Body.Close()
	}
}

func pause(ctx context.Context, d time.Duration) bool {
	timer := time.NewTimer(d)
	defer timer.Stop()
	select {
	case <-timer.C:
		return true
	case <-ctx.Done():
		return false
	}
}
