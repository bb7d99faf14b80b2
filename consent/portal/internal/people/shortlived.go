package people

import (
	"context"
	"errors"
	"maps"
	"time"

	"github.com/solid-dco/dco/consent/portal/internal/vault"
	"github.com/solid-dco/dco/internal/solid/browserlogin"
)

// A store never deletes an entry, so short-lived items do not get one each. They
// share 256 buckets, and are erased from those when they expire.
const (
	bucketPrefix = "bucket/"
	maxPerBucket = 256
	// maxClockSkew is how far the replicas' clocks may differ.
	maxClockSkew = 5 * time.Minute
)

var (
	// ErrUsed means that something that can be used only once has been used.
	ErrUsed = errors.New("it has been used already")
	// ErrBusy means that too many logins are under way to keep track of another.
	ErrBusy = errors.New("too many logins are under way")
)

// A bucket holds items by the hashes of their IDs.
type bucket map[string]item

type item struct {
	Expires time.Time `json:"expires"`
	// Login is set for a visit by someone who has not yet agreed to set-up.
	Login *browserlogin.Session `json:"login,omitempty"`
}

// nextExpiry returns when the bucket next has something to erase.
func (b bucket) nextExpiry() (next time.Time) {
	for _, it := range b {
		next = earliest(next, it.Expires)
	}
	return next
}

// dropOldestUse drops the mark of UseOnce that expires first, and reports whether there
// was one. Any stranger can add those, so they must not crowd out other people's logins.
func (b bucket) dropOldestUse() bool {
	oldest := ""
	for name, it := range b {
		if it.Login == nil && (oldest == "" || it.Expires.Before(b[oldest].Expires)) {
			oldest = name
		}
	}
	delete(b, oldest)
	return oldest != ""
}

// UseOnce returns nil the first time that it is called with an ID, on any replica,
// and then [ErrUsed]. It is for the state of a login attempt. The caller must refuse
// the ID from the given time on, since it is forgotten after that, or sooner in a flood.
func (r *Registry) UseOnce(ctx context.Context, id string, expires time.Time) error {
	return r.addItem(ctx, "once "+id, item{Expires: expires.Add(maxClockSkew)})
}

// locateItem returns the key of an item's bucket, and its name there.
func (r *Registry) locateItem(id string) (key, name string) {
	hash := r.vault.Hash(id)
	return bucketPrefix + hash[:2], hash[2:]
}

func (r *Registry) addItem(ctx context.Context, id string, it item) error {
	key, name := r.locateItem(id)
	return r.updateBucket(ctx, key, func(b bucket) error {
		if _, ok := b[name]; ok {
			return ErrUsed
		}
		if len(b) >= maxPerBucket && !b.dropOldestUse() {
			return ErrBusy
		}
		b[name] = it
		return nil
	})
}

// getItem returns the zero item if there is none.
func (r *Registry) getItem(ctx context.Context, id string) (it item, err error) {
	key, name := r.locateItem(id)
	err = r.updateBucket(ctx, key, func(b bucket) error {
		it = b[name]
		return vault.ErrUnchanged
	})
	return it, err
}

// takeItem is getItem, but removes the item, so that only one caller gets it.
func (r *Registry) takeItem(ctx context.Context, id string) (it item, err error) {
	key, name := r.locateItem(id)
	err = r.updateBucket(ctx, key, func(b bucket) error {
		it = b[name]
		if it.Expires.IsZero() {
			return vault.ErrUnchanged
		}
		delete(b, name)
		return nil
	})
	return it, err
}

// updateBucket drops a bucket's expired items, applies change, and stores the result.
func (r *Registry) updateBucket(ctx context.Context, key string, change func(bucket) error) error {
	_, err := vault.Update(ctx, r.vault, key, func(b *bucket) (*bucket, error) {
		if b == nil {
			b = &bucket{}
		}
		now := r.cfg.Now()
		maps.DeleteFunc(*b, func(_ string, it item) bool { return hasCome(it.Expires, now) })
		if err := change(*b); err != nil || len(*b) == 0 {
			return nil, err
		}
		return b, nil
	})
	return err
}
