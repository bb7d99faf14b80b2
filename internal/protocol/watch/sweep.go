package watch

import (
	"context"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/solid-dco/dco/internal/protocol/recordstatus"
)

const (
	// pushPollFactor multiplies PollInterval for a record while push works.
	pushPollFactor = 10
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
	lastRead  time.Duration // when the latest finished read began, or else when the consent was added
	lastUse   time.Duration
	goneSince time.Duration // when the first of goneAnswers came

	jitter         float32 // in [0, 1), chosen again after each read
	goneAnswers    uint8   // how many answers in a row said that the record is gone
	hasBeenRead    bool    // some read has finished
	lastReadFailed bool    // the latest read did not find the record active
	recordSeen     bool    // some read returned the record
	pollQueued     bool    // a poll waits in readPool
	urgentQueued   bool    // an urgent read waits in readPool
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
			w.End(c, Ending{Cause: recordstatus.Expired, At: c.expiry()})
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
	w.consents = slices.DeleteFunc(w.consents, func(c *Consent) bool { return c.Ending() != nil })
	w.closeUnwantedChannels(now)

	limiter := &w.pollLimiter
	limiter.refill(now, float64(w.MaxPollRate))
	start := limiter.resumeAt
	for offset := range w.consents {
		i := (start + offset) % len(w.consents)
		c := w.consents[i]
		if end := c.expiry(); !end.IsZero() && t.After(end) {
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
			if w.activeReads[c] == nil {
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

// needsPoll reports whether a consent is due a poll by this replica. The first
// comes at any point in PollInterval, and later ones in its last quarter. The
// interval is pushPollFactor times longer while push works and reads succeed.
// The caller holds w.mu.
func (w *Watcher) needsPoll(c *Consent, now time.Duration) bool {
	switch {
	case c.pollQueued:
		return false
	case !c.hasBeenRead:
		if !c.hasWaited(now, w.PollInterval, 0, 1) {
			return false
		}
	case !c.hasWaited(now, w.PollInterval, 0.75, 1):
		return false
	case !c.lastReadFailed && w.hasPush(c) && !c.hasWaited(now, pushPollFactor*w.PollInterval, 0.75, 1):
		return false
	}
	return w.activeReads[c] == nil && (w.ShouldPoll == nil || w.ShouldPoll(c.ID))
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
// it reads, so that a notification during the read queues another.
func (w *Watcher) runQueuedRead(c *Consent, queued *bool, forceNew bool) {
	w.mu.Lock()
	*queued = false
	w.mu.Unlock()
	if c.Ending() == nil {
		_ = w.ReadRecord(w.tasks.Context(), c, forceNew) // the outcome is kept on the consent
	}
}
