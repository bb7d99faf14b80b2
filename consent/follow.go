package consent

import (
	"context"
	"fmt"
	"time"

	"github.com/solid-dco/dco/internal/async"
	"github.com/solid-dco/dco/internal/protocol/message"
	"github.com/solid-dco/dco/internal/protocol/watch"
)

// remembered is how long after its end a consent is loaded at start-up, so that
// a denial can name it. The store remembers it for good.
const remembered = 30 * 24 * time.Hour

// follow keeps the client's memory in step with what other replicas store.
func (c *Client) follow(ctx context.Context, revision int64) {
	for failures := 0; ; {
		err := c.store.Wait(ctx, revision)
		if err == nil {
			revision, err = c.catchUp(ctx, revision, false)
		}
		if ctx.Err() != nil {
			return
		}
		if err == nil {
			failures = 0
			continue
		}
		failures++
		c.agent.Log.Warn("following the store failed", "error", err)
		select {
		case <-time.After(async.Backoff(50*time.Millisecond, 5*time.Second, failures)):
		case <-ctx.Done():
			return
		}
	}
}

// catchUp applies the entries after a revision, and returns the last one seen.
// An unreadable entry stops a client from starting. Later it is passed over, so
// that it cannot hide the others.
func (c *Client) catchUp(ctx context.Context, revision int64, starting bool) (int64, error) {
	err := c.store.Scan(ctx, revision, func(e Entry) error {
		s, err := decodeState(e)
		if err == nil && starting && s.Phase == ended && s.Receipt != nil && c.agent.Now().Sub(s.Ending.At) < remembered {
			err = c.admit(e.Key, s)
		}
		if err == nil {
			err = c.apply(e.Key, s)
		}
		if err != nil && starting {
			return err
		} else if err != nil {
			c.agent.Log.Error("a stored entry is unreadable", "error", err)
		}
		revision = e.Revision
		return nil
	})
	return revision, err
}

// apply brings the client's memory up to a stored state. States may arrive
// twice or out of order, and an earlier one never undoes an ending.
func (c *Client) apply(id string, s *state) error {
	if s.Phase == granted {
		if err := c.admit(id, s); err != nil {
			return err
		}
	}
	var request *message.Signed
	if s.Phase == asked {
		var err error
		if request, err = s.signed(); err != nil {
			return fmt.Errorf("stored entry %s: %w", id, err)
		}
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if request != nil {
		c.file(request.Terms.Subject, id)
	}
	if s.Phase == ended {
		if held := c.consents[id]; held != nil {
			c.watcher.Settle(held, *s.Ending)
		}
		c.consents[id] = nil
	}
	if answered := c.waiters[id]; answered != nil && s.Phase != asked {
		close(answered)
		delete(c.waiters, id)
	}
	if _, owed := c.owed[id]; owed || s.Duty != none {
		c.owed[id] = struct{}{}
		c.schedule(id)
	}
	return nil
}

// admit makes a stored consent known to checks, unless it is known already.
func (c *Client) admit(id string, s *state) error {
	c.mu.Lock()
	_, known := c.consents[id]
	c.mu.Unlock()
	if known {
		return nil
	}
	chain, err := message.ParseChain(s.Receipt)
	if err != nil {
		return fmt.Errorf("stored entry %s: %w", id, err)
	}
	held := watch.NewConsent(chain)
	if held.ID != id || held.Terms.Controller != c.agent.WebID {
		return fmt.Errorf("stored entry %s holds consent %s of %s: each WebID needs its own store", id, held.ID, held.Terms.Controller)
	}
	if s.Ending != nil {
		c.watcher.Settle(held, *s.Ending)
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if _, known := c.consents[id]; !known {
		c.consents[held.ID] = held
		c.file(held.Terms.Subject, held.ID)
		for i, url := range held.Terms.Resources {
			held.Terms.Resources[i] = c.urls.keep(url)
		}
		c.watcher.Add(held)
		for _, key := range held.Terms.Resources {
			c.index.add(key, held)
		}
		for _, key := range patternRoots(held.Terms.Patterns) {
			c.index.add(key, held)
		}
	}
	return nil
}

// held returns a consent that is not known to have ended, or nil.
func (c *Client) held(id string) *watch.Consent {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.consents[id]
}
