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
	"github.com/solid-dco/dco/internal/async"
	"github.com/solid-dco/dco/internal/encoding/podurl"
)

var errFault = errors.New("simulated fault")

// An rng is a seeded random number generator that goroutines can share.
type rng struct {
	mu     sync.Mutex
	source *rand.Rand
}

func (r *rng) intN(n int) int {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.source.IntN(n)
}

func pick[T any](r *rng, from []T) T { return from[r.intN(len(from))] }

// durationUpTo returns a whole number of milliseconds, from 1 to most.
func (r *rng) durationUpTo(most time.Duration) time.Duration {
	return time.Duration(1+r.intN(int(most/time.Millisecond))) * time.Millisecond
}

// requestsPerSecond is what the server allows each connection, if it has a rate limit.
const requestsPerSecond = 20

// A network holds what all connections share: the way to the server, and its faults.
type network struct {
	oracle        *oracle // passes requests on to the server
	rng           rng
	faultsPer1000 atomic.Int64
	offline       atomic.Bool
	limitsRate    bool
	delayed       sync.WaitGroup // late deliveries, and the ends of outages
}

func (n *network) shouldFail() bool { return int64(n.rng.intN(1000)) < n.faultsPer1000.Load() }

// A connection is the transport and the store of one run of one process. It
// injects faults into both. Once it is disconnected, nothing that the process
// does has any effect, as after a crash.
type connection struct {
	*network
	consent.Store
	disconnected atomic.Bool
	cutOff       atomic.Bool  // for a while, it alone cannot reach the server
	failAfter    atomic.Int64 // if positive, the number of requests until it is disconnected

	// reads is set for an owner, and nil for others.
	reads *readLog
	// beforeRequest, if set, runs as each request sets out.
	beforeRequest func()
	// gate, if set, gets the requests that present a receipt.
	gate http.RoundTripper

	mu       sync.Mutex
	second   int64 // the one in which the latest request was made
	requests int   // in that second
}

// overRateLimit counts a request, and reports whether it is one too many.
func (c *connection) overRateLimit() bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	if now := time.Now().Unix(); now != c.second {
		c.second, c.requests = now, 0
	}
	c.requests++
	return c.limitsRate && c.requests > requestsPerSecond
}

// deliver hands a request that has crossed the network to the server or the gate.
func (c *connection) deliver(r *http.Request, body []byte) (*http.Response, error) {
	switch {
	case c.offline.Load() || c.cutOff.Load():
		return nil, errFault
	case c.overRateLimit():
		c.oracle.count(rateLimited)
		return tooManyRequests(r, "1"), nil
	case c.gate != nil && presentsReceipt(r):
		return c.gate.RoundTrip(r)
	}
	return c.oracle.roundTrip(r, body, c.reads)
}

// RoundTrip sends the request, or else fails, loses, delays or repeats it.
func (c *connection) RoundTrip(r *http.Request) (*http.Response, error) {
	var body []byte
	if r.Body != nil {
		body, _ = io.ReadAll(r.Body)
		_ = r.Body.Close()
	}
	send := func(ctx context.Context) (*http.Response, error) {
		clone := r.WithContext(ctx)
		if len(body) > 0 {
			clone.Body = io.NopCloser(bytes.NewReader(body))
		}
		return c.deliver(clone, body)
	}
	ctx := r.Context()
	if c.beforeRequest != nil {
		c.beforeRequest()
	}
	if c.failAfter.Add(-1) == 0 {
		c.disconnected.Store(true)
	}
	if c.disconnected.Load() {
		return nil, errFault
	}
	if !c.shouldFail() {
		return send(ctx)
	}

	isMessage := r.Method == http.MethodPost && strings.Contains(r.URL.Path, "/"+podurl.ConsentDir)
	switch fault := c.rng.intN(8); {
	case fault == 0:
		return emptyResponse(r, http.StatusInternalServerError), nil
	case fault == 1:
		return tooManyRequests(r, "7"), nil
	case fault == 2: // the reply is lost
		discard(send(ctx))
	case fault == 3: // the reply is late, so what it says may be out of date
		resp, err := send(ctx)
		if async.Sleep(ctx, c.rng.durationUpTo(2*maxStale)) == nil && !c.disconnected.Load() {
			return resp, err
		}
		discard(resp, err)
	case fault == 4: // the request is late
		if async.Sleep(ctx, c.rng.durationUpTo(2*maxStale)) == nil && !c.disconnected.Load() {
			return send(ctx)
		}
	case fault == 5 && isMessage: // a message is accepted, and lost
		return emptyResponse(r, http.StatusCreated), nil
	case fault >= 6 && isMessage: // a message arrives much later (6), or both now and later (7)
		c.delayed.Go(func() {
			time.Sleep(c.rng.durationUpTo(2 * time.Minute))
			discard(send(context.Background()))
		})
		if fault == 6 {
			return emptyResponse(r, http.StatusCreated), nil
		}
		return send(ctx)
	}
	return nil, errFault
}

func (c *connection) Put(ctx context.Context, e consent.Entry) error {
	if c.disconnected.Load() {
		return errFault
	}
	if !c.shouldFail() {
		return c.Store.Put(ctx, e)
	}
	if c.rng.intN(2) == 0 { // stored, though the client is told otherwise
		_ = c.Store.Put(ctx, e)
	}
	return errFault
}

func (c *connection) Heartbeat(ctx context.Context, replica string, ttl time.Duration) ([]string, error) {
	if c.disconnected.Load() {
		return nil, errFault
	}
	return c.Store.Heartbeat(ctx, replica, ttl)
}

func emptyResponse(r *http.Request, code int) *http.Response {
	return &http.Response{StatusCode: code, Status: http.StatusText(code), Header: http.Header{}, Body: http.NoBody, Request: r}
}

func tooManyRequests(r *http.Request, retryAfter string) *http.Response {
	resp := emptyResponse(r, http.StatusTooManyRequests)
	resp.Header.Set("Retry-After", retryAfter)
	return resp
}

func discard(resp *http.Response, err error) {
	if err == nil {
		_ = resp.Body.Close()
	}
}
