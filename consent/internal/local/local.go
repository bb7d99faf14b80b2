// Package local has the coordination that a store needs when a single process uses it.
package local

import (
	"context"
	"sync"
	"time"
)

// A Feed tells waiters of new revisions. The zero value is ready to use.
type Feed struct {
	mu       sync.Mutex
	revision int64
	changed  chan struct{}
}

// Publish announces a revision.
func (f *Feed) Publish(revision int64) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.revision = max(f.revision, revision)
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

// Replicas tracks who is alive. The zero value is ready to use.
type Replicas struct {
	mu    sync.Mutex
	until map[string]time.Time
}

// Heartbeat is consent.Store's method of that name.
func (r *Replicas) Heartbeat(replica string, ttl time.Duration) []string {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.until == nil {
		r.until = map[string]time.Time{}
	}
	now := time.Now()
	r.until[replica] = now.Add(ttl)
	var alive []string
	for name, until := range r.until {
		if until.After(now) {
			alive = append(alive, name)
		} else {
			delete(r.until, name)
		}
	}
	return alive
}
