package consent

import (
	"context"
	"fmt"
	"time"

	"github.com/solid-dco/dco/internal/async"
	"github.com/solid-dco/dco/internal/protocol/message"
	"github.com/solid-dco/dco/internal/protocol/watch"
)

// loadEndedFor is how long after its end a consent is still loaded at start-up, so
// that a denial can name it. The store keeps it for good.
const loadEndedFor = 30 * 24 * time.Hour

// followStore keeps the client's memory in step with what other replicas store.
func (c *Client) followStore(ctx context.Context, revision int64) {
	for failures := 0; ; {
		err := c.store.Wait(ctx, revision)
		if err == nil {
			revision, err = c.applyChanges(ctx, revision, false)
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
		if async.Sleep(ctx, async.Backoff(50*time.Millisecond, 5*time.Second, failures)) != nil {
			return
		}
	}
}

// applyChanges calls applyState for each entry written after a revision, and returns
// the last revision seen. While the client is starting, an unreadable entry is an
// error. Later it is logged and skipped, so that it cannot hide the others.
func (c *Client) applyChanges(ctx context.Context, revision int64, starting bool) (int64, error) {
	err := c.store.Scan(ctx, revision, func(e Entry) error {
		s, err := decodeState(e)
		if err == nil && starting && s.Phase == phaseEnded && s.Receipt != nil && c.agent.Now().Sub(s.Ending.At) < loadEndedFor {
			err = c.registerConsent(e.Key, s)
		}
		if err == nil {
			err = c.applyState(e.Key, s)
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

// applyState updates the client's memory from a stored state: it registers or ends
// the consent, wakes Pending.Wait, and queues any pending task. States may arrive
// twice or out of order, and an earlier one never undoes an ending.
func (c *Client) applyState(id string, s *state) error {
	if s.Phase == phaseGranted {
		if err := c.registerConsent(id, s); err != nil {
			return err
		}
	}
	var request *message.Signed
	if s.Phase == phaseAsked {
		var err error
		if request, err = s.receiptOrRequest(); err != nil {
			return fmt.Errorf("stored entry %s: %w", id, err)
		}
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if request != nil {
		c.indexBySubject(request.Terms.Subject, id)
	}
	if s.Phase == phaseEnded {
		if watched := c.consents[id]; watched != nil {
			c.watcher.MarkEnded(watched, *s.Ending)
		}
		c.consents[id] = nil
	}
	if answered := c.waiters[id]; answered != nil && s.Phase != phaseAsked {
		close(answered)
		delete(c.waiters, id)
	}
	if _, wasUnfinished := c.unfinished[id]; wasUnfinished || s.Task != noTask {
		c.unfinished[id] = struct{}{}
		c.queueTask(id)
	}
	return nil
}

// registerConsent adds a stored consent to the watcher and to the indexes that
// checks use, unless it is known already.
func (c *Client) registerConsent(id string, s *state) error {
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
	watched := watch.NewConsent(chain)
	if watched.ID != id || watched.Terms.Controller != c.agent.WebID {
		return fmt.Errorf("stored entry %s holds consent %s of %s: each WebID needs its own store", id, watched.ID, watched.Terms.Controller)
	}
	if s.Ending != nil {
		c.watcher.MarkEnded(watched, *s.Ending)
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if _, known := c.consents[id]; !known {
		c.consents[watched.ID] = watched
		c.indexBySubject(watched.Terms.Subject, watched.ID)
		for i, url := range watched.Terms.Resources {
			watched.Terms.Resources[i] = c.urlArena.clone(url)
		}
		c.watcher.Add(watched)
		for _, key := range watched.Terms.Resources {
			c.byURL.add(key, watched)
		}
		for _, key := range patternRoots(watched.Terms.Patterns) {
			c.byURL.add(key, watched)
		}
	}
	return nil
}

// watchedConsent returns the consent with an ID, or nil if it is unknown or the
// store says that it has ended.
func (c *Client) watchedConsent(id string) *watch.Consent {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.consents[id]
}
