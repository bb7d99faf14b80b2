package consent

import (
	"cmp"
	"context"

	"github.com/solid-dco/dco/internal/watch"
)

// ended is told by the watcher that a consent is over. Checks already deny;
// storing that is a job of its own, so that a slow OnGrant cannot delay it.
func (c *Client) ended(held *watch.Consent) {
	c.watcher.Jobs.Add(held.ID+" (ending)", "endings", func(ctx context.Context) error {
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
	c.watcher.Jobs.Add(id, id, func(ctx context.Context) error { return c.serve(ctx, id) })
}

// serve does an entry's next duty, if it is this replica's. A duty is stored as
// done only after it is done, so a crash repeats it. Storing it schedules the next.
func (c *Client) serve(ctx context.Context, id string) error {
	s, err := c.claim(ctx, id)
	if err != nil || s == nil {
		return err
	}
	next, err := c.perform(ctx, id, s)
	if err != nil {
		return err
	}
	_, err = c.update(ctx, id, func(now *state) bool {
		if now.Duty != s.Duty {
			return false // the consent ended during OnGrant
		}
		if now.Duty = next; next == none {
			now.Worker = ""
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

// perform does one duty, and returns the one that follows.
func (c *Client) perform(ctx context.Context, id string, s *state) (duty, error) {
	m, err := s.signed()
	if err != nil {
		return s.Duty, err
	}
	switch {
	case s.Duty == acknowledge:
		return none, c.watcher.Acknowledge(ctx, id, m.Terms.Subject, cmp.Or(m.Record, s.Record), s.Ending.Cause)
	case s.Duty == handle && c.cfg.OnRevoke != nil:
		return acknowledge, c.cfg.OnRevoke(ctx, *s.event(id, m))
	case s.Duty == handle:
		return acknowledge, nil
	case s.Phase == granted && c.cfg.OnGrant != nil:
		return none, c.cfg.OnGrant(ctx, s.consent(id, m))
	case s.Phase == refused && c.cfg.OnRefuse != nil:
		return none, c.cfg.OnRefuse(ctx, c.pending(id, m))
	}
	return none, nil
}
