package podhttp

import (
	"maps"
	"sync"
	"time"
)

// maxPaused is the most hosts whose Retry-After is remembered, to bound memory.
const maxPaused = 4096

// pauses remembers each host's Retry-After until it has passed.
type pauses struct {
	now func() time.Time

	mu    sync.Mutex
	byKey map[string]pause
}

// A pause is a Retry-After, with the status code that it came with. It ends by the
// client's clock or the real one, since a request sleeps on the real one.
type pause struct {
	until, realUntil time.Time
	code             int
}

// left returns the time that the pause has to run, or zero.
func (p pause) left(now time.Time) time.Duration {
	return max(0, min(p.until.Sub(now), time.Until(p.realUntil)))
}

// get returns the status code and the time left of key's pause. The time is zero
// if there is none.
func (ps *pauses) get(key string) (code int, left time.Duration) {
	ps.mu.Lock()
	p, ok := ps.byKey[key]
	ps.mu.Unlock()
	if !ok {
		return 0, 0
	}
	return p.code, p.left(ps.now())
}

// record pauses key if the reply has a Retry-After.
func (ps *pauses) record(key string, reply *StatusError) {
	if reply.RetryAfter <= 0 {
		return
	}
	now := ps.now()
	ps.mu.Lock()
	defer ps.mu.Unlock()
	maps.DeleteFunc(ps.byKey, func(_ string, p pause) bool { return p.left(now) == 0 })
	if len(ps.byKey) < maxPaused && reply.RetryAfter > ps.byKey[key].left(now) {
		ps.byKey[key] = pause{now.Add(reply.RetryAfter), time.Now().Add(reply.RetryAfter), reply.Code}
	}
}
