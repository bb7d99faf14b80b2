package consent

import (
	"context"
	"crypto/rand"
	"fmt"
	"hash/fnv"
	"slices"
	"strings"
	"sync/atomic"
	"time"
)

// replicas divides background work among the clients that share a store.
type replicas struct {
	self  string                   // this replica's name: random text, and suffixes that say which callbacks it has
	ttl   time.Duration            // how long it counts as alive after a heartbeat
	alive atomic.Pointer[[]string] // sorted; nil before the first heartbeat
}

func (r *replicas) init(pollInterval time.Duration, has []callback) {
	r.self = rand.Text() + lineSuffix
	for _, cb := range allCallbacks {
		if slices.Contains(has, cb) != cb.isInFirstRelease() {
			r.self += nameSuffix(cb)
		}
	}
	r.ttl = min(max(pollInterval/2, 2*time.Second), 15*time.Second)
}

// nameSuffix marks the name of a replica that lacks a callback of the first release, or
// has a later one. Names are all that a Store shares about replicas, and that release's
// have no suffix.
func nameSuffix(cb callback) string {
	if cb.isInFirstRelease() {
		return "-no-" + string(cb)
	}
	return "-has-" + string(cb)
}

// lineSuffix marks the name of a replica that can read the entries of a line of renewals,
// and a callback that is to run for such an entry.
const lineSuffix = "-lines"

// canRun reports whether the named replica has a callback. All have noCallback.
func canRun(replica string, cb callback) bool {
	if plain, isInLine := strings.CutSuffix(string(cb), lineSuffix); isInLine {
		return strings.Contains(replica, lineSuffix) && canRun(replica, callback(plain))
	}
	return cb == noCallback || strings.Contains(replica, nameSuffix(cb)) != cb.isInFirstRelease()
}

func (r *replicas) aliveNames() []string {
	if alive := r.alive.Load(); alive != nil {
		return *alive
	}
	return nil
}

// isAssigned reports whether this replica is the one to poll a consent.
func (r *replicas) isAssigned(id string) bool {
	return len(r.aliveNames()) == 1 || r.assignee(id, noCallback) == r.self
}

// assignee picks, for a consent, one of the live replicas that have a callback, or ""
// if none has. It uses rendezvous hashing, so few consents move when a replica comes or goes.
func (r *replicas) assignee(id string, cb callback) (winner string) {
	var best uint64
	for _, name := range r.aliveNames() {
		if score := rendezvousScore(name, id); score >= best && canRun(name, cb) {
			winner, best = name, score
		}
	}
	return winner
}

// rendezvousScore hashes a replica's name with a consent's ID, to the same value in
// every process. The final mixing is needed because FNV spreads its last bytes poorly.
func rendezvousScore(replica, id string) uint64 {
	h := fnv.New64a()
	_, _ = h.Write([]byte(replica))
	_, _ = h.Write([]byte(id))
	x := h.Sum64()
	x = (x ^ x>>32) * 0x9e3779b97f4a7c15
	return x ^ x>>29
}

// mayClaim reports whether this replica may claim a task that needs cb, and whose Worker
// is worker. It may if it has cb, and either is that worker, or is the assignee of a task
// that no live replica has.
func (r *replicas) mayClaim(id, worker string, cb callback) bool {
	return canRun(r.self, cb) && (worker == r.self || !slices.Contains(r.aliveNames(), worker) && r.assignee(id, cb) == r.self)
}

// heartbeatLoop sends a heartbeat four times in each ttl, until ctx ends.
func (c *Client) heartbeatLoop(ctx context.Context) {
	tick := time.NewTicker(c.replicas.ttl / 4)
	defer tick.Stop()
	for {
		select {
		case <-tick.C:
		case <-ctx.Done():
			return
		}
		heartbeatCtx, cancel := context.WithTimeout(ctx, c.replicas.ttl)
		if err := c.heartbeat(heartbeatCtx); err != nil && ctx.Err() == nil {
			c.agent.Log.Warn("the store's heartbeat failed", "error", err)
		}
		cancel()
	}
}

// heartbeat marks this replica as alive. If the set of live replicas has changed, it
// queues every unfinished task again, since some may now be assigned here.
func (c *Client) heartbeat(ctx context.Context) error {
	r := &c.replicas
	alive, err := c.store.Heartbeat(ctx, r.self, r.ttl)
	if err != nil {
		return err
	}
	slices.Sort(alive)
	if slices.Equal(alive, r.aliveNames()) {
		return nil
	}
	r.alive.Store(&alive)
	c.reassignDueWork()
	c.mu.Lock()
	defer c.mu.Unlock()
	for id := range c.unfinished {
		c.queueTask(id)
	}
	return nil
}

// leaveReplicas hands this replica's work to the others without waiting for its ttl.
func (c *Client) leaveReplicas() error {
	if c.replicas.aliveNames() == nil {
		return nil
	}
	ctx, cancel := context.WithTimeout(context.Background(), 2*time.Second)
	defer cancel()
	if _, err := c.store.Heartbeat(ctx, c.replicas.self, 0); err != nil {
		return fmt.Errorf("consent: leaving the store: %w", err)
	}
	return nil
}
