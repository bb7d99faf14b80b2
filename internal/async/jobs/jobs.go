package jobs

import (
	"context"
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

// Queue runs named jobs until they succeed, each name one at a time. A job that
// fails or panics is tried again with backoff. It is safe for concurrent use.
type Queue struct {
	ctx     context.Context
	log     *slog.Logger
	longest time.Duration
	pool    *Pool

	mu   sync.Mutex
	jobs map[string]*job
}

type job struct {
	name, lane string
	run        func(context.Context) error
	again      bool // added since its latest run began
	failures   int
	retry      *time.Timer
}

// NewQueue returns Jobs that run with ctx and wait at most longest between tries.
func NewQueue(ctx context.Context, longest time.Duration, log *slog.Logger) *Queue {
	return &Queue{ctx: ctx, log: log, longest: longest, pool: NewPool(maxJobs, maxJobsPerLane), jobs: map[string]*job{}}
}

// Add makes sure that run starts at least once from now on. It replaces the
// function of an unfinished job of that name, and cuts its backoff short.
func (js *Queue) Add(name, lane string, run func(context.Context) error) {
	js.mu.Lock()
	defer js.mu.Unlock()
	if j := js.jobs[name]; j != nil {
		j.run, j.again = run, true
		if j.retry != nil && j.retry.Stop() {
			js.queue(j)
		}
		return
	}
	j := &job{name: name, lane: lane, run: run}
	js.jobs[name] = j
	js.queue(j)
}

// Close waits for the running jobs and abandons the rest. Cancel their context first.
func (js *Queue) Close() {
	js.pool.Close()
	js.mu.Lock()
	defer js.mu.Unlock()
	for _, j := range js.jobs {
		if j.retry != nil {
			j.retry.Stop()
		}
	}
}

func (js *Queue) queue(j *job) {
	js.pool.Go(j.lane, false, func() { js.try(j) })
}

func (js *Queue) try(j *job) {
	js.mu.Lock()
	run := j.run
	j.again = false
	js.mu.Unlock()

	err := contain(js.ctx, run)
	if js.ctx.Err() != nil {
		return
	}
	if err != nil {
		js.log.Warn("consent work failed and will be tried again", "consent", j.name, "error", err)
	}

	js.mu.Lock()
	defer js.mu.Unlock()
	switch {
	case j.again:
		js.queue(j)
	case err != nil:
		j.failures++
		j.retry = time.AfterFunc(async.Backoff(firstRetry, js.longest, j.failures), func() { js.queue(j) })
	default:
		delete(js.jobs, j.name)
	}
}

func contain(ctx context.Context, run func(context.Context) error) (err error) {
	defer func() {
		if r := recover(); r != nil {
			err = fmt.Errorf("panic: %v\n%s", r, debug.Stack())
		}
	}()
	return run(ctx)
}
