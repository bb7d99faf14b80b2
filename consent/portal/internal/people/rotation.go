package people

import (
	"context"
	"time"

	"github.com/solid-dco/dco/consent"
	"github.com/solid-dco/dco/internal/async"
)

const reencryptEvery = 5 * time.Second

// A Rotation says what still depends on a key other than the first.
type Rotation struct {
	// Replicas counts the live replicas that encrypt with another key.
	Replicas int
	// Entries counts the entries that are encrypted under another key.
	Entries int
}

// Finished reports whether the other keys can be dropped.
func (r Rotation) Finished() bool { return r == Rotation{} }

// Rotation reads the whole store, to say how far a change of key has got. With no
// downtime, that takes three deployments:
//
//  1. Give every replica the keys old, new. A single process can skip this.
//  2. Give them new, old. Once all have that, they re-encrypt the store, and each
//     logs when it is finished.
//  3. Give them new alone. Whoever logged in before step 2 is then logged out of
//     their browser, and the portal goes on acting for them.
func (r *Registry) Rotation(ctx context.Context) (Rotation, error) {
	alive, err := r.heartbeat(ctx)
	if err != nil {
		return Rotation{}, err
	}
	rotation := Rotation{Replicas: r.countOtherKeys(alive)}
	err = r.cfg.Store.Scan(ctx, 0, func(e consent.Entry) error {
		if oldKey, _ := r.vault.Inspect(e); oldKey { // what cannot be read is not helped by keeping a key
			rotation.Entries++
		}
		return nil
	})
	return rotation, err
}

// reencryptLoop moves this replica's share of the entries to the first key.
func (r *Registry) reencryptLoop(ctx context.Context) {
	for wasFinished := len(r.cfg.Keys) == 1; async.Sleep(ctx, reencryptEvery) == nil; {
		keys, finished := r.toReencrypt()
		if finished && !wasFinished {
			r.cfg.Logger.Info("the store is encrypted under the first key alone, and every replica encrypts with it", "key", r.vault.KeyID())
		}
		wasFinished = finished
		for _, key := range keys {
			if err := r.vault.Reencrypt(ctx, key); err != nil {
				r.cfg.Logger.Warn("re-encrypting failed and will be tried again", "error", err)
				break
			}
		}
	}
}

// toReencrypt returns no keys while the replicas differ on the first key, since each
// would undo the others' work.
func (r *Registry) toReencrypt() (keys []string, finished bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.countOtherKeys(r.alive) > 0 || !r.hasRecentHeartbeat() || r.followErr != nil {
		return nil, false
	}
	finished = true
	for key, e := range r.index {
		finished = finished && !e.oldKey
		if e.oldKey && e.err == nil && r.isAssigned(key, e) {
			keys = append(keys, key)
		}
	}
	return keys, finished
}
