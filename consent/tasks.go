package consent

import (
	"cmp"
	"context"

	"github.com/solid-dco/dco/internal/protocol/watch"
)

// An entry in the store has at most one pending task: see [task].
//
//  1. A task is stored in the same write as the change of phase that causes it.
//  2. Every replica sees that write, and calls queueTask.
//  3. One replica wins claimTask, by storing its name as the entry's Worker.
//  4. It runs the task, and only then stores the next one with finishTask. A crash
//     repeats a task and never skips one, so an acknowledgement always follows a
//     successful OnRevoke.

// storeEnding is the watcher's OnEnded: it queues the write of the ending to the
// store. Checks deny already. The write has a queue of its own, so that a slow
// OnGrant cannot delay it.
func (c *Client) storeEnding(watched *watch.Consent) {
	c.watcher.StoreWrites.Add(watched.ID, "", func(ctx context.Context) error {
		_, err := c.update(ctx, watched.ID, func(s *state) bool {
			if s.Phase != phaseGranted {
				return false
			}
			s.end(*watched.Ending())
			return true
		})
		return err
	})
}

// queueTask queues the entry's pending callback or acknowledgement. Each entry has
// its own lane, so slow callbacks delay others only once they fill the whole pool.
func (c *Client) queueTask(id string) {
	c.watcher.Callbacks.Add(id, id, func(ctx context.Context) error { return c.runTask(ctx, id) })
}

// runTask runs the entry's pending task, if it has one and this replica can claim
// it. After an error the queue calls it again.
func (c *Client) runTask(ctx context.Context, id string) error {
	s, err := c.claimTask(ctx, id)
	if err != nil || s == nil {
		return err
	}
	m, err := s.receiptOrRequest()
	if err != nil {
		return err
	}
	if s.Task == taskAcknowledge {
		c.watcher.QueueSend(id, m.Terms.Subject, func(ctx context.Context) error {
			return c.sendAcknowledgement(ctx, id, m.Terms.Subject, cmp.Or(m.Record, s.Record))
		})
		return nil
	}
	next := noTask
	switch {
	case s.Task == taskRevokeCallback:
		next = taskAcknowledge
		if c.cfg.OnRevoke != nil {
			err = c.cfg.OnRevoke(ctx, *s.endEvent(id, m))
		}
	case s.Phase == phaseGranted && c.cfg.OnGrant != nil:
		err = c.cfg.OnGrant(ctx, c, s.toConsent(id, m))
	case s.Phase == phaseRefused && c.cfg.OnRefuse != nil:
		err = c.cfg.OnRefuse(ctx, c.newPending(id, m))
	}
	if err != nil {
		return err
	}
	return c.finishTask(ctx, id, s.Task, next)
}

// sendAcknowledgement tells the subject that the ending has been handled, if that
// is still the entry's pending task.
func (c *Client) sendAcknowledgement(ctx context.Context, id, subject, record string) error {
	s, err := c.load(ctx, id)
	if err != nil || s.Task != taskAcknowledge {
		return err
	}
	if err := c.watcher.Acknowledge(ctx, id, subject, record, s.Ending.Cause); err != nil {
		return err
	}
	return c.finishTask(ctx, id, taskAcknowledge, noTask)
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
			s.Worker = ""
		}
		return true
	})
	return err
}

// claimTask makes this replica the Worker of the entry's pending task, and returns
// the entry. It returns nil if there is no task, or if another replica should run it.
func (c *Client) claimTask(ctx context.Context, id string) (*state, error) {
	s, err := c.load(ctx, id)
	if err != nil {
		return nil, err
	}
	c.mu.Lock()
	if s.Task == noTask {
		delete(c.unfinished, id) // a newer task runs this job again, which puts it back
	} else {
		c.unfinished[id] = struct{}{}
	}
	c.mu.Unlock()
	if s.Task == noTask {
		return nil, nil
	}
	r := &c.replicas
	if s.Worker != r.self && r.mayClaim(id, s.Worker) {
		s, err = c.update(ctx, id, func(s *state) bool {
			claimed := s.Task != noTask && r.mayClaim(id, s.Worker)
			if claimed {
				s.Worker = r.self
			}
			return claimed
		})
	}
	if err != nil || s.Worker != r.self {
		return nil, err
	}
	return s, nil
}
