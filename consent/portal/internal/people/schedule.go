package people

import (
	"context"
	"strings"
	"time"

	"github.com/solid-dco/dco/internal/async"
)

const (
	// tickEvery is how often the index is searched for what is due.
	tickEvery = time.Second
	// These cap the jobs that run at once, to spread the load after a start or an
	// outage. A job stops counting after slowJob, so one that hangs holds up nobody.
	maxJobs        = 64
	maxJobsPerHost = 8
	slowJob        = time.Second
	// jobTimeout bounds one job. Reconcile goes on from where it was cut short.
	jobTimeout = 5 * time.Minute
	// afterFailedJob is the wait after a job that the store failed.
	afterFailedJob = 10 * time.Second
)

func (r *Registry) scheduleLoop(ctx context.Context) {
	for async.Sleep(ctx, tickEvery) == nil {
		r.closeIdle()
		r.queueDueJobs()
	}
}

// queueDueJobs queues a job for each entry that is due and assigned here. If others
// may soon take this replica for dead, it cancels the running jobs instead.
func (r *Registry) queueDueJobs() {
	now := r.cfg.Now()
	r.mu.Lock()
	defer r.mu.Unlock()
	isAlive := r.hasRecentHeartbeat()
	for key, e := range r.index {
		if !isAlive && e.cancelJob != nil {
			e.cancelJob()
		}
		isDue, look := hasCome(e.due, now), e.looks && hasCome(e.nextLook, now)
		if !isAlive || e.hasJob || !isDue && !look || now.Before(e.notBefore) || !r.isAssigned(key, e) {
			continue
		}
		e.hasJob = true
		r.pool.Go(e.host, isDue && e.urgent, func() { r.startJob(key, e, look) })
	}
}

// startJob returns when the job has finished, or has run for slowJob.
func (r *Registry) startJob(key string, e *indexEntry, look bool) {
	counting, stopCounting := context.WithTimeout(r.tasks.Context(), slowJob)
	defer stopCounting()
	r.tasks.Go(func(ctx context.Context) {
		defer stopCounting()
		r.runJob(ctx, key, e, look)
	})
	<-counting.Done()
}

func (r *Registry) runJob(ctx context.Context, key string, e *indexEntry, look bool) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	r.mu.Lock()
	e.cancelJob = cancel
	r.mu.Unlock()

	var untilLook time.Duration
	var err error
	if strings.HasPrefix(key, bucketPrefix) {
		err = r.updateBucket(ctx, key, func(bucket) error { return nil })
	} else {
		untilLook, err = r.workFor(ctx, key, look)
	}
	if err != nil && ctx.Err() == nil {
		r.cfg.Logger.Warn("background work failed and will be tried again", "entry", key, "error", err)
	}

	now := r.cfg.Now()
	r.mu.Lock()
	defer r.mu.Unlock()
	e.hasJob, e.cancelJob = false, nil
	if untilLook > 0 {
		e.nextLook = now.Add(untilLook)
	}
	if err != nil {
		e.notBefore = now.Add(afterFailedJob)
	}
}
