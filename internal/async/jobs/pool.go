// Package jobs runs background jobs on a bounded number of goroutines.
package jobs

import "sync"

// A Pool runs jobs in lanes. Lanes take turns and each has its own limit, so
// one slow host or subject cannot hold up the others. It is safe for
// concurrent use, and has no goroutines while it has no jobs.
type Pool struct {
	limit, perLane int

	mu      sync.Mutex
	lanes   map[string]*lane
	ready   []*lane // lanes that may start a job, in turn
	workers int
	closed  bool
	wg      sync.WaitGroup
}

type lane struct {
	name           string
	urgent, normal []func()
	running        int
	ready          bool
}

// NewPool returns a Pool that runs limit jobs at once, and perLane of one lane.
func NewPool(limit, perLane int) *Pool {
	return &Pool{limit: limit, perLane: perLane, lanes: map[string]*lane{}}
}

// Go queues a job. Urgent jobs run before the others of their lane.
func (p *Pool) Go(name string, urgent bool, job func()) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.closed {
		return
	}
	l := p.lanes[name]
	if l == nil {
		l = &lane{name: name}
		p.lanes[name] = l
	}
	if urgent {
		l.urgent = append(l.urgent, job)
	} else {
		l.normal = append(l.normal, job)
	}
	p.offer(l)
	p.hire()
}

// Close drops the queued jobs and waits for the running ones.
func (p *Pool) Close() {
	p.mu.Lock()
	p.closed = true
	p.mu.Unlock()
	p.wg.Wait()
}

func (p *Pool) offer(l *lane) {
	if !l.ready && l.running < p.perLane && len(l.urgent)+len(l.normal) > 0 {
		l.ready = true
		p.ready = append(p.ready, l)
	}
}

func (p *Pool) hire() {
	if len(p.ready) > 0 && p.workers < p.limit {
		p.workers++
		p.wg.Go(p.work)
	}
}

func (p *Pool) work() {
	p.mu.Lock()
	defer p.mu.Unlock()
	for !p.closed && len(p.ready) > 0 {
		l := shift(&p.ready)
		queue := &l.urgent
		if len(l.urgent) == 0 {
			queue = &l.normal
		}
		job := shift(queue)
		l.ready = false
		l.running++
		p.offer(l)
		p.hire()

		p.mu.Unlock()
		job()
		p.mu.Lock()

		l.running--
		p.offer(l)
		if l.running == 0 && !l.ready {
			delete(p.lanes, l.name)
		}
	}
	p.workers--
}

func shift[T any](queue *[]T) T {
	var zero T
	head := (*queue)[0]
	(*queue)[0] = zero
	*queue = (*queue)[1:]
	return head
}
