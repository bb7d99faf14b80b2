package watch

import (
	"context"
	"math/rand/v2"
	"slices"
	"time"
)

const (
	// pushPollFactor multiplies PollInterval for a record while push works.
	pushPollFactor = 10
	// firstAdmissionPollDivisor divides PollInterval for a delegate's first early poll.
	firstAdmissionPollDivisor = 30
	// inUseFactor times MaxStale is how long a consent counts as in use, and has
	// its status kept fresh, after its latest use.
	inUseFactor = 4
	// longAgo is the lastUse of a consent that has not been used. Unlike the
	// smallest Duration, it can be subtracted from a time without overflow.
	longAgo = -100 * 365 * 24 * time.Hour
	// maxConsentsForEarlySweep is the number of consents above which SweepSoon is
	// ignored, because a sweep for each new consent would cost too much.
	maxConsentsForEarlySweep = 1000
)

// A schedule holds what decides when a consent's record is read next. Its times
// count from Watcher.epoch.
type schedule struct {
	lastRead time.Duration // when the latest finished read began, or else when the consent was added
	lastUse  time.Duration
	progress Progress

	jitter          float32 // in [0, 1), chosen again after each read
	hasBeenRead     bool    // some read has finished
	lastReadFailed  bool    // the latest read did not find the record active
	progressUnsaved bool    // the store has yet to hold progress
	pollQueued      bool    // a poll waits in readPool
	urgentQueued    bool    // an urgent read waits in readPool
}

func newSchedule(now time.Duration) schedule {
	return schedule{lastRead: now, lastUse: longAgo, jitter: rand.Float32()}
}

func (s *schedule) noteRead(began time.Duration, failed bool) {
	s.lastRead, s.hasBeenRead, s.lastReadFailed, s.jitter = began, true, failed, rand.Float32()
}

// hasWaited reports whether a fraction of interval has passed since lastRead. The
// jitter picks the fraction between low and high, which spreads reads over time.
func (s *schedule) hasWaited(now, interval time.Duration, low, high float32) bool {
	fraction := low + (high-low)*s.jitter
	return now-s.lastRead >= time.Duration(float64(interval)*float64(fraction))
}

// A pollLimiter is a token bucket that holds polls of idle consents to MaxPollRate.
type pollLimiter struct {
	refilledAt time.Duration
	tokens     float64
	// resumeAt is the index in Watcher.consents after the one polled last. The next
	// sweep starts there, so that a shortage of tokens starves no consent.
	resumeAt int
}

// refill adds the tokens earned since the previous call, up to one second's worth.
func (l *pollLimiter) refill(now time.Duration, perSecond float64) {
	elapsed := max(now-l.refilledAt, 0)
	l.tokens = min(l.tokens+elapsed.Seconds()*perSecond, perSecond)
	l.refilledAt = now
}

// sweepLoop sweeps ten times in PollInterval or MaxStale, whichever is shorter,
// and at least once a second. Unlike a timer for each consent, that costs no
// memory and follows a clock that jumps.
func (w *Watcher) sweepLoop(ctx context.Context) {
	period := min(w.PollInterval, w.MaxStale) / 10
	tick := time.NewTicker(min(max(period, 5*time.Millisecond), time.Second))
	defer tick.Stop()
	for {
		for _, c := range w.sweep(w.agent.Now()) {
			w.EndIfExpired(c)
		}
		wakeSweep := w.wakeSweep
		if w.consentCount() > maxConsentsForEarlySweep {
			wakeSweep = nil
		}
		select {
		case <-tick.C:
		case <-wakeSweep:
		case <-ctx.Done():
			return
		}
	}
}

func (w *Watcher) consentCount() int {
	w.mu.Lock()
	defer w.mu.Unlock()
	return len(w.consents)
}

// sweep looks at every consent once. It drops those that have ended, opens and
// closes channels, queues the reads that are due, and returns the consents whose
// end time has passed.
func (w *Watcher) sweep(t time.Time) (expired []*Consent) {
	now := w.sinceEpoch(t)
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.closed {
		return nil
	}
	w.consents = slices.DeleteFunc(w.consents, func(c *Consent) bool {
		ended := c.Ending() != nil
		if ended {
			w.scheduleRechecks(c, t)
		}
		return ended
	})
	w.pods.forgetOld()
	w.closeUnwantedChannels(now)

	limiter := &w.pollLimiter
	limiter.refill(now, float64(w.MaxPollRate))
	w.queueRechecks(t)
	start := limiter.resumeAt
	for offset := range w.consents {
		i := (start + offset) % len(w.consents)
		c := w.consents[i]
		if c.hasExpired(t) || c.RenewalIsDue(t) {
			expired = append(expired, c)
			continue
		}
		if c.usedSinceSweep.Load() {
			c.usedSinceSweep.Store(false)
			c.lastUse = now
		}
		c.lastRead = min(c.lastRead, now) // in case the clock was set back
		w.openChannelIfWanted(c, now)
		switch {
		case w.needsRefresh(c, now):
			if w.canReadInBackground(c) {
				w.queueUrgentRead(c)
			}
		case limiter.tokens >= 1 && w.needsPoll(c, now):
			limiter.tokens--
			limiter.resumeAt = i + 1
			w.queuePoll(c)
		}
	}
	return expired
}

// needsRefresh reports whether a consent is in use and due a read. That is at 50
// to 70% of MaxStale, so that checks need not wait, or at 10 to 20% after a failure.
func (w *Watcher) needsRefresh(c *Consent, now time.Duration) bool {
	switch {
	case now-c.lastUse > inUseFactor*w.MaxStale:
		return false
	case !c.hasBeenRead:
		return true
	case c.lastReadFailed:
		return c.hasWaited(now, w.MaxStale, 0.1, 0.2)
	}
	return c.hasWaited(now, w.MaxStale, 0.5, 0.7)
}

// needsPoll reports whether a consent is due a poll by this replica. The first comes
// at any point in PollInterval, or at once if the record was gone before the start.
// Later ones come in the interval's last quarter. The interval is pushPollFactor times
// longer while push works, and reads succeed or await a delegate's admission. That
// is also looked for early: see expectsAdmission. The caller holds w.mu.
func (w *Watcher) needsPoll(c *Consent, now time.Duration) bool {
	absence := c.progress.Absence
	isSettled := !c.lastReadFailed || absence != nil && absence.Kind == notAdmitted
	switch {
	case c.pollQueued:
		return false
	case !c.hasBeenRead:
		if absence == nil && !c.hasWaited(now, w.PollInterval, 0, 1) {
			return false
		}
	case w.expectsAdmission(c, now):
	case !c.hasWaited(now, w.PollInterval, 0.75, 1):
		return false
	case isSettled && w.hasPush(c) && !c.hasWaited(now, pushPollFactor*w.PollInterval, 0.75, 1):
		return false
	}
	return w.canReadInBackground(c) && (w.ShouldPoll == nil || w.ShouldPoll(c.ID))
}

// expectsAdmission reports whether a delegate is due an early poll. Admission mostly comes
// within seconds, so these start soon, and each waits about as long as all before it.
func (w *Watcher) expectsAdmission(c *Consent, now time.Duration) bool {
	absence := c.progress.Absence
	if absence == nil || absence.Kind != notAdmitted {
		return false
	}
	waited := w.epoch.Add(now).Sub(absence.Since)
	return c.hasWaited(now, max(waited/2, w.PollInterval/firstAdmissionPollDivisor), 0.75, 1)
}

// ReadSoon has a consent's record read in the background. It does nothing for nil.
func (w *Watcher) ReadSoon(c *Consent) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if c != nil && !w.closed {
		w.queueUrgentRead(c)
	}
}

// canReadInBackground reports whether the record is not being read, and its Pod is
// not slow. The caller holds w.mu.
func (w *Watcher) canReadInBackground(c *Consent) bool {
	return w.activeReads[c] == nil && !w.pods[podOf(c.Record)].isSlow()
}

// queuePoll queues a read behind the urgent ones. The caller holds w.mu.
func (w *Watcher) queuePoll(c *Consent) {
	c.pollQueued = true
	w.readPool.Go(hostOf(c.Record), false, func() { w.runQueuedRead(c, &c.pollQueued, false) })
}

// queueUrgentRead queues a read that begins after the call, ahead of the polls,
// unless one is queued already. The caller holds w.mu.
func (w *Watcher) queueUrgentRead(c *Consent) {
	if !c.urgentQueued {
		c.urgentQueued = true
		w.readPool.Go(hostOf(c.Record), true, func() { w.runQueuedRead(c, &c.urgentQueued, true) })
	}
}

// runQueuedRead is a job of readPool. It clears the consent's queued flag before
// it reads, so that a notification during the read queues another. It waits for the
// read only for slowAfter, so that a Pod that hangs does not fill its host's lane.
func (w *Watcher) runQueuedRead(c *Consent, queued *bool, forceNew bool) {
	w.mu.Lock()
	*queued = false
	postponed := w.activeReads[c] == nil && w.pods[podOf(c.Record)].isSlow()
	if postponed {
		c.hasBeenRead = false // so a sweep queues it again
	}
	w.mu.Unlock()
	if c.Ending() == nil && !postponed {
		ctx, cancel := context.WithTimeout(w.tasks.Context(), slowAfter)
		defer cancel()
		_ = w.ReadRecord(ctx, c, forceNew) // the outcome is kept on the consent
	}
}
