package identity

import (
	"context"
	"fmt"
	"time"

	"github.com/solid-dco/dco/internal/async/flight"
	"github.com/solid-dco/dco/internal/solid/podhttp"
)

// A cache is a flight.Cache that counts a reply's Age towards TTL, since an HTTP
// cache on the way may ignore the request to revalidate.
type cache[V any] struct {
	entries *flight.Cache[aged[V]]
	now     func() time.Time
}

// aged is a value, with the Age of the reply that it came from.
type aged[V any] struct {
	value V
	age   time.Duration
	began time.Time // when the read began
}

func newCache[V any](size int, now func() time.Time, read func(ctx context.Context, key string) (V, time.Duration, error)) *cache[V] {
	return &cache[V]{now: now, entries: flight.NewCache(size, TTL, now, func(ctx context.Context, key string) (aged[V], error) {
		began := now()
		value, age, err := read(ctx, key)
		return aged[V]{value, age, began}, err
	})}
}

func (c *cache[V]) Mark() flight.Mark { return c.entries.Mark() }
func (c *cache[V]) Forget(key string) { c.entries.Forget(key) }

// Get is GetSince for a value from any read.
func (c *cache[V]) Get(ctx context.Context, key string) (V, error) {
	value, _, err := c.GetSince(ctx, key, 0)
	return value, err
}

// GetOfAnyAge is Get, but ignores Age.
func (c *cache[V]) GetOfAnyAge(ctx context.Context, key string) (V, error) {
	e, err := c.entries.Get(ctx, key)
	return e.value, err
}

// GetSince is flight.Cache.GetSince. If only a copy older than TTL can be had, the
// error is podhttp.Temporary.
func (c *cache[V]) GetSince(ctx context.Context, key string, m flight.Mark) (value V, recent bool, err error) {
	callStart := c.Mark()
	e, recent, err := c.entries.GetSince(ctx, key, m)
	if err == nil && c.tooOld(e) {
		e, recent, err = c.entries.GetSince(ctx, key, callStart)
	}
	if err == nil && c.tooOld(e) {
		return value, false, podhttp.MarkTemporary(fmt.Errorf("identity: looking up %q: an HTTP cache gave a copy that is %v old, and the limit is %v", key, e.age, TTL))
	}
	return e.value, recent, err
}

func (c *cache[V]) tooOld(e aged[V]) bool { return e.age > 0 && c.now().Sub(e.began) >= TTL-e.age }
