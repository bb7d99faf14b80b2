package consent

import (
	"context"
	"slices"

	"github.com/solid-dco/dco/internal/async"
	"github.com/solid-dco/dco/internal/protocol/watch"
)

// OnGrant copies data and OnRevoke erases it, so their order matters:
//
//  1. A consent's ending cancels its OnGrant, and its OnRevoke waits until that has
//     returned. Otherwise a copy could be made after the erasure.
//  2. A consent's OnGrant waits until OnRevoke has succeeded for the same subject's
//     consents that have ended. Otherwise a retried OnRevoke could erase the new copy.
//
// A job that has to wait leaves a note and returns, so that it holds no worker.
// Whatever it waited for queues it again.

const (
	// maxReadsBeforeGrant is how many of a subject's other consents, the latest first,
	// have their records read before an OnGrant.
	maxReadsBeforeGrant  = 16
	readsAtOnceForGrants = 4
)

// runAnswerCallback runs OnGrant or OnRefuse, if that is still the entry's pending
// task and this replica has claimed it.
func (c *Client) runAnswerCallback(ctx context.Context, id string) error {
	// This comes before the load, so that an ending either sees it or is seen.
	c.mu.Lock()
	c.answering[id] = false
	c.mu.Unlock()
	defer c.doneAnswering(id)

	s, err := c.load(ctx, id)
	if err != nil || s.Task != taskAnswerCallback || s.Worker != c.replicas.self {
		return err
	}
	m, err := s.receiptOrRequest()
	if err != nil {
		return err
	}
	done := true
	if s.Phase == phaseGranted {
		done, err = c.runOnGrant(ctx, s.toConsent(id, m))
	} else {
		err = c.cfg.OnRefuse(ctx, c.newPending(id, m))
	}
	if err != nil || !done {
		return err
	}
	return c.finishTask(ctx, id, taskAnswerCallback, noTask)
}

// runOnGrant runs OnGrant, unless it has to wait or the consent has ended. It reports
// whether OnGrant succeeded.
func (c *Client) runOnGrant(ctx context.Context, granted Consent) (bool, error) {
	watched := c.watchedConsent(granted.ID)
	if watched == nil {
		return false, nil
	}
	ctx, release := c.watcher.UntilEnded(ctx, watched)
	defer release()
	held, err := c.holdForEndings(ctx, watched)
	if err == nil && !held {
		c.lookForEndings(ctx, watched)
		held, err = c.holdForEndings(ctx, watched)
	}
	if err == nil && !held && granted.DelegatedBy != "" {
		err = c.confirmAdmitted(ctx, watched)
	}
	if err == nil && !held && watched.Ending() == nil {
		err = c.cfg.OnGrant(ctx, c, granted)
	}
	if held || watched.Ending() != nil { // an ending replaces the task
		return false, nil
	}
	return err == nil, err
}

// waitsForAnswerCallback reports whether the entry's OnGrant is running here. If so,
// its task is queued again when that returns.
func (c *Client) waitsForAnswerCallback(id string) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	_, running := c.answering[id]
	if running {
		c.answering[id] = true
	}
	return running
}

func (c *Client) doneAnswering(id string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.answering[id] {
		c.queueTask(id)
	}
	delete(c.answering, id)
}

// lookForEndings reads the records of the subject's other consents. The notice of a
// withdrawal can arrive with a later receipt, or after it. A failed read is ignored:
// an OnGrant that needs the Pod fails too, and is tried again.
func (c *Client) lookForEndings(ctx context.Context, granted *watch.Consent) {
	var others []*watch.Consent
	c.mu.Lock()
	for _, id := range slices.Backward(c.bySubject[granted.Terms.Subject]) {
		if other := c.consents[id]; other != nil && other != granted && len(others) < maxReadsBeforeGrant {
			others = append(others, other)
		}
	}
	c.mu.Unlock()
	_ = async.ForEach(readsAtOnceForGrants, others, func(_ int, other *watch.Consent) error {
		_ = c.watcher.ReadRecord(ctx, other, true)
		c.watcher.EndIfExpired(other)
		return nil
	})
}

// holdForEndings reports whether another consent of the subject has ended and has yet
// to be handled. If so, releaseGrants queues granted's task again after that.
func (c *Client) holdForEndings(ctx context.Context, granted *watch.Consent) (bool, error) {
	// The entries to look at, each with whether it has an ending that is not stored yet.
	suspects := map[string]bool{}
	c.mu.Lock()
	for _, id := range c.bySubject[granted.Terms.Subject] {
		other := c.consents[id]
		if _, unfinished := c.unfinished[id]; other == nil && unfinished || other != nil && other != granted && other.Ending() != nil {
			suspects[id] = other != nil
		}
	}
	c.mu.Unlock()
	for id, unstored := range suspects {
		s, err := c.load(ctx, id)
		if err != nil {
			return false, err
		}
		if s.Task == taskRevokeCallback || unstored && s.Phase == phaseGranted {
			c.holdFor(id, granted.ID)
			return true, nil
		}
	}
	return false, nil
}

// holdFor has the task of the entry waiting queued again once an ending has been handled.
func (c *Client) holdFor(ended, waiting string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if !slices.Contains(c.heldGrants[ended], waiting) {
		c.heldGrants[ended] = append(c.heldGrants[ended], waiting)
	}
	c.queueTask(ended) // it may have been handled since it was loaded
}

// releaseGrants queues the tasks that were waiting for an ending to be handled. The
// caller holds c.mu.
func (c *Client) releaseGrants(ended string) {
	for _, id := range c.heldGrants[ended] {
		c.queueTask(id)
	}
	delete(c.heldGrants, ended)
}
