package consent

import (
	"context"
	"time"

	"github.com/solid-dco/dco/internal/async/jobs"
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

func (s *state) retention(watched *watch.Consent) retention {
	return retention{period: s.Progress.Limits.Retention(&watched.Terms), granted: watched.Granted, erased: s.ErasedBefore}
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
	watched := c.watchedConsent(id)
	if err != nil || s.Phase != phaseGranted || watched == nil {
		return next, err
	}
	receipt, err := s.receiptOrRequest()
	if err != nil {
		return next, err
	}
	r, now := s.retention(watched), c.agent.Now()
	if next = r.nextCall(now); next.IsZero() || next.After(now) {
		return next, nil
	}
	r.erased = r.cutoff(now)
	if err := c.cfg.OnRetention(ctx, Cutoff{ID: id, Subject: receipt.Terms.Subject, Terms: receipt.Terms, Before: r.erased}); err != nil {
		return next, err
	}
	_, err = c.update(ctx, id, func(s *state) bool {
		s.ErasedBefore = r.erased
		return s.Phase == phaseGranted
	})
	return r.nextCall(now), err
}
