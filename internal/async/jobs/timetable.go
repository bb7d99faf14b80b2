package jobs

import (
	"container/heap"
	"context"
	"errors"
	"log/slog"
	"sync"
	"time"

	"github.com/solid-dco/dco/internal/async"
)

// clockCheck is the longest that a Timetable with a job to come goes without reading
// its clock. A timer alone would miss a clock that jumps, as after a suspend.
const clockCheck = time.Second

// ErrParked is returned by a Timetable's job that is due and has to wait. It runs
// again after [Timetable.Set] or [Timetable.Unpark].
var ErrParked = errors.New("the job is parked")

// TimetableOptions configure a Timetable.
type TimetableOptions struct {
	Now        func() time.Time
	Workers    int           // how many jobs run at once
	MaxBackoff time.Duration // the longest wait after a failure
	Log        *slog.Logger
}

// A Timetable runs one job for each key when the key's time comes, earliest first and
// one run of a key at a time. A job that fails or panics is tried again with backoff.
// It is safe for concurrent use.
type Timetable[K comparable] struct {
	TimetableOptions
	job  func(context.Context, K) (next time.Time, err error)
	wake chan struct{}

	mu      sync.Mutex
	slots   map[K]*slot[K]
	queue   slotHeap[K]
	running int
	unparks int // the number of calls to Unpark
}

// A slot is a key's place in a Timetable. It is in the queue, running, or neither:
// parked, or waiting to be tried again.
type slot[K comparable] struct {
	key      K
	at       time.Time
	index    int // in the queue, or -1
	failures int32
	running  bool
	wasSet   bool // Set was called during the run
	parked   bool
}

// NewTimetable returns a Timetable that runs nothing until Run. The job returns when
// it is next due, or the zero time for never.
func NewTimetable[K comparable](o TimetableOptions, job func(context.Context, K) (next time.Time, err error)) *Timetable[K] {
	return &Timetable[K]{TimetableOptions: o, job: job, wake: make(chan struct{}, 1), slots: map[K]*slot[K]{}}
}

// Set says when a key's job is next due. The zero time removes the key. A time that
// is set while the job runs counts instead of the one that it returns.
func (t *Timetable[K]) Set(key K, at time.Time) {
	t.mu.Lock()
	defer t.mu.Unlock()
	s := t.slots[key]
	switch {
	case s == nil && at.IsZero():
	case s == nil:
		s = &slot[K]{key: key, index: -1}
		t.slots[key] = s
		t.place(s, at)
	case s.running:
		s.at, s.wasSet = at, true
	default:
		t.place(s, at)
	}
}

// Unpark runs the jobs again that have returned ErrParked, or are about to.
func (t *Timetable[K]) Unpark() {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.unparks++
	for _, s := range t.slots {
		if s.parked {
			t.place(s, s.at)
		}
	}
}

// Overdue returns the number of jobs whose time has come and that have yet to succeed.
// It looks at every key.
func (t *Timetable[K]) Overdue() (n int) {
	now := t.Now()
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, s := range t.slots {
		if s.running || !s.at.After(now) {
			n++
		}
	}
	t.wakeUp() // if the clock has jumped, a caller who waits for the jobs need not wait for clockCheck too
	return n
}

// place moves a slot that is not running to a time in the queue, or removes it if the
// time is zero. The caller holds t.mu.
func (t *Timetable[K]) place(s *slot[K], at time.Time) {
	if s.index >= 0 {
		heap.Remove(&t.queue, s.index)
	}
	s.at, s.parked = at.Round(0), false // Round drops the monotonic reading, which stops in a suspend
	if at.IsZero() {
		delete(t.slots, s.key)
		return
	}
	heap.Push(&t.queue, s)
	if s.index == 0 {
		t.wakeUp()
	}
}

func (t *Timetable[K]) wakeUp() {
	select {
	case t.wake <- struct{}{}:
	default:
	}
}

// Run runs jobs as they fall due until ctx ends, and then waits for those that are running.
func (t *Timetable[K]) Run(ctx context.Context) {
	var workers sync.WaitGroup
	defer workers.Wait()
	timer := time.NewTimer(0)
	defer timer.Stop()
	for ctx.Err() == nil {
		s, wait := t.takeDue()
		if s != nil {
			workers.Go(func() { t.runOnce(ctx, s) })
			continue
		}
		timer.Stop()
		if wait > 0 {
			timer.Reset(min(wait, clockCheck))
		}
		select {
		case <-timer.C:
		case <-t.wake:
		case <-ctx.Done():
		}
	}
}

// takeDue marks the earliest slot as running and returns it, if it is due and a worker
// is free. Otherwise it returns the time until one is due, or zero to wait for wakeUp.
func (t *Timetable[K]) takeDue() (_ *slot[K], wait time.Duration) {
	now := t.Now()
	t.mu.Lock()
	defer t.mu.Unlock()
	if len(t.queue) == 0 || t.running == t.Workers {
		return nil, 0
	}
	s := t.queue[0]
	if s.at.After(now) {
		return nil, s.at.Sub(now)
	}
	heap.Pop(&t.queue)
	s.running, s.wasSet = true, false
	t.running++
	return s, 0
}

// runOnce runs a slot's job, and then places, parks or retries it.
func (t *Timetable[K]) runOnce(ctx context.Context, s *slot[K]) {
	t.mu.Lock()
	unparks := t.unparks
	t.mu.Unlock()

	var next time.Time
	err := runRecovering(ctx, func(ctx context.Context) (err error) {
		next, err = t.job(ctx, s.key)
		return err
	})
	if ctx.Err() != nil {
		return
	}
	failed := err != nil && !errors.Is(err, ErrParked)
	if failed {
		t.Log.Warn("consent work failed and will be tried again", "consent", s.key, "error", err)
	}

	t.mu.Lock()
	defer t.mu.Unlock()
	s.running = false
	t.running--
	t.wakeUp()
	switch {
	case failed && !s.at.IsZero():
		t.retryLater(s)
		return
	case s.wasSet:
		t.place(s, s.at)
	case err == nil:
		t.place(s, next)
	case unparks != t.unparks:
		t.place(s, s.at)
	default:
		s.parked = true
	}
	s.failures = 0
}

// retryLater puts a slot back in the queue after a backoff, unless Set does so first.
// The caller holds t.mu.
func (t *Timetable[K]) retryLater(s *slot[K]) {
	s.failures++
	failures := s.failures
	time.AfterFunc(async.Backoff(firstRetry, t.MaxBackoff, int(failures)), func() {
		t.mu.Lock()
		defer t.mu.Unlock()
		if t.slots[s.key] == s && s.failures == failures && !s.running {
			t.place(s, s.at)
		}
	})
}

// A slotHeap implements heap.Interface, with the earliest slot first.
type slotHeap[K comparable] []*slot[K]

func (h slotHeap[K]) Len() int           { return len(h) }
func (h slotHeap[K]) Less(i, j int) bool { return h[i].at.Before(h[j].at) }

func (h slotHeap[K]) Swap(i, j int) {
	h[i], h[j] = h[j], h[i]
	h[i].index, h[j].index = i, j
}

func (h *slotHeap[K]) Push(x any) {
	s := x.(*slot[K])
	s.index = len(*h)
	*h = append(*h, s)
}

func (h *slotHeap[K]) Pop() any {
	last := len(*h) - 1
	s := (*h)[last]
	(*h)[last], s.index = nil, -1
	*h = (*h)[:last]
	return s
}
