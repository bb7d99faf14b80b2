package consent

import (
	"context"
	"crypto/rand"
	"fmt"
	"hash/fnv"
	"slices"
	"sync/atomic"
	"time"
)

// replicas divides background work among the clients that share a store.
type replicas struct {
	self  string
	ttl   time.Duration
	alive atomic.Pointer[[]string] // sorted; nil before the first heartbeat
}

func (r *replicas) init(pollInterval time.Duration) {
	r.self = rand.Text()
	r.ttl = min(max(pollInterval/2, 2*time.Second), 15*time.Second)
}

func (r *replicas) list() []string {
	if alive := r.alive.Load(); alive != nil {
		return *alive
	}
	return nil
}

// mine reports whether a consent's work falls to this replica. Each replica
// draws a lot for each consent, so few move when a replica comes or goes.
func (r *replicas) mine(id string) bool {
	alive := r.list()
	if len(alive) <= 1 {
		return len(alive) == 1
	}
	var winner string
	var best uint64
	for _, name := range alive {
		if lot := draw(name, id); lot >= best {
			winner, best = name, lot
		}
	}
	return winner == r.self
}

// draw is the same in every process. FNV alone mixes its last bytes too little.
func draw(replica, id string) uint64 {
	h := fnv.New64a()
	_, _ = h.Write([]byte(replica))
	_, _ = h.Write([]byte(id))
	x := h.Sum64()
	x = (x ^ x>>32) * 0x9e3779b97f4a7c15
	return x ^ x>>29
}

// may reports whether this replica may take on an entry's duty: its own, or one
// that falls to it and that no living replica has taken.
func (r *replicas) may(id, worker string) bool {
	return worker == r.self || !slices.Contains(r.list(), worker) && r.mine(id)
}

func (c *Client) stayAlive(ctx context.Context) {
	tick := time.NewTicker(c.replicas.ttl / 4)
	defer tick.Stop()
	for {
		select {
		case <-tick.C:
		case <-ctx.Done():
			return
		}
		beat, cancel := context.WithTimeout(ctx, c.replicas.ttl)
		if err := c.heartbeat(beat); err != nil && ctx.Err() == nil {
			c.agent.Log.Warn("the store's heartbeat failed", "error", err)
		}
		cancel()
	}
}

// heartbeat looks at every unfinished duty again when the replicas change.
func (c *Client) heartbeat(ctx context.Context) error {
	r := &c.replicas
	alive, err := c.store.Heartbeat(ctx, r.self, r.ttl)
	if err != nil {
		return err
	}
	slices.Sort(alive)
	if slices.Equal(alive, r.list()) {
		return nil
	}
	r.alive.Store(&alive)
	c.mu.Lock()
	defer c.mu.Unlock()
	for id := range c.owed {
		c.schedule(id)
	}
	return nil
}

// leave hands this replica's work to the others without waiting for its ttl.
func (c *Client) leave() error {
	if c.replicas.list() == nil {
		return nil
	}
	ctx, cancel := context.WithTimeout(context.Background(), 2*time.Second)
	defer cancel()
	if _, err := c.store.Heartbeat(ctx, c.replicas.self, 0); err != nil {
		return fmt.Errorf("consent: leaving the store: %w", err)
	}
	return nil
}
