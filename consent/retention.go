package consent

import (
	"context"
	"time"

	"github.com/solid-dco/dco/internal/async/jobs"
	"github.com/solid-dco/dco/internal/protocol/message"
	"github.com/solid-dco/dco/internal/protocol/watch"
	"github.com/solid-dco/dco/vocab"
)

// A Cutoff says which of a consent's copies are due to be erased. See [Config].OnRetention.
type Cutoff struct {
	// ID names the consent under which the copies were read.
	ID string
	// Subject is the WebID of the person whose data they are.
	Subject string
	// Terms are what the consent's receipt grants.
	Terms vocab.Terms
	// Before is the cut-off: erase each copy that was read before it, by [Config].Now.
	Before time.Time
}

// The bounds of retention.step.
const (
	shortestStep = 500 * time.Millisecond // half of the shortest period
	longestStep  = 24 * time.Hour
)

// A retention works out one consent's cut-offs. They lie a step apart, counted from the
// grant, which spreads the calls for many consents over time. A call is due when the
// oldest possible copy has one step left, so it can be a step late and still in time.
type retention struct {
	period  time.Duration // zero if there is none
	granted time.Time
	erased  time.Time // the latest cut-off for which OnRetention has succeeded, or zero
}

// mayHaveCopies reports whether the application may keep copies under the entry's ID.
func (s *state) mayHaveCopies() bool { return s.Phase == phaseGranted || s.lineGoesOn() }

// retention takes the terms and the time of the entry's receipt.
func (s *state) retention(terms *vocab.Terms, granted time.Time) retention {
	return retention{period: s.Progress.Limits.Retention(terms), granted: granted, erased: s.ErasedBefore}
}

// scheduleRetention sets when OnRetention is next due for an entry.
func (c *Client) scheduleRetention(s *state) error {
	id, r := s.key, retention{}
	if watched := c.watchedConsent(id); watched != nil { // this saves parsing, and a copy of the ID
		id, r = watched.ID, s.retention(&watched.Terms, watched.Granted)
	} else if s.mayHaveCopies() {
		receipt, err := s.receiptOrRequest()
		if err != nil {
			return err
		}
		r = s.retention(&receipt.Terms, receipt.Time)
	}
	c.due.cutoffs.Set(id, r.nextCall(c.agent.Now()))
	return nil
}

func (r retention) step() time.Duration { return min(max(r.period/10, shortestStep), longestStep) }

// nextCall returns when OnRetention is next due, or zero for never.
func (r retention) nextCall(now time.Time) time.Time {
	oldest := r.erased
	if oldest.IsZero() {
		oldest = r.granted
	}
	switch {
	case r.period == 0:
		return time.Time{}
	case oldest.Sub(now) > r.step()/2: // a clock is wrong, so copies may be older than that
		return now
	}
	return oldest.Add(r.period - r.step())
}

// cutoff returns the earliest cut-off that leaves every copy more than a step to run.
func (r retention) cutoff(now time.Time) time.Time {
	step := r.step()
	offset := r.granted.Sub(r.granted.Truncate(step))
	return now.Add(2*step - r.period).Add(-offset).Truncate(step).Add(offset).UTC()
}

// runOnRetention is the job of dueWork.cutoffs. It claims nothing, because a call that
// two replicas both make does no harm.
func (c *Client) runOnRetention(ctx context.Context, id string) (next time.Time, err error) {
	if c.replicas.assignee(id, onRetention) != c.replicas.self {
		return next, jobs.ErrParked
	}
	s, err := c.load(ctx, id)
	if err != nil || !s.mayHaveCopies() {
		return next, err
	}
	receipt, err := s.receiptOrRequest()
	if err != nil {
		return next, err
	}
	r, now := s.retention(&receipt.Terms, receipt.Time), c.agent.Now()
	if next = r.nextCall(now); next.IsZero() || next.After(now) {
		return next, nil
	}
	r.erased = r.cutoff(now)
	if err := c.cfg.OnRetention(ctx, Cutoff{ID: id, Subject: receipt.Terms.Subject, Terms: receipt.Terms, Before: r.erased}); err != nil {
		return next, err
	}
	_, err = c.update(ctx, id, func(s *state) bool {
		s.ErasedBefore = r.erased
		return s.mayHaveCopies()
	})
	return r.nextCall(now), err
}

// passRetentionBack is called for a consent that has been replaced, with the renewal that
// is in force. It gives that consent, and each before it, the shortest period of any that
// came later: the person takes that to hold for all the copies that the line keeps.
func (c *Client) passRetentionBack(ctx context.Context, s *state, renewal *message.Signed) error {
	earlier, err := c.predecessors(ctx, s)
	if err != nil {
		return err
	}
	period := watch.RetentionOf(&renewal.Terms)
	for _, replaced := range append([]*state{s}, earlier...) {
		receipt, err := replaced.receiptOrRequest()
		if err != nil {
			return err
		}
		shorten := func(s *state) bool {
			own := s.Progress.Limits.Retention(&receipt.Terms)
			period = watch.ShorterPeriod(period, own)
			if period == own || !s.lineGoesOn() {
				return false
			}
			s.Progress.Limits = &watch.Limits{RetentionSeconds: int64(period / time.Second)}
			return true
		}
		// Even an update that stores nothing would queue the task that has called this.
		if copied := *replaced; !shorten(&copied) {
			continue
		}
		if _, err := c.update(ctx, replaced.key, shorten); err != nil {
			return err
		}
	}
	return nil
}
