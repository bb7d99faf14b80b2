package consent

import (
	"cmp"
	"context"
	"time"

	"github.com/solid-dco/dco/internal/async"
	"github.com/solid-dco/dco/internal/async/jobs"
	"github.com/solid-dco/dco/internal/protocol/watch"
)

const defaultWarnBefore = 7 * 24 * time.Hour

// A warning is how far a consent's OnExpiring has got.
type warning struct {
	Worker string `json:"worker,omitempty"` // the replica that has claimed it
	Done   bool   `json:"done,omitempty"`
}

// warningTime returns when OnExpiring is due for a consent in force, or zero if it is not to run.
//
// It waits for OnGrant. Once that is done, the first release rewrites the entry only to
// end it, and so cannot drop s.Warning and cause a second call.
func (s *state) warningTime(watched *watch.Consent, lead time.Duration) time.Time {
	end := s.Progress.Limits.Expiry(&watched.Terms)
	if s.Phase != phaseGranted || s.Task != noTask || s.OnAdmission || s.Warning.Done || s.ReplacedBy != "" || end.IsZero() {
		return time.Time{}
	}
	length := min(end.Sub(watched.Granted), end.Sub(watched.Terms.Start))
	// Without the second limit, a renewal shorter than lead would be renewed as soon as it was granted.
	return end.Add(-min(cmp.Or(lead, defaultWarnBefore), length/2))
}

// runOnExpiring is the job of dueWork.warnings. It claims the warning as claimTask does
// a task, so that only one replica gives it.
func (c *Client) runOnExpiring(ctx context.Context, id string) (next time.Time, err error) {
	s, err := c.load(ctx, id)
	watched := c.watchedConsent(id)
	if err != nil || s.Phase != phaseGranted || watched == nil {
		return next, err
	}
	if next = s.warningTime(watched, c.cfg.WarnBefore); next.IsZero() || next.After(c.agent.Now()) {
		return next, nil
	}
	if !c.replicas.mayClaim(id, s.Warning.Worker, onExpiring) {
		return next, jobs.ErrParked
	}

	// The consent may have ended unheard, as it can while no client runs.
	c.watcher.EndIfExpired(watched)
	err = c.confirmActive(ctx, watched, true)
	if watched.Ending() != nil {
		return time.Time{}, nil
	} else if err != nil {
		return next, err
	}

	if s, err = c.claimWarning(ctx, id); err != nil {
		return next, err
	}
	if s.Phase != phaseGranted || s.Warning.Worker != c.replicas.self {
		return next, jobs.ErrParked // until the change that came first is scanned
	}
	expiring, err := s.parseConsent(id)
	if err != nil {
		return next, err
	}
	expiring.Terms.End = c.watcher.Progress(watched).Limits.Expiry(&watched.Terms)
	untilEnded, release := c.watcher.UntilEnded(ctx, watched)
	defer release()
	err = c.cfg.OnExpiring(untilEnded, c, expiring)
	if watched.Ending() != nil {
		return time.Time{}, nil
	} else if err != nil {
		return next, err
	}
	return time.Time{}, c.storeWarningDone(ctx, id)
}

// claimWarning makes this replica the warning's Worker if it may, and returns the entry.
func (c *Client) claimWarning(ctx context.Context, id string) (*state, error) {
	r := &c.replicas
	return c.update(ctx, id, func(s *state) bool {
		w := &s.Warning
		if s.Phase != phaseGranted || w.Done || w.Worker == r.self || !r.mayClaim(id, w.Worker, onExpiring) {
			return false
		}
		w.Worker = r.self
		return true
	})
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
