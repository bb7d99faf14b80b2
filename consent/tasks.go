package consent

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/solid-dco/dco/internal/protocol/watch"
)

// An entry in the store has at most one pending task: see [task].
//
//  1. A task is stored in the same write as the change of phase that causes it. A
//     callback is stored as a task only if it is owed: see isOwed.
//  2. Every replica sees that write, and calls queueTask.
//  3. One replica that has the callback wins claimTask, by storing its name as the
//     entry's Worker. If none has, the task waits.
//  4. It runs the task, and only then stores the next one with finishTask. A crash
//     repeats a task and never skips one, so an acknowledgement always follows a
//     successful OnRevoke.

// storeEnding is the watcher's OnEnded: it queues the write of the ending to the
// store. Checks deny already. The write has a queue of its own, so that a slow
// callback cannot delay it.
func (c *Client) storeEnding(watched *watch.Consent) {
	c.watcher.StoreWrites.Add(watched.ID, "", func(ctx context.Context) error {
		handlerOwed, err := c.isOwed(ctx, onRevoke)
		if err != nil {
			return err
		}
		_, err = c.update(ctx, watched.ID, func(s *state) bool {
			if s.Phase != phaseGranted {
				return false
			}
			s.end(*watched.Ending(), handlerOwed)
			return true
		})
		return err
	})
}

// queueTask queues the entry's pending callback or acknowledgement. Each entry has
// its own lane, so slow handlers delay others only once they fill the whole pool.
func (c *Client) queueTask(id string) {
	c.watcher.Handlers.Add(id, id, func(ctx context.Context) error { return c.runTask(ctx, id) })
}

// runTask claims the entry's pending task, if it can. It runs OnRevoke itself, and
// passes any other task to the queue for its kind. After an error it is called again.
func (c *Client) runTask(ctx context.Context, id string) error {
	s, err := c.claimTask(ctx, id)
	if err != nil || s == nil {
		return err
	}
	if s.Task == taskAnswerCallback {
		c.watcher.Answers.Add(id, id, func(ctx context.Context) error { return c.runAnswerCallback(ctx, id) })
		return nil
	}
	m, err := s.receiptOrRequest()
	if err != nil {
		return err
	}
	renewal, ready, err := c.settleLine(ctx, s, m)
	if ready && renewal != nil {
		err = c.passRetentionBack(ctx, s, renewal)
	}
	if !ready || err != nil {
		return err
	}
	if s.Task == taskAcknowledge {
		var attempts watch.Attempts
		c.watcher.QueueSend(id, m.Terms.Subject, func(ctx context.Context) error {
			return c.sendAcknowledgement(ctx, id, m.Terms.Subject, cmp.Or(m.Record, s.Record), s.Ending.Cause, &attempts)
		})
		return nil
	}
	err = c.runOnRevoke(ctx, s, m, renewal)
	if err != nil {
		return err
	}
	return c.finishTask(ctx, id, taskRevokeCallback, taskAcknowledge)
}

// sendAcknowledgement tells the subject that the ending has been handled, if that
// is still the entry's pending task. It stores the time of the first failure, so that
// a client that seldom runs gives up when any other would.
func (c *Client) sendAcknowledgement(ctx context.Context, id, subject, record, cause string, attempts *watch.Attempts) error {
	s, err := c.load(ctx, id)
	if err != nil || s.Task != taskAcknowledge || s.Ending.Cause != cause { // its line may have ended since
		return err
	}
	attempts.FailingSince = s.FailingSince
	err = c.watcher.Attempt(ctx, id, attempts, func() error {
		return c.watcher.Acknowledge(ctx, id, subject, record, cause)
	})
	if err == nil {
		return c.finishTask(ctx, id, taskAcknowledge, noTask)
	}
	if attempts.FailingSince.Equal(s.FailingSince) {
		return err
	}
	_, storeErr := c.update(ctx, id, func(s *state) bool {
		s.FailingSince = attempts.FailingSince.UTC()
		return s.Task == taskAcknowledge
	})
	return errors.Join(err, storeErr)
}

// finishTask replaces the entry's task done with next, which update then queues.
// It changes nothing if the entry has been given another task meanwhile.
func (c *Client) finishTask(ctx context.Context, id string, done, next task) error {
	_, err := c.update(ctx, id, func(s *state) bool {
		if s.Task != done {
			return false // the consent ended during OnGrant, say
		}
		s.Task = next
		if next == noTask {
			s.Worker, s.FailingSince, s.Untold = "", time.Time{}, false // an acknowledgement tells the subject too
		}
		if done == taskAcknowledge && s.Finished.IsZero() {
			s.Finished = c.agent.Now().UTC()
		}
		return true
	})
	return err
}

// claimTask makes this replica the Worker of the entry's pending task, and returns
// the entry. It returns nil if there is no task, or if this replica is not to run it now.
func (c *Client) claimTask(ctx context.Context, id string) (*state, error) {
	s, err := c.load(ctx, id)
	if err != nil {
		return nil, err
	}
	c.noteTask(id, s)
	if s.Task == noTask || s.Phase == phaseEnded && c.waitsForAnswerCallback(id) {
		return nil, nil
	}
	r, loaded := &c.replicas, s.Task
	if s.Worker == "" && r.aliveNames() != nil && r.assignee(id, s.need()) == "" {
		c.agent.Log.Warn("work is waiting for a client that has the callback", "consent", id, "callback", s.callback())
	}
	// A replica gives up its claim when the next task needs a callback that it lacks.
	mustChange := func(s *state) bool {
		return s.Task == loaded && (s.Worker == r.self) != r.mayClaim(id, s.Worker, s.need())
	}
	if mustChange(s) {
		s, err = c.update(ctx, id, func(s *state) bool {
			if !mustChange(s) {
				return false
			}
			if s.Worker == r.self {
				s.Worker = ""
			} else {
				s.Worker = r.self
			}
			return true
		})
	}
	if err != nil || s.Worker != r.self || s.Task != loaded { // update has queued any newer task
		return nil, err
	}
	return s, nil
}

// noteTask updates c.unfinished and c.heldGrants from an entry that has just been loaded.
func (c *Client) noteTask(id string, s *state) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if s.Task == noTask {
		delete(c.unfinished, id) // a newer task runs this job again, which puts it back
	} else {
		c.unfinished[id] = struct{}{}
	}
	if s.Phase == phaseEnded && s.Task != taskRevokeCallback {
		c.releaseGrants(id)
	}
}
