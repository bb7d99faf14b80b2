// Package flight shares one slow call among concurrent callers, and caches
// results for a bounded time in bounded space.
package flight

import (
	"context"
	"sync"
)

// Group runs one call at a time for each key. Unlike x/sync/singleflight, it
// ties the call to no single caller: any of them can give up, and the call is
// cancelled when the last one does. The zero value is ready for use.
type Group[V any] struct {
	mu    sync.Mutex
	calls map[string]*call[V]
}

// A call is one run of a load function, shared by the callers that wait for it.
type call[V any] struct {
	cancel  context.CancelFunc
	waiters int // guarded by Group.mu
	done    chan struct{}
	value   V
	err     error
}

// Do calls load and returns its result. If a call for key is already running, Do
// waits for that call's result instead.
func (g *Group[V]) Do(ctx context.Context, key string, load func(context.Context) (V, error)) (V, error) {
	var zero V
	if err := ctx.Err(); err != nil {
		return zero, err
	}
	g.mu.Lock()
	c := g.calls[key]
	if c == nil {
		c = g.start(ctx, key, load)
	}
	c.waiters++
	g.mu.Unlock()

	select {
	case <-c.done:
		return c.value, c.err
	case <-ctx.Done():
		g.mu.Lock()
		defer g.mu.Unlock()
		c.waiters--
		if c.waiters == 0 {
			g.end(key, c)
		}
		return zero, ctx.Err()
	}
}

// Forget makes the next Do for key start a call of its own.
func (g *Group[V]) Forget(key string) {
	g.mu.Lock()
	defer g.mu.Unlock()
	delete(g.calls, key)
}

// start runs load in a goroutine, with the values of ctx but not its cancellation.
// The caller must hold g.mu.
func (g *Group[V]) start(ctx context.Context, key string, load func(context.Context) (V, error)) *call[V] {
	ctx, cancel := context.WithCancel(context.WithoutCancel(ctx))
	c := &call[V]{cancel: cancel, done: make(chan struct{})}
	if g.calls == nil {
		g.calls = map[string]*call[V]{}
	}
	g.calls[key] = c
	go func() {
		c.value, c.err = load(ctx)
		g.mu.Lock()
		g.end(key, c)
		g.mu.Unlock()
		close(c.done)
	}()
	return c
}

// end cancels c and removes it, unless a newer call has replaced it. The caller
// must hold g.mu.
func (g *Group[V]) end(key string, c *call[V]) {
	c.cancel()
	if g.calls[key] == c {
		delete(g.calls, key)
	}
}
