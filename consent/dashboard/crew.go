package dashboard

import (
	"context"
	"sync"
)

// A crew runs the work that outlives an HTTP request, until it is stopped.
type crew struct {
	ctx    context.Context
	cancel context.CancelFunc

	mu sync.Mutex // orders start against stop
	wg sync.WaitGroup
}

func newCrew() *crew {
	c := new(crew)
	c.ctx, c.cancel = context.WithCancel(context.Background())
	return c
}

// start runs f in the background, unless the crew has stopped.
func (c *crew) start(f func(context.Context)) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.ctx.Err() != nil {
		return false
	}
	c.wg.Go(func() { f(c.ctx) })
	return true
}

func (c *crew) stop() {
	c.mu.Lock()
	c.cancel()
	c.mu.Unlock()
	c.wg.Wait()
}
