package podhttp

import (
	"context"
	"maps"
	"net/url"
	"sync"
	"time"
)

// maxPaused bounds the memory that servers can claim by asking for pauses.
const maxPaused = 4096

// hosts caps the requests in flight to each host, and holds requests back
// from a host that has asked for a pause.
type hosts struct {
	limit int
	now   func() time.Time

	mu     sync.Mutex
	busy   map[string]*host
	paused map[string]pause
}

type host struct {
	key   string
	slots chan struct{}
	users int // holding a slot or waiting for one; guarded by hosts.mu
}

type pause struct {
	until time.Time
	code  int
}

func newHosts(limit int, now func() time.Time) *hosts {
	return &hosts{limit: limit, now: now, busy: map[string]*host{}, paused: map[string]pause{}}
}

// enter waits for a turn at u's host. The caller must leave after a nil error.
func (hs *hosts) enter(ctx context.Context, method string, u *url.URL) (*host, error) {
	key := hostPort(u)
	if err := hs.refusal(key, method, u); err != nil {
		return nil, err
	}
	hs.mu.Lock()
	h := hs.busy[key]
	if h == nil {
		h = &host{key: key, slots: make(chan struct{}, hs.limit)}
		hs.busy[key] = h
	}
	h.users++
	hs.mu.Unlock()

	select {
	case h.slots <- struct{}{}:
	case <-ctx.Done():
		hs.release(h)
		return nil, failure(method, u, ctx.Err())
	}
	// The request that had this slot may have been told to pause.
	if err := hs.refusal(key, method, u); err != nil {
		hs.leave(h)
		return nil, err
	}
	return h, nil
}

func (hs *hosts) leave(h *host) {
	<-h.slots
	hs.release(h)
}

func (hs *hosts) release(h *host) {
	hs.mu.Lock()
	defer hs.mu.Unlock()
	if h.users--; h.users == 0 {
		delete(hs.busy, h.key)
	}
}

// refusal repeats the host's answer for as long as its pause lasts.
func (hs *hosts) refusal(key, method string, u *url.URL) error {
	hs.mu.Lock()
	p, ok := hs.paused[key]
	hs.mu.Unlock()
	if !ok {
		return nil
	}
	// More than the cap is left only if the clock was set back.
	if left := p.until.Sub(hs.now()); left > 0 && left <= MaxRetryAfter {
		return &StatusError{Method: method, URL: printable(u), Code: p.code, RetryAfter: left}
	}
	return nil
}

// pause records a Retry-After. One that came from another host by way of a
// redirect is dropped, or one tenant's redirect could silence a whole server.
func (hs *hosts) pause(h *host, reply *StatusError) {
	if reply.RetryAfter <= 0 {
		return
	}
	if u, err := url.Parse(reply.URL); err != nil || hostPort(u) != h.key {
		return
	}
	now := hs.now()
	p := pause{now.Add(reply.RetryAfter), reply.Code}
	hs.mu.Lock()
	defer hs.mu.Unlock()
	maps.DeleteFunc(hs.paused, func(_ string, p pause) bool {
		left := p.until.Sub(now)
		return left <= 0 || left > MaxRetryAfter
	})
	if len(hs.paused) < maxPaused && p.until.After(hs.paused[h.key].until) {
		hs.paused[h.key] = p
	}
}
