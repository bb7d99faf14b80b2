package jobs

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"runtime/debug"
	"sync"
	"time"

	"github.com/solid-dco/dco/internal/async"
)

const (
	maxJobs        = 64
	maxJobsPerLane = 4
	firstRetry     = 50 * time.Millisecond
)

// ErrNotDue is returned by a job that has chosen to wait. It is run again as after a
// failure, but nothing is logged.
var ErrNotDue = errors.New("the job is not due")

// Queue runs named jobs until they succeed, each name one at a time. A job that
// fails or panics is tried again with backoff. It is safe for concurrent use.
type Queue struct {
	ctx        context.Context
	log        *slog.Logger
	maxBackoff time.Duration
	pool       *Pool

	mu   sync.Mutex
	jobs map[string]*job
	// series has an entry for each series with a job in the pool: the jobs that wait for it.
	series map[string][]*job
}

type job struct {
	name, lane string
	series     string // empty if it is in none
	run        func(context.Context) error
	runAgain   bool // Add was called after the latest run began
	failures   int  // runs that have failed, for the backoff
	retry      *time.Timer
}

// NewQueue returns a Queue whose jobs run with ctx. After a failure, a job waits
// at most maxBackoff before it runs again.
func NewQueue(ctx context.Context, maxBackoff time.Duration, log *slog.Logger) *Queue {
	return &Queue{ctx: ctx, log: log, maxBackoff: maxBackoff, pool: NewPool(maxJobs, maxJobsPerLane), jobs: map[string]*job{}, series: map[string][]*job{}}
}

// Add makes sure that run starts at least once from now on, in the given lane of a
// [Pool]. If an unfinished job has that name, run replaces its function, and any
// backoff that it is waiting out ends at once.
func (q *Queue) Add(name, lane string, run func(context.Context) error) {
	q.AddInSeries(name, lane, "", run)
}

// AddInSeries is Add for a job that runs only while no other of its series does. So
// a series whose jobs are slow takes one place in a lane, however many it has.
func (q *Queue) AddInSeries(name, lane, series string, run func(context.Context) error) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if j := q.jobs[name]; j != nil {
		j.run, j.runAgain = run, true
		if j.retry != nil && j.retry.Stop() {
			q.enqueue(j)
		}
		return
	}
	j := &job{name: name, lane: lane, series: series, run: run}
	q.jobs[name] = j
	q.enqueue(j)
}

// Close waits for the running jobs and abandons the rest. Cancel their context first.
func (q *Queue) Close() {
	q.pool.Close()
	q.mu.Lock()
	defer q.mu.Unlock()
	for _, j := range q.jobs {
		if j.retry != nil {
			j.retry.Stop()
		}
	}
}

// enqueue gives j to the pool, or has it wait for its series. The caller holds q.mu.
func (q *Queue) enqueue(j *job) {
	if waiting, busy := q.series[j.series]; busy {
		q.series[j.series] = append(waiting, j)
		return
	}
	if j.series != "" {
		q.series[j.series] = nil
	}
	q.start(j)
}

func (q *Queue) start(j *job) { q.pool.Go(j.lane, false, func() { q.runOnce(j) }) }

// startNextInSeries is called when a job has run. The caller holds q.mu.
func (q *Queue) startNextInSeries(series string) {
	waiting := q.series[series]
	if len(waiting) == 0 {
		delete(q.series, series)
		return
	}
	q.start(popFront(&waiting))
	q.series[series] = waiting
}

// runOnce runs j, and then queues it again, schedules a retry or forgets it.
func (q *Queue) runOnce(j *job) {
	q.mu.Lock()
	run := j.run
	j.runAgain = false
	q.mu.Unlock()

	err := runRecovering(q.ctx, run)
	if q.ctx.Err() != nil {
		return
	}
	if err != nil && !errors.Is(err, ErrNotDue) {
		q.log.Warn("consent work failed and will be tried again", "consent", j.name, "error", err)
	}

	q.mu.Lock()
	defer q.mu.Unlock()
	q.startNextInSeries(j.series)
	switch {
	case j.runAgain:
		q.enqueue(j)
	case err != nil:
		j.failures++
		j.retry = time.AfterFunc(async.Backoff(firstRetry, q.maxBackoff, j.failures), func() {
			q.mu.Lock()
			defer q.mu.Unlock()
			q.enqueue(j)
		})
	default:
		delete(q.jobs, j.name)
	}
}

// runRecovering calls run, and returns a panic as an error.
func runRecovering(ctx context.Context, run func(context.Context) error) (err error) {
	defer func() {
		if r := recover(); r != nil {
			err = fmt.Errorf("panic: %v\n%s", r, debug.Stack())
		}
	}()
	return run(ctx)
}
