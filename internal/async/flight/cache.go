package flight

import (
	"context"
	"strings"
	"sync"
	"sync/atomic"
	"time"
)

const (
	// GetSince reloads one key at most maxReloads times in each reloadWindow.
	maxReloads   = 8
	reloadWindow = 10 * time.Second
	// evictionSample is how many entries are compared to pick one to evict.
	evictionSample = 8
)

// A Cache holds each loaded value for its ttl, counted from when the load began.
// Errors are not cached. It is safe for concurrent use.
type Cache[V any] struct {
	size int
	ttl  time.Duration
	now  func() time.Time
	load func(ctx context.Context, key string) (V, error)

	loads     Group[entry[V]]
	loadCount atomic.Uint64 // counts loads, to order them even when time stands still

	mu      sync.RWMutex
	entries map[string]entry[V]
	loading map[string]Mark // the one load that may store each key
}

// An entry is one cached value.
type entry[V any] struct {
	value       V
	began       time.Time // when its load began
	mark        Mark      // the sequence number of its load
	windowStart time.Time // when the key's mayStore reloadWindow began
	reloads     int       // of the key, since windowStart
}

// A Mark is a position in the sequence of one Cache's loads. A load that begins
// later has a greater Mark.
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

// Mark returns the Mark of the latest load to begin. Pass it to GetSince to get a
// value that is loaded after this call.
func (c *Cache[V]) Mark() Mark { return Mark(c.loadCount.Load()) }

// GetSince is Get for a caller that suspects the cached value is out of date. It
// returns a value whose load began after m, with recent true.
//
// Anyone's request can trigger such a reload, so a key is reloaded at most 8 times
// in 10 seconds. Beyond that, GetSince returns the cached value with recent false.
func (c *Cache[V]) GetSince(ctx context.Context, key string, m Mark) (v V, recent bool, err error) {
	for {
		e, ok := c.lookup(key, m)
		if ok {
			return e.value, e.mark > m, nil
		}
		e, err := c.loads.Do(ctx, key, func(ctx context.Context) (entry[V], error) {
			if e, ok := c.lookup(key, m); ok {
				return e, nil
			}
			return c.loadAndStore(ctx, key)
		})
		if err != nil || e.mark > m {
			return e.value, err == nil, err
		}
		// The load that this call joined began before m, so load again.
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

// Clear drops every value. A load that is under way still stores its result.
func (c *Cache[V]) Clear() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.entries = map[string]entry[V]{}
}

// lookup returns the cached entry for key, and whether GetSince may return it: it
// must be unexpired, and either loaded after m or at its limit of reloads.
func (c *Cache[V]) lookup(key string, m Mark) (entry[V], bool) {
	c.mu.RLock()
	e, ok := c.entries[key]
	c.mu.RUnlock()
	if !ok {
		return e, false
	}
	now := c.now()
	atReloadLimit := e.reloads >= maxReloads && within(e.windowStart, now, reloadWindow)
	return e, within(e.began, now, c.ttl) && (e.mark > m || atReloadLimit)
}

// within reports whether now is less than d after start. It is false if now is
// before start, so that setting the clock back extends no entry's life.
func within(start, now time.Time, d time.Duration) bool {
	age := now.Sub(start)
	return age >= 0 && age < d
}

// loadAndStore loads the value for key and caches it, unless Forget or a newer
// load of the key came in between.
func (c *Cache[V]) loadAndStore(ctx context.Context, key string) (entry[V], error) {
	key = strings.Clone(key) // it may be a slice of a large document
	e := entry[V]{began: c.now(), mark: Mark(c.loadCount.Add(1))}
	c.mu.Lock()
	c.loading[key] = e.mark
	if old, ok := c.entries[key]; ok {
		if !within(old.windowStart, e.began, reloadWindow) {
			old.windowStart, old.reloads = e.began, 0
		}
		old.reloads++
		c.entries[key] = old
		e.windowStart, e.reloads = old.windowStart, old.reloads
	}
	c.mu.Unlock()

	value, err := c.load(ctx, key)

	c.mu.Lock()
	defer c.mu.Unlock()
	mayStore := c.loading[key] == e.mark
	if mayStore {
		delete(c.loading, key)
	}
	if err != nil {
		return entry[V]{}, err
	}
	e.value = value
	if mayStore {
		if _, ok := c.entries[key]; !ok && len(c.entries) >= c.size {
			c.evict()
		}
		c.entries[key] = e
	}
	return e, nil
}

// evict drops the oldest of evictionSample entries picked at random. The caller
// must hold c.mu.
func (c *Cache[V]) evict() {
	var oldestKey string
	oldest, sampled := ^Mark(0), 0
	for key, e := range c.entries {
		if e.mark < oldest {
			oldestKey, oldest = key, e.mark
		}
		sampled++
		if sampled == evictionSample {
			break
		}
	}
	delete(c.entries, oldestKey)
}
