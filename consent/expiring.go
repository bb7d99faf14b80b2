package consent

import (
	"cmp"
	"context"
	"time"

	"github.com/solid-dco/dco/internal/async"
	"github.com/solid-dco/dco/internal/async/jobs"
	"github.com/solid-dco/dco/internal/protocol/watch"
)

const (
	defaultWarnBefore = 7 * 24 * time.Hour
	// shortestWarnedOf is the length below which a consent gets no warning. That ends a
	// run of ever shorter consents with one end, each asked for in the warning of the last.
	shortestWarnedOf = 2 * time.Second
)

// A warning is how far a consent's OnExpiring has got.
type warning struct {
	Worker string `json:"worker,omitempty"` // the replica that has claimed it
	Done   bool   `json:"done,omitempty"`
}

// awaitsWarning reports whether OnExpiring is to run for the entry when its time comes.
//
// It waits for OnGrant. Once that is done, the first release rewrites the entry only to
// end it, and so cannot drop s.Warning and cause a second call.
func (s *state) awaitsWarning() bool {
	return s.Phase == phaseGranted && s.Task == noTask && !s.OnAdmission && s.ReplacedBy == "" && !s.Warning.Done
}

// warningTime returns when OnExpiring is due, or zero if it is not to run.
func (s *state) warningTime(watched *watch.Consent, lead time.Duration) time.Time {
	end := s.Progress.Limits.Expiry(&watched.Terms)
	length := min(end.Sub(watched.Granted), end.Sub(watched.Terms.Start))
	if !s.awaitsWarning() || end.IsZero() || length < shortestWarnedOf {
		return time.Time{}
	}
	// Without the second limit, a renewal shorter than lead would be renewed as soon as it was granted.
	return end.Add(-min(cmp.Or(lead, defaultWarnBefore), length/2))
}

// scheduleWarning sets when OnExpiring is due for an entry.
func (c *Client) scheduleWarning(s *state) {
	if watched := c.watchedConsent(s.key); watched != nil {
		c.due.warnings.Set(watched.ID, s.warningTime(watched, c.cfg.WarnBefore))
	} else {
		c.due.warnings.Set(s.key, time.Time{})
	}
}

// runOnExpiring is the job of dueWork.warnings. It claims the warning as claimTask does
// a task, so that only one replica gives it.
func (c *Client) runOnExpiring(ctx context.Context, id string) (next time.Time, err error) {
	s, err := c.load(ctx, id)
	watched := c.watchedConsent(id)
	if err != nil || watched == nil {
		return next, err
	}
	if next = s.warningTime(watched, c.cfg.WarnBefore); next.IsZero() || next.After(c.agent.Now()) {
		return next, nil
	}
	if !c.replicas.mayClaim(id, s.Warning.Worker, onExpiring) {
		return next, jobs.ErrParked
	}
	untilEnded, release := c.watcher.UntilEnded(ctx, watched)
	defer release()
	err = c.giveWarning(untilEnded, watched)
	switch {
	case watched.Ending() != nil:
		return time.Time{}, nil
	case err != nil:
		return next, err
	}
	return time.Time{}, c.storeWarningDone(ctx, id)
}

// giveWarning makes sure that the warning is still wanted, claims it and calls OnExpiring.
func (c *Client) giveWarning(ctx context.Context, watched *watch.Consent) error {
	// The consent may have ended or been renewed unheard, as it can while no client runs.
	c.watcher.EndIfExpired(watched)
	if err := c.confirmActive(ctx, watched, true); err != nil {
		return err
	}
	if err := c.findSuccessor(ctx, watched, ""); err != nil {
		return err
	}
	s, err := c.claimWarning(ctx, watched.ID)
	if err != nil {
		return err
	}
	expiring, err := s.parseConsent(watched.ID)
	if err != nil {
		return err
	}
	expiring.Terms.End = c.watcher.Progress(watched).Limits.Expiry(&watched.Terms)
	if isRepeat, err := c.wasWarnedOf(ctx, s.Replaces, expiring.Terms.End); isRepeat || err != nil {
		return err
	}
	if watched.Ending() != nil || c.agent.Now().After(expiring.Terms.End) {
		return jobs.ErrParked // until the ending is stored
	}
	return c.cfg.OnExpiring(ctx, c, expiring)
}

// claimWarning makes this replica the warning's Worker, and returns the entry. If another
// change came first, the error parks the job until that has been scanned.
func (c *Client) claimWarning(ctx context.Context, id string) (*state, error) {
	r := &c.replicas
	s, err := c.update(ctx, id, func(s *state) bool {
		w := &s.Warning
		if !s.awaitsWarning() || w.Worker == r.self || !r.mayClaim(id, w.Worker, onExpiring) {
			return false
		}
		w.Worker = r.self
		return true
	})
	if err == nil && (!s.awaitsWarning() || s.Warning.Worker != r.self) {
		err = jobs.ErrParked
	}
	return s, err
}

// wasWarnedOf reports whether the consent that a renewal replaces, if any, had a warning of
// an end no earlier than the renewal's. Another could only lead to the same renewal again.
func (c *Client) wasWarnedOf(ctx context.Context, replaced string, end time.Time) (bool, error) {
	if replaced == "" {
		return false, nil
	}
	s, err := c.load(ctx, replaced)
	if err != nil || s.Warning == (warning{}) { // a claim counts: the renewal may have been granted during the call
		return false, err
	}
	receipt, err := s.receiptOrRequest()
	return err == nil && !s.Progress.Limits.Expiry(&receipt.Terms).Before(end), err
}

// storeWarningDone tries until the write succeeds or ctx ends. If the job failed
// instead, a moment's outage of the store would repeat the warning.
func (c *Client) storeWarningDone(ctx context.Context, id string) error {
	for failures := 1; ; failures++ {
		_, err := c.update(ctx, id, func(s *state) bool {
			s.Warning = warning{Done: true}
			return s.Phase == phaseGranted
		})
		if err == nil || async.Sleep(ctx, async.Backoff(50*time.Millisecond, 5*time.Second, failures)) != nil {
			return err
		}
	}
}
