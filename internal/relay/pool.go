package relay

import (
	"slices"
	"sync"
	"time"
)

// A pool holds idle connections. The zero value is ready to use.
type pool struct {
	mu     sync.Mutex
	conns  []*conn     // longest idle first
	sweep  *time.Timer // set while there may be any
	closed bool
}

// take returns the connection that was used last and is still good, or nil.
func (p *pool) take() *conn {
	for {
		c := p.pop()
		if c == nil || c.quiet() {
			return c
		}
		c.close()
	}
}

func (p *pool) pop() *conn {
	p.mu.Lock()
	defer p.mu.Unlock()
	n := len(p.conns)
	if n == 0 {
		return nil
	}
	c := p.conns[n-1]
	p.conns = slices.Delete(p.conns, n-1, n)
	return c
}

func (p *pool) put(c *conn) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.closed || len(p.conns) == maxIdle {
		c.close()
		return
	}
	c.since = time.Now()
	p.conns = append(p.conns, c)
	if p.sweep == nil {
		p.sweep = time.AfterFunc(idleTimeout, p.expire)
	}
}

// expire closes what has been idle for too long.
func (p *pool) expire() {
	p.mu.Lock()
	defer p.mu.Unlock()
	for len(p.conns) > 0 && time.Since(p.conns[0].since) >= idleTimeout {
		p.conns[0].close()
		p.conns = slices.Delete(p.conns, 0, 1)
	}
	if p.sweep = nil; len(p.conns) > 0 {
		p.sweep = time.AfterFunc(idleTimeout-time.Since(p.conns[0].since), p.expire)
	}
}

func (p *pool) close() {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.sweep != nil {
		p.sweep.Stop()
	}
	for _, c := range p.conns {
		c.close()
	}
	p.conns, p.closed = nil, true
}
