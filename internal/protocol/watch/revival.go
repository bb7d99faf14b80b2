package watch

import (
	"context"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/solid-dco/dco/internal/protocol/recordstatus"
)

// A provider that restores a backup can make a withdrawn record active again, with
// its access rules. The recipient may be the only party that remembers. So the
// controller reads a withdrawn record now and then, and if it is active sends its
// cancellation, on which the subject's side withdraws. A consent that was given up is
// read likewise, and the relinquishment is sent again, since the first may have been lost.
//
// Each wait is as long as the time since the withdrawal, within these limits. That
// is about 40 reads in all, and it needs no stored schedule.
const (
	firstRecheck   = 2 * time.Minute
	longestRecheck = 24 * time.Hour
	// RememberEndedFor is how long after a withdrawal its record is read again.
	RememberEndedFor = 30 * 24 * time.Hour
)

// A recheck is a withdrawn consent whose record is to be read again.
type recheck struct {
	*Consent
	withdrawn, due time.Time
}

// scheduleRechecks takes on a consent that has ended, if it needs rechecks. One that
// was withdrawn before this process began is read within PollInterval. The caller
// holds w.mu.
func (w *Watcher) scheduleRechecks(c *Consent, now time.Time) {
	end := c.Ending()
	canCancel := end.Cause == recordstatus.Withdrawn && c.delegatedFrom == nil
	if !canCancel && end.Cause != recordstatus.Relinquished {
		return
	}
	age := max(now.Sub(end.At), 0)
	wait := max(firstRecheck-age, rand.N(w.PollInterval))
	w.rechecks = append(w.rechecks, recheck{Consent: c, withdrawn: now.Add(-age), due: now.Add(wait)})
}

// queueRechecks queues the rechecks that are due, as far as MaxPollRate allows. The
// caller holds w.mu.
func (w *Watcher) queueRechecks(now time.Time) {
	w.rechecks = slices.DeleteFunc(w.rechecks, func(r recheck) bool { return now.Sub(r.withdrawn) > RememberEndedFor })
	for i := range w.rechecks {
		r := &w.rechecks[i]
		if now.Before(r.due) || w.pollLimiter.tokens < 1 {
			continue
		}
		r.due = now.Add(min(max(now.Sub(r.withdrawn), firstRecheck), longestRecheck))
		if w.ShouldPoll == nil || w.ShouldPoll(r.ID) {
			w.pollLimiter.tokens--
			w.CancelIfRevived(r.Consent)
		}
	}
}

// CancelIfRevived queues one read of a withdrawn consent's record. If that is active,
// the subject is sent the controller's cancellation, or its relinquishment again.
func (w *Watcher) CancelIfRevived(c *Consent) {
	w.QueueSend("record of "+c.ID, c.Terms.Subject, func(ctx context.Context) error {
		record, _, err := recordstatus.Read(ctx, w.agent.HTTP, c.Record)
		switch end := c.Ending(); {
		case err != nil || c.origin().CheckActive(record) != nil:
		case end != nil && end.Cause == recordstatus.Relinquished:
			err = w.Relinquish(ctx, c.ID, c.Terms.Subject, c.Record)
			w.agent.Log.Info("a consent that was given up is still open, so the subject's side is told again", "consent", c.ID, "error", err)
		default:
			err = w.Cancel(ctx, c.ID, c.Terms.Subject)
			w.agent.Log.Warn("a withdrawn consent's record is active, so the subject's side is asked to withdraw it again", "consent", c.ID, "error", err)
		}
		return nil // the next recheck is the retry
	})
}
