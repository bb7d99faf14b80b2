package dashboard

import (
	"context"
	"sync"
	"time"

	"github.com/solid-dco/dco/internal/async"
)

const (
	// maxPageWait is the longest that get waits for a load, counted from its start.
	maxPageWait = 700 * time.Millisecond
	// After a load, the next is due in twice the time that it took, within these bounds.
	minReloadInterval, maxReloadInterval = time.Second, 5 * time.Second
	loadTimeout                          = 10 * time.Minute
)

// A listCache holds a copy of a list on the Pod. Pages are rendered from the copy,
// and reading it starts a reload in the background, so pages are quick however slow
// the Pod is. A list is replaced and never modified, so callers can use it without
// the lock.
type listCache[T any] struct {
	background *async.Group
	now        func() time.Time
	// load reads the list from the Pod. It may return part of the list with an error.
	load func(ctx context.Context, previous []T) ([]T, error)

	mu                     sync.Mutex
	latest                 cachedList[T]
	loadDone               chan struct{} // closed when the running load ends; nil if there is none
	loadStarted, loadEnded time.Time
	loadDuration           time.Duration
	updatesDuringLoad      []func([]T) []T // applied again to the load's result, which may predate them
}

// A cachedList is the content of a listCache at one moment.
type cachedList[T any] struct {
	items []T
	freshness
}

// freshness says how old a cached copy is, and how the latest load went.
type freshness struct {
	readAt  time.Time // when the load that gave the copy began; zero if none has
	err     error     // the latest load's error
	partial bool      // the latest load failed, but gave part of the list
	loading bool      // a load is running
}

func newListCache[T any](background *async.Group, now func() time.Time, load func(context.Context, []T) ([]T, error)) *listCache[T] {
	return &listCache[T]{background: background, now: now, load: load}
}

// current returns the copy, and starts no load.
func (c *listCache[T]) current() cachedList[T] {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.latest
}

// getNoWait returns the copy at once, and starts a load if one is due.
func (c *listCache[T]) getNoWait() cachedList[T] {
	c.mu.Lock()
	defer c.mu.Unlock()
	if time.Since(c.loadEnded) >= min(max(2*c.loadDuration, minReloadInterval), maxReloadInterval) {
		c.startLoad()
	}
	return c.latest
}

// get is like getNoWait, but waits up to maxPageWait for the running load if the
// previous one was that quick.
func (c *listCache[T]) get(ctx context.Context) cachedList[T] {
	c.getNoWait()
	c.mu.Lock()
	done, deadline, quick := c.loadDone, c.loadStarted.Add(maxPageWait), c.loadDuration < maxPageWait
	c.mu.Unlock()
	if !quick {
		done = nil
	}
	ctx, cancel := context.WithDeadline(ctx, deadline)
	defer cancel()
	return c.awaitLoad(ctx, done)
}

// reload returns the result of a load that began after the call, so it first waits
// for any that is already running. If ctx ends first, it returns the copy with the
// context's error.
func (c *listCache[T]) reload(ctx context.Context) cachedList[T] {
	c.mu.Lock()
	earlier := c.loadDone
	c.mu.Unlock()
	c.awaitLoad(ctx, earlier)
	c.mu.Lock()
	c.startLoad()
	done := c.loadDone
	c.mu.Unlock()
	cached := c.awaitLoad(ctx, done)
	if err := ctx.Err(); err != nil {
		cached.err, cached.partial = err, false
	}
	return cached
}

// awaitLoad waits until done is closed or ctx ends, and returns the copy. It does
// not wait if done is nil.
func (c *listCache[T]) awaitLoad(ctx context.Context, done <-chan struct{}) cachedList[T] {
	if done != nil {
		select {
		case <-done:
		case <-ctx.Done():
		}
	}
	return c.current()
}

// update applies a change that is known to be on the Pod to the copy. f must return
// a new list, and may be called again on the result of the running load.
func (c *listCache[T]) update(f func([]T) []T) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.latest.items = f(c.latest.items)
	if c.loadDone != nil {
		c.updatesDuringLoad = append(c.updatesDuringLoad, f)
	}
}

// startLoad starts a load, unless one is running. The caller holds c.mu.
func (c *listCache[T]) startLoad() {
	if c.loadDone != nil {
		return
	}
	previous := c.latest.items
	if c.background.Go(func(ctx context.Context) { c.runLoad(ctx, previous) }) {
		c.loadDone, c.loadStarted, c.latest.loading = make(chan struct{}), time.Now(), true
	}
}

// runLoad calls c.load and stores the result. If the load fails and gives no items,
// the previous copy stays.
func (c *listCache[T]) runLoad(ctx context.Context, previous []T) {
	ctx, cancel := context.WithTimeout(ctx, loadTimeout)
	defer cancel()
	readAt := c.now()
	items, err := c.load(ctx, previous)

	c.mu.Lock()
	defer c.mu.Unlock()
	partial := err != nil && len(items) > 0
	if err == nil || partial {
		for _, update := range c.updatesDuringLoad {
			items = update(items)
		}
		c.latest.items, c.latest.readAt = items, readAt
	}
	c.latest.err, c.latest.partial, c.latest.loading = err, partial, false
	close(c.loadDone)
	c.loadDone, c.updatesDuringLoad, c.loadEnded, c.loadDuration = nil, nil, time.Now(), time.Since(c.loadStarted)
}
