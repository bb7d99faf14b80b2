package people

import (
	"context"
	"hash/fnv"
	"slices"
	"strings"
	"time"

	"github.com/solid-dco/dco/internal/async"
)

const (
	// replicaTTL is how long after its last heartbeat others take a replica's work over.
	replicaTTL     = 20 * time.Second
	heartbeatEvery = replicaTTL / 5
	// stopWorkAfter is how long after its last heartbeat a replica cancels its own
	// jobs, so that it has stopped before another starts.
	stopWorkAfter = replicaTTL * 3 / 4
)

// replicaName puts in a replica's name the ID of the key that it encrypts with.
func replicaName(keyID, random string) string { return keyID + "-" + random }

// countOtherKeys returns how many of the replicas encrypt with another key than this one.
func (r *Registry) countOtherKeys(replicas []string) (n int) {
	for _, name := range replicas {
		if !strings.HasPrefix(name, replicaName(r.vault.KeyID(), "")) {
			n++
		}
	}
	return n
}

func (r *Registry) heartbeatLoop(ctx context.Context) {
	for async.Sleep(ctx, heartbeatEvery) == nil {
		if _, err := r.heartbeat(ctx); err != nil && ctx.Err() == nil {
			r.cfg.Logger.Warn("the store's heartbeat failed", "error", err)
		}
	}
}

// heartbeat marks this replica as alive, and returns all that are.
func (r *Registry) heartbeat(ctx context.Context) ([]string, error) {
	ctx, cancel := context.WithTimeout(ctx, storeTimeout)
	defer cancel()
	began := time.Now()
	alive, err := r.cfg.Store.Heartbeat(ctx, r.self, replicaTTL)
	if err != nil {
		return nil, err
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if !began.Before(r.heartbeatAt) {
		r.alive, r.heartbeatAt = alive, began
	}
	return alive, nil
}

// hasRecentHeartbeat reports whether others count this replica as alive. The caller must hold r.mu.
func (r *Registry) hasRecentHeartbeat() bool { return time.Since(r.heartbeatAt) < stopWorkAfter }

// isAssigned reports whether an entry's background work is this replica's. A live
// worker keeps its entry. The rest are divided by rendezvous hashing, so that few
// move when a replica comes or goes. The caller must hold r.mu.
func (r *Registry) isAssigned(key string, e *indexEntry) bool {
	if slices.Contains(r.alive, e.worker) {
		return e.worker == r.self
	}
	mine := rendezvousScore(r.self, key)
	return !slices.ContainsFunc(r.alive, func(name string) bool { return rendezvousScore(name, key) > mine })
}

// rendezvousScore is the same in every process. The keys end in random digits, which
// FNV's last rounds leave in the low bits, so the result is multiplied to spread them.
func rendezvousScore(replica, key string) uint64 {
	h := fnv.New64a()
	_, _ = h.Write([]byte(replica + key))
	return h.Sum64() * 0x9e3779b97f4a7c15
}
