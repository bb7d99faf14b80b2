// Package jobs runs background jobs on a bounded number of goroutines.
package jobs

import "sync"

// A Pool runs jobs from named queues, called lanes. It picks lanes round-robin and
// limits the running jobs of each, so one slow host or subject cannot hold up the
// others. It is safe for concurrent use, and has no goroutines while it has no
// jobs.
type Pool struct {
	limit, perLane int

	mu      sync.Mutex
	lanes   map[string]*lane
	ready   []*lane // lanes that may start a job, in round-robin order
	workers int
	closed  bool
	wg      sync.WaitGroup
}

type lane struct {
	name           string
	urgent, normal []func()
	running        int
	ready          bool // the lane is in Pool.ready
}

// NewPool returns a Pool that runs at most limit jobs at once, and at most perLane
// from any one lane.
func NewPool(limit, perLane int) *Pool {
	return &Pool{limit: limit, perLane: perLane, lanes: map[string]*lane{}}
}

// Go queues a job in the named lane. Urgent jobs run before the others of their
// lane. After Close it does nothing.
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
	p.markReady(l)
	p.addWorkerIfNeeded()
}

// Close drops the queued jobs and waits for the running ones.
func (p *Pool) Close() {
	p.mu.Lock()
	p.closed = true
	p.mu.Unlock()
	p.wg.Wait()
}

// markReady appends l to p.ready if it has a job waiting and is under its limit.
// The caller must hold p.mu.
func (p *Pool) markReady(l *lane) {
	if !l.ready && l.running < p.perLane && len(l.urgent)+len(l.normal) > 0 {
		l.ready = true
		p.ready = append(p.ready, l)
	}
}

// addWorkerIfNeeded starts a worker if a lane is ready and the pool is under its
// limit. The caller must hold p.mu.
func (p *Pool) addWorkerIfNeeded() {
	if len(p.ready) > 0 && p.workers < p.limit {
		p.workers++
		p.wg.Go(p.runWorker)
	}
}

// runWorker runs jobs, one from each ready lane in order, until no lane is ready.
func (p *Pool) runWorker() {
	p.mu.Lock()
	defer p.mu.Unlock()
	for !p.closed && len(p.ready) > 0 {
		l := popFront(&p.ready)
		queue := &l.urgent
		if len(l.urgent) == 0 {
			queue = &l.normal
		}
		job := popFront(queue)
		l.ready = false
		l.running++
		p.markReady(l)
		p.addWorkerIfNeeded()

		p.mu.Unlock()
		job()
		p.mu.Lock()

		l.running--
		p.markReady(l)
		if l.running == 0 && !l.ready {
			delete(p.lanes, l.name)
		}
	}
	p.workers--
}

func popFront[T any](queue *[]T) T {
	var zero T
	head := (*queue)[0]
	(*queue)[0] = zero
	*queue = (*queue)[1:]
	return head
}
