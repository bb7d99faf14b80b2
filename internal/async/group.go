// Package async has the concurrency tools that the other packages share: a
// task group, a bounded parallel loop, cancellable locks, and backoff.
package async

import (
	"context"
	"sync"
)

// A Group runs background tasks until it is closed. It is safe for concurrent use.
type Group struct {
	ctx    context.Context
	cancel context.CancelFunc

	mu      sync.Mutex // keeps Go from starting a task that Close would not wait for
	running sync.WaitGroup
}

// NewGroup returns a Group with no tasks.
func NewGroup() *Group {
	g := new(Group)
	g.ctx, g.cancel = context.WithCancel(context.Background())
	return g
}

// Context returns the context that tasks run with. Close cancels it.
func (g *Group) Context() context.Context { return g.ctx }

// Go starts task in a goroutine and reports true, unless the Group is closed.
func (g *Group) Go(task func(context.Context)) bool {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.ctx.Err() != nil {
		return false
	}
	g.running.Go(func() { task(g.ctx) })
	return true
}

// Close cancels the tasks and waits for them to return. Closing twice is safe.
func (g *Group) Close() {
	g.mu.Lock()
	g.cancel()
	g.mu.Unlock()
	g.running.Wait()
}
