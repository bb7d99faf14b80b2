package consent

import (
	"cmp"
	"context"

	"github.com/solid-dco/dco/internal/protocol/watch"
)

// ended is told by the watcher that a consent is over. Checks already deny;
// storing that is a job of its own, so that a slow OnGrant cannot delay it.
func (c *Client) ended(held *watch.Consent) {
	c.watcher.Chores.Add(held.ID, "", func(ctx context.Context) error {
		_, err := c.update(ctx, held.ID, func(s *state) bool {
			if s.Phase != granted {
				return false
			}
			s.end(*held.Ending())
			return true
		})
		return err
	})
}

// schedule has an entry's duties done. Each has a lane to itself, so slow
// callbacks hold others up only once they fill the whole pool.
func (c *Client) schedule(id string) {
	c.watcher.Callbacks.Add(id, id, func(ctx context.Context) error { return c.serve(ctx, id) })
}

// serve does an entry's next duty, if it is this replica's.
func (c *Client) serve(ctx context.Context, id string) error {
	s, err := c.claim(ctx, id)
	if err != nil || s == nil {
		return err
	}
	m, err := s.signed()
	if err != nil {
		return err
	}
	if s.Duty == acknowledge {
		c.watcher.Tell(id, m.Terms.Subject, func(ctx context.Context) error {
			return c.acknowledge(ctx, id, m.Terms.Subject, cmp.Or(m.Record, s.Record))
		})
		return nil
	}
	next := none
	switch {
	case s.Duty == handle:
		if next = acknowledge; c.cfg.OnRevoke != nil {
			err = c.cfg.OnRevoke(ctx, *s.event(id, m))
		}
	case s.Phase == granted && c.cfg.OnGrant != nil:
		err = c.cfg.OnGrant(ctx, c, s.consent(id, m))
	case s.Phase == refused && c.cfg.OnRefuse != nil:
		err = c.cfg.OnRefuse(ctx, c.pending(id, m))
	}
	if err != nil {
		return err
	}
	return c.advance(ctx, id, s.Duty, next)
}

func (c *Client) acknowledge(ctx context.Context, id, subject, record string) error {
	s, err := c.load(ctx, id)
	if err != nil || s.Duty != acknowledge {
		return err
	}
	if err := c.watcher.Acknowledge(ctx, id, subject, record, s.Ending.Cause); err != nil {
		return err
	}
	return c.advance(ctx, id, acknowledge, none)
}

// advance stores a duty as done, which schedules the next. That comes after the
// duty itself, so a crash repeats it.
func (c *Client) advance(ctx context.Context, id string, done, next duty) error {
	_, err := c.update(ctx, id, func(s *state) bool {
		if s.Duty != done {
			return false // the consent ended during OnGrant, say
		}
		if s.Duty = next; next == none {
			s.Worker = ""
		}
		return true
	})
	return err
}

// claim returns an entry whose duty this replica has taken on, or nil.
func (c *Client) claim(ctx context.Context, id string) (*state, error) {
	s, err := c.load(ctx, id)
	if err != nil {
		return nil, err
	}
	c.mu.Lock()
	if c.owed[id] = struct{}{}; s.Duty == none {
		delete(c.owed, id) // a newer duty runs this job again, which puts it back
	}
	c.mu.Unlock()
	if s.Duty == none {
		return nil, nil
	}
	r := &c.replicas
	if s.Worker != r.self && r.may(id, s.Worker) {
		s, err = c.update(ctx, id, func(s *state) bool {
			take := s.Duty != none && r.may(id, s.Worker)
			if take {
				s.Worker = r.self
			}
			return take
		})
	}
	if err != nil || s.Worker != r.self {
		return nil, err
	}
	return s, nil
}
