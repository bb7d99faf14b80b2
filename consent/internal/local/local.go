// Package local has the in-memory parts that consent stores share: Feed implements
// Wait, and Replicas implements Heartbeat for a store that one process uses.
package local

import (
	"context"
	"sync"
	"time"
)

// A Feed holds the latest revision, and lets callers wait for a higher one. The zero
// value is ready to use.
type Feed struct {
	mu       sync.Mutex
	revision int64
	changed  chan struct{} // closed by the next Publish
}

// Publish records that a revision has been written, and wakes the waiters.
func (f *Feed) Publish(revision int64) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.set(max(f.revision, revision))
}

// Reset is Publish for the latest revision that a database holds. That is lower than
// one published before if a failover has lost a write.
func (f *Feed) Reset(revision int64) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.set(revision)
}

func (f *Feed) set(revision int64) {
	f.revision = revision
	if f.changed != nil {
		close(f.changed)
		f.changed = nil
	}
}

// Wait returns once a revision above after has been published.
func (f *Feed) Wait(ctx context.Context, after int64) error {
	for {
		f.mu.Lock()
		if f.changed == nil {
			f.changed = make(chan struct{})
		}
		revision, changed := f.revision, f.changed
		f.mu.Unlock()
		if revision > after {
			return nil
		}
		select {
		case <-changed:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

// Replicas tracks which replicas are alive. The zero value is ready to use.
type Replicas struct {
	mu         sync.Mutex
	aliveUntil map[string]time.Time
}

// Heartbeat marks a replica as alive for ttl, and returns all that are alive, in any
// order. A ttl of zero removes the replica.
func (r *Replicas) Heartbeat(replica string, ttl time.Duration) []string {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.aliveUntil == nil {
		r.aliveUntil = map[string]time.Time{}
	}
	now := time.Now()
	r.aliveUntil[replica] = now.Add(ttl)
	var alive []string
	for name, until := range r.aliveUntil {
		if until.After(now) {
			alive = append(alive, name)
		} else {
			delete(r.aliveUntil, name)
		}
	}
	return alive
}
