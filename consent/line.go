package consent

import (
	"context"
	"slices"
	"time"

	"github.com/solid-dco/dco/internal/protocol/message"
	"github.com/solid-dco/dco/internal/protocol/recordstatus"
	"github.com/solid-dco/dco/internal/protocol/watch"
	"github.com/solid-dco/dco/revoke"
)

// A line is a consent and its renewals, whose entries are linked by Replaces and ReplacedBy.
// A replaced consent's copies live on under the last of them, so it ends twice:
//
//  1. As replaced. Its task is OnRevoke, which is called only if the renewal covers less.
//  2. When the line ends. Its Ending becomes the line's, and its tasks start again.
//
// A store has no transactions. So before each task of an ended entry, settleLine reads the
// line and stores what is missing. Whichever entry has a task left thus finishes the work
// of the others, and none is acknowledged until all their handlers have succeeded.

// receiptWait is how long an outage can keep an ended renewal waiting for its receipt.
const receiptWait = 7 * 24 * time.Hour

func (s *state) isInLine() bool { return s.Replaces != "" || s.ReplacedBy != "" }

// lineGoesOn reports whether the consent has been replaced, and its line has not ended.
// Its entry is still needed then, and its copies may still be held.
func (s *state) lineGoesOn() bool { return s.ReplacedBy != "" && s.isReplaced() }

func (s *state) isReplaced() bool { return s.Ending != nil && s.Ending.Cause == recordstatus.Replaced }

// endsSuccessors reports whether the consent has ended in a way that its renewals share.
func (s *state) endsSuccessors() bool { return s.Ending != nil && s.Ending.EndsSuccessors() }

// predecessors returns the entries of the consents that s has replaced or is to, latest first.
func (c *Client) predecessors(ctx context.Context, s *state) (line []*state, err error) {
	for s.Replaces != "" {
		previous, err := c.load(ctx, s.Replaces)
		if err != nil || previous.ReplacedBy != s.key || includes(line, previous) {
			return line, err
		}
		line, s = append(line, previous), previous
	}
	return line, nil
}

// successors returns the entries of the renewals of s, earliest first.
func (c *Client) successors(ctx context.Context, s *state) (line []*state, err error) {
	for s.ReplacedBy != "" {
		next, err := c.load(ctx, s.ReplacedBy)
		if err != nil || includes(line, next) {
			return line, err
		}
		line, s = append(line, next), next
	}
	return line, nil
}

// includes stops a walk round the links of a damaged store.
func includes(line []*state, s *state) bool {
	return slices.ContainsFunc(line, func(other *state) bool { return other.key == s.key })
}

// settleLine prepares the task of an entry that has ended. It reports whether the task can
// run now; if not, it is queued again when it can. If the line goes on, renewal is the
// receipt of the consent that is in force.
func (c *Client) settleLine(ctx context.Context, s *state, m *message.Signed) (renewal *message.Signed, ready bool, err error) {
	if s.isReplaced() && m.DelegatedBy == "" {
		renewal, ending, err := c.followLine(ctx, s)
		if err == nil && renewal == nil {
			_, err = c.endInLine(ctx, s.key, ending, (*state).isReplaced)
		}
		return renewal, renewal != nil, err
	}
	if s.Receipt == nil && s.Replaces != "" { // only the receipt says whether it replaced anything
		err := c.fetchReceipt(ctx, s.key, s, s.Record)
		if err != nil && s.Task == taskAcknowledge && c.agent.Now().Sub(s.Ending.At) < receiptWait {
			return nil, false, err
		}
		if s.Task == taskAcknowledge { // with no receipt it has no line, so any of the subject's endings may be in it
			unlinked := &watch.Consent{ID: s.key, Terms: m.Terms}
			c.lookForEndings(ctx, unlinked)
			if held, err := c.holdForEndings(ctx, unlinked); held || err != nil {
				return nil, false, err
			}
		}
	}
	others, err := c.predecessors(ctx, s)
	if err == nil && s.endsSuccessors() {
		var later []*state
		later, err = c.successors(ctx, s)
		others = append(others, later...)
	}
	if err != nil {
		return nil, false, err
	}
	ready = true
	for _, other := range others {
		// Even an update that stores nothing queues the other's task, which would queue this one again.
		if other.canTakeLineEnding() {
			if other, err = c.endInLine(ctx, other.key, *s.Ending, (*state).canTakeLineEnding); err != nil {
				return nil, false, err
			}
		}
		if other.Task == taskRevokeCallback && s.Task == taskAcknowledge {
			c.holdFor(other.key, s.key)
			ready = false
		}
	}
	return nil, ready, nil
}

// followLine returns the receipt under which a replaced consent's line goes on, or else
// how the line has ended.
func (c *Client) followLine(ctx context.Context, s *state) (*message.Signed, watch.Ending, error) {
	later, err := c.successors(ctx, s)
	if err != nil {
		return nil, watch.Ending{}, err
	}
	for _, next := range later {
		switch {
		case next.Phase == phaseGranted:
			receipt, err := next.receiptOrRequest()
			return receipt, watch.Ending{}, err
		case next.Phase == phaseCancelled: // the grant crossed that, and the subject's side withdraws it
			return nil, watch.Ending{Cause: recordstatus.Withdrawn, At: s.Ending.At}, nil
		case next.Phase == phaseEnded && !next.isReplaced():
			return nil, *next.Ending, nil
		}
	}
	// The renewal's record is gone, or gave no receipt that could be accepted.
	return nil, watch.Ending{Cause: recordstatus.RecordGone, At: s.Ending.At}, nil
}

// canTakeLineEnding reports whether another entry's task may give this one the line's ending.
// One whose OnRevoke may be running takes it in its own next task.
func (s *state) canTakeLineEnding() bool {
	return s.Phase == phaseGranted || s.isReplaced() && s.Task != taskRevokeCallback
}

// endInLine gives an entry its line's ending, if it meets a condition.
func (c *Client) endInLine(ctx context.Context, id string, ending watch.Ending, condition func(*state) bool) (*state, error) {
	handlerOwed, err := c.isOwed(ctx, onRevoke)
	if err != nil {
		return nil, err
	}
	return c.update(ctx, id, func(s *state) bool {
		if !condition(s) {
			return false
		}
		s.end(ending, handlerOwed)
		s.FailingSince, s.Finished = time.Time{}, time.Time{}
		return true
	})
}

// recheckIfLineEnded gives a replaced consent to the watcher again when it takes its line's
// ending, since a backup from before the renewal would revive it. The caller holds c.mu.
func (c *Client) recheckIfLineEnded(id string, s *state) {
	if s.lineGoesOn() {
		c.carriedOn[id] = true
		return
	}
	if !c.carriedOn[id] {
		return
	}
	delete(c.carriedOn, id)
	if chain, err := message.ParseChain(s.Receipt); err == nil { // a marker has none
		ended := watch.NewConsent(chain)
		c.watcher.MarkEnded(ended, *s.Ending)
		c.watcher.Add(ended)
	}
}

// runOnRevoke tells the handler of an entry's ending. If a renewal carries the line on, it
// tells it instead of each consent in the line that covered more.
func (c *Client) runOnRevoke(ctx context.Context, s *state, m, renewal *message.Signed) error {
	if renewal == nil {
		return c.cfg.OnRevoke(ctx, *s.endEvent(s.key, m))
	}
	if watch.Covers(renewal.Terms, m.Terms) {
		return nil // and what only earlier ones covered went when they were replaced
	}
	earlier, err := c.predecessors(ctx, s)
	if err != nil {
		return err
	}
	for _, replaced := range append([]*state{s}, earlier...) {
		m, err := replaced.receiptOrRequest()
		if err == nil && replaced.lineGoesOn() && !watch.Covers(renewal.Terms, m.Terms) {
			err = c.cfg.OnRevoke(ctx, revoke.Event{
				ID: m.ID, Subject: m.Terms.Subject, Terms: m.Terms,
				Cause: revoke.Replaced, At: watch.TakeoverTime(renewal), StillAllowed: renewal.Terms,
			})
		}
		if err != nil {
			return err
		}
	}
	return nil
}
