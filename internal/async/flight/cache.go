package flight

import (
	"context"
	"strings"
	"sync"
	"sync/atomic"
	"time"
)

const (
	// Since loads one key early at most reloadBurst times in a reloadWindow.
	reloadBurst  = 8
	reloadWindow = 10 * time.Second
	// evictionSample is how many entries are compared to pick one to evict.
	evictionSample = 8
)

// Cache holds loaded values for a time counted from when each load began.
// Errors are not kept. It is safe for concurrent use.
type Cache[V any] struct {
	size int
	ttl  time.Duration
	now  func() time.Time
	load func(ctx context.Context, key string) (V, error)

	loads Group[entry[V]]
	clock atomic.Uint64 // counts loads, to order them even when time stands still

	mu      sync.RWMutex
	entries map[string]entry[V]
	loading map[string]Mark // the one load that may store each key
}

type entry[V any] struct {
	value   V
	began   time.Time
	mark    Mark
	window  time.Time // when the count of reloads started
	reloads int
}

// Mark is a moment in the order of one Cache's loads.
type Mark uint64

// NewCache returns a cache of at most size values, which load makes.
func NewCache[V any](size int, ttl time.Duration, now func() time.Time, load func(ctx context.Context, key string) (V, error)) *Cache[V] {
	return &Cache[V]{size: size, ttl: ttl, now: now, load: load, entries: map[string]entry[V]{}, loading: map[string]Mark{}}
}

// Get returns the value for key, loading it once for all concurrent callers.
func (c *Cache[V]) Get(ctx context.Context, key string) (V, error) {
	v, _, err := c.GetSince(ctx, key, 0)
	return v, err
}

// Mark returns the present moment, for Since.
func (c *Cache[V]) Mark() Mark { return Mark(c.clock.Load()) }

// GetSince is Get for a caller that doubts what was cached: it returns a value
// whose load began after m. Strangers can cause doubt, so early loads are
// rationed, and beyond the ration the cached value is returned with recent
// false.
func (c *Cache[V]) GetSince(ctx context.Context, key string, m Mark) (v V, recent bool, err error) {
	for {
		e, ok := c.usable(key, m)
		if ok {
			return e.value, e.mark > m, nil
		}
		e, err := c.loads.Do(ctx, key, func(ctx context.Context) (entry[V], error) {
			if e, ok := c.usable(key, m); ok {
				return e, nil
			}
			return c.fill(ctx, key)
		})
		if err != nil || e.mark > m {
			return e.value, err == nil, err
		}
		// That load was already under way at m.
	}
}

// Forget drops key, along with the result of any load that is under way.
func (c *Cache[V]) Forget(key string) {
	c.mu.Lock()
	delete(c.entries, key)
	delete(c.loading, key)
	c.mu.Unlock()
	c.loads.Forget(key)
}

func (c *Cache[V]) usable(key string, m Mark) (entry[V], bool) {
	c.mu.RLock()
	e, ok := c.entries[key]
	c.mu.RUnlock()
	if !ok {
		return e, false
	}
	now := c.now()
	rationed := e.reloads >= reloadBurst && within(e.window, now, reloadWindow)
	return e, within(e.began, now, c.ttl) && (e.mark > m || rationed)
}

// within is false after the clock was set back, so that nothing lives longer
// for it.
func within(start, now time.Time, d time.Duration) bool {
	age := now.Sub(start)
	return age >= 0 && age < d
}

func (c *Cache[V]) fill(ctx context.Context, key string) (entry[V], error) {
	key = strings.Clone(key) // it may be a slice of a large document
	e := entry[V]{began: c.now(), mark: Mark(c.clock.Add(1))}
	c.mu.Lock()
	c.loading[key] = e.mark
	if old, ok := c.entries[key]; ok {
		if !within(old.window, e.began, reloadWindow) {
			old.window, old.reloads = e.began, 0
		}
		old.reloads++
		c.entries[key] = old
		e.window, e.reloads = old.window, old.reloads
	}
	c.mu.Unlock()

	value, err := c.load(ctx, key)

	c.mu.Lock()
	defer c.mu.Unlock()
	current := c.loading[key] == e.mark
	if current {
		delete(c.loading, key)
	}
	if err != nil {
		return entry[V]{}, err
	}
	e.value = value
	if current {
		if _, ok := c.entries[key]; !ok && len(c.entries) >= c.size {
			c.evict()
		}
		c.entries[key] = e
	}
	return e, nil
}

// evict drops the oldest of a few entries picked at random. It needs c.mu held.
func (c *Cache[V]) evict() {
	var victim string
	oldest, seen := ^Mark(0), 0
	for key, e := range c.entries {
		if e.mark < oldest {
			victim, oldest = key, e.mark
		}
		if seen++; seen == evictionSample {
			break
		}
	}
	delete(c.entries, victim)
}
