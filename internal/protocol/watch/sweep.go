package watch

import (
	"context"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/solid-dco/dco/internal/protocol/recordstatus"
)

const (
	// slowdown is how many times less often a record is polled while push works.
	slowdown = 10
	// inUse is for how many times MaxStale after a use the status is kept fresh.
	inUse = 4
	// longAgo is before anything happened, and safe to subtract from.
	longAgo = -100 * 365 * 24 * time.Hour
)

// A schedule is what the sweep knows of a consent. Times count from the Watcher's epoch.
type schedule struct {
	lastTry, lastUse, goneSince time.Duration

	jitter float32 // in [0, 1), drawn again for each read
	gone   uint8   // answers in a row that the record is gone
	read   bool    // a read has finished
	failed bool    // the latest did not find the record active
	seen   bool    // one returned the record
	queued bool    // a poll waits in the pool
	hinted bool    // an urgent read waits in the pool
}

func newSchedule(now time.Duration) schedule {
	return schedule{lastTry: now, lastUse: longAgo, jitter: rand.Float32()}
}

func (s *schedule) tried(began time.Duration, failed bool) {
	s.lastTry, s.read, s.failed, s.jitter = began, true, failed, rand.Float32()
}

// passed reports whether a share of d, between from and to by the jitter, has
// gone by since the latest read.
func (s *schedule) passed(now, d time.Duration, from, to float32) bool {
	return now-s.lastTry >= time.Duration(float64(d)*float64(from+(to-from)*s.jitter))
}

// A budget spreads polls of idle consents over time.
type budget struct {
	at     time.Duration
	polls  float64
	cursor int // where the previous sweep ran out, so that every consent gets its turn
}

// sweepLoop looks at every consent a few times per interval. Unlike a timer for
// each, that costs no memory and follows a clock that jumps.
func (w *Watcher) sweepLoop(ctx context.Context) {
	tick := time.NewTicker(min(max(min(w.PollInterval, w.MaxStale)/10, 5*time.Millisecond), time.Second))
	defer tick.Stop()
	for {
		for _, c := range w.sweep(w.agent.Now()) {
			w.End(c, Ending{Cause: recordstatus.Expired, At: c.expiry()})
		}
		nudge := w.nudge
		if w.crowded() {
			nudge = nil
		}
		select {
		case <-tick.C:
		case <-nudge:
		case <-ctx.Done():
			return
		}
	}
}

// crowded reports whether a sweep costs too much to run for each new consent.
func (w *Watcher) crowded() bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	return len(w.consents) > 1000
}

// sweep queues the reads that are due, and returns the consents that have expired.
func (w *Watcher) sweep(t time.Time) (expired []*Consent) {
	now := w.since(t)
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.closed {
		return nil
	}
	w.consents = slices.DeleteFunc(w.consents, func(c *Consent) bool { return c.Ending() != nil })
	w.dropChannels(now)

	b, rate := &w.budget, float64(w.MaxPollRate)
	b.polls, b.at = min(b.polls+max(now-b.at, 0).Seconds()*rate, rate), now
	start := b.cursor
	for i := range w.consents {
		at := (start + i) % len(w.consents)
		c := w.consents[at]
		if end := c.expiry(); !end.IsZero() && t.After(end) {
			expired = append(expired, c)
			continue
		}
		if c.used.Load() {
			c.used.Store(false)
			c.lastUse = now
		}
		c.lastTry = min(c.lastTry, now) // the clock was set back
		w.offerChannel(c, now)
		switch {
		case w.needsRefresh(c, now):
			if w.flights[c] == nil {
				w.hint(c)
			}
		case b.polls >= 1 && w.needsPoll(c, now):
			b.polls, b.cursor = b.polls-1, at+1
			w.poll(c)
		}
	}
	return expired
}

// needsRefresh reports whether a consent in use is about to go stale.
func (w *Watcher) needsRefresh(c *Consent, now time.Duration) bool {
	switch {
	case now-c.lastUse > inUse*w.MaxStale:
		return false
	case !c.read:
		return true
	case c.failed:
		return c.passed(now, w.MaxStale, 0.1, 0.2)
	}
	return c.passed(now, w.MaxStale, 0.5, 0.7)
}

func (w *Watcher) needsPoll(c *Consent, now time.Duration) bool {
	switch {
	case c.queued:
		return false
	case !c.read:
		if !c.passed(now, w.PollInterval, 0, 1) {
			return false
		}
	case !c.passed(now, w.PollInterval, 0.75, 1):
		return false
	case !c.failed && w.pushed(c) && !c.passed(now, slowdown*w.PollInterval, 0.75, 1):
		return false
	}
	return w.flights[c] == nil && (w.Polls == nil || w.Polls(c.ID))
}

// poll queues a read behind the urgent ones. The caller holds w.mu.
func (w *Watcher) poll(c *Consent) {
	c.queued = true
	w.pool.Go(hostOf(c.Record), false, func() { w.background(c, &c.queued, false) })
}

// hint queues a read that begins after now. The caller holds w.mu.
func (w *Watcher) hint(c *Consent) {
	if !c.hinted {
		c.hinted = true
		w.pool.Go(hostOf(c.Record), true, func() { w.background(c, &c.hinted, true) })
	}
}

func (w *Watcher) background(c *Consent, waiting *bool, anew bool) {
	w.mu.Lock()
	*waiting = false
	w.mu.Unlock()
	if c.Ending() == nil {
		_ = w.Read(w.ctx, c, anew) // the outcome is kept on the consent
	}
}
