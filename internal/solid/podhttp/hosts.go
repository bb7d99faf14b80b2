package podhttp

import (
	"context"
	"maps"
	"net/url"
	"sync"
	"time"
)

// maxPaused is the most hosts whose Retry-After is remembered, to bound memory.
const maxPaused = 4096

// hostLimiter caps the requests in flight to each host, and fails requests to a
// host until its Retry-After has passed.
type hostLimiter struct {
	limit int
	now   func() time.Time

	mu     sync.Mutex
	busy   map[string]*hostSlots
	paused map[string]pause
}

// hostSlots is the semaphore for one host. It exists only while it has users.
type hostSlots struct {
	key   string // "host:port"
	slots chan struct{}
	users int // holding a slot or waiting for one; guarded by hostLimiter.mu
}

// A pause is a Retry-After, with the status code that it came with.
type pause struct {
	until time.Time
	code  int
}

func newHostLimiter(limit int, now func() time.Time) *hostLimiter {
	return &hostLimiter{limit: limit, now: now, busy: map[string]*hostSlots{}, paused: map[string]pause{}}
}

// acquire waits for a free slot at u's host. After a nil error the caller must
// call release.
func (l *hostLimiter) acquire(ctx context.Context, method string, u *url.URL) (*hostSlots, error) {
	key := hostPort(u)
	if err := l.checkPause(key, method, u); err != nil {
		return nil, err
	}
	l.mu.Lock()
	h := l.busy[key]
	if h == nil {
		h = &hostSlots{key: key, slots: make(chan struct{}, l.limit)}
		l.busy[key] = h
	}
	h.users++
	l.mu.Unlock()

	select {
	case h.slots <- struct{}{}:
	case <-ctx.Done():
		l.dropUser(h)
		return nil, requestError(method, u, ctx.Err())
	}
	// A Retry-After may have arrived while this request waited.
	if err := l.checkPause(key, method, u); err != nil {
		l.release(h)
		return nil, err
	}
	return h, nil
}

func (l *hostLimiter) release(h *hostSlots) {
	<-h.slots
	l.dropUser(h)
}

// dropUser forgets h once no request holds or waits for one of its slots.
func (l *hostLimiter) dropUser(h *hostSlots) {
	l.mu.Lock()
	defer l.mu.Unlock()
	h.users--
	if h.users == 0 {
		delete(l.busy, h.key)
	}
}

// checkPause returns nil unless the host's Retry-After is still running. Then it
// returns a *StatusError with the host's status code and the time that is left.
func (l *hostLimiter) checkPause(key, method string, u *url.URL) error {
	l.mu.Lock()
	p, ok := l.paused[key]
	l.mu.Unlock()
	if !ok {
		return nil
	}
	// More than MaxRetryAfter is left only if the clock was set back.
	if left := p.until.Sub(l.now()); left > 0 && left <= MaxRetryAfter {
		return &StatusError{Method: method, URL: redactURL(u), Code: p.code, RetryAfter: left}
	}
	return nil
}

// recordRetryAfter pauses h if the reply has a Retry-After. It ignores a reply
// that came from another host through a redirect, or one tenant's redirect could
// block all requests to a shared server.
func (l *hostLimiter) recordRetryAfter(h *hostSlots, reply *StatusError) {
	if reply.RetryAfter <= 0 {
		return
	}
	if u, err := url.Parse(reply.URL); err != nil || hostPort(u) != h.key {
		return
	}
	now := l.now()
	p := pause{now.Add(reply.RetryAfter), reply.Code}
	l.mu.Lock()
	defer l.mu.Unlock()
	maps.DeleteFunc(l.paused, func(_ string, p pause) bool {
		left := p.until.Sub(now)
		return left <= 0 || left > MaxRetryAfter
	})
	if len(l.paused) < maxPaused && p.until.After(l.paused[h.key].until) {
		l.paused[h.key] = p
	}
}
