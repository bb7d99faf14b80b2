package consent

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/solid-dco/dco/internal/async"
	"github.com/solid-dco/dco/internal/protocol/inbox"
	"github.com/solid-dco/dco/internal/protocol/message"
	"github.com/solid-dco/dco/internal/protocol/recordstatus"
	"github.com/solid-dco/dco/internal/protocol/watch"
)

// A marker is what is left of a forgotten entry: its ID, its phase and the cause of any
// ending. No release moves on from those phases, so none can revive the consent.

// purgePause is the least time between two runs of purge, which looks at every consent.
const purgePause = time.Second

func (s *state) isMarker() bool {
	return s.Phase != phaseAbsent && s.Request == nil && s.Receipt == nil && s.key != callbacksKey
}

func (s *state) marker() *state {
	m := &state{Phase: s.Phase}
	if s.Ending != nil {
		// A notice can have any word as its cause. One that is not known counts as a withdrawal.
		m.Ending = &watch.Ending{Cause: recordstatus.Withdrawn}
		if cause := s.Ending.Cause; cause == recordstatus.Expired || cause == recordstatus.RecordGone || cause == recordstatus.Relinquished {
			m.Ending.Cause = cause
		}
	}
	return m
}

// forgottenError says why a marker's receipt cannot be added.
func (s *state) forgottenError() error {
	if s.Ending != nil {
		return denied(recordstatus.DenialFor(s.Ending.Cause), s.key)
	}
	return fmt.Errorf("request %s was %s", s.key, s.Phase)
}

// handleForgotten is handleMessage for a message about a marker. Only its ID says who may
// have sent it, so the reply goes to whoever signed it as the subject, and nothing is stored.
func (c *Client) handleForgotten(ctx context.Context, m *message.Signed, body []byte) error {
	if m.Signer() != m.Terms.Subject || m.Terms.Controller != c.agent.WebID || m.Kind != message.Receipt && m.Kind != message.Notice {
		return nil // setting it aside would keep a copy that names the person
	}
	if _, err := c.agent.Verify(ctx, body, m.Kind); err != nil {
		return inbox.JunkUnlessOutage(err)
	}
	if m.Kind == message.Notice { // whatever was owed was done before the entry was forgotten
		return c.watcher.Acknowledge(ctx, m.ID, m.Terms.Subject, m.Record, m.Cause)
	}
	// The subject's side takes the consent to be in force, as it does after a backup is restored.
	return c.watcher.Cancel(ctx, m.ID, m.Terms.Subject)
}

// queuePurge has a forgotten entry removed from this client's memory. The caller holds c.mu.
func (c *Client) queuePurge(id string) {
	c.unpurged[id] = true
	c.watcher.StoreWrites.Add("forgotten entries", "forgotten", func(ctx context.Context) error {
		c.mu.Lock()
		ids := c.unpurged
		c.unpurged = map[string]bool{}
		c.mu.Unlock()
		c.purge(ids)
		_ = async.Sleep(ctx, purgePause)
		return nil
	})
}

// purge removes forgotten entries from every index and cache. Only an ID in c.consents
// stays, so that a state that was read earlier cannot register the consent again.
func (c *Client) purge(ids map[string]bool) {
	if len(ids) == 0 {
		return
	}
	c.mu.Lock()
	deleteFromLists(c.bySubject, func(id string) bool { return ids[id] })
	deleteFromLists(c.refusals, func(id string) bool { return ids[id] })
	deleteFromLists(c.renewals, func(r knownRenewal) bool { return ids[r.id] })
	c.mu.Unlock()

	isForgotten := func(watched *watch.Consent) bool { return ids[watched.ID] }
	c.byURL.deleteFunc(isForgotten)
	c.ownedContainers.deleteFunc(isForgotten)
	c.headers.clear()
	c.watcher.Forget(isForgotten)
}

// deleteFromLists removes the values for which del is true, and each key that has none left.
func deleteFromLists[V any](lists map[string][]V, del func(V) bool) {
	for key, list := range lists {
		if kept := slices.DeleteFunc(list, del); len(kept) == 0 {
			delete(lists, key)
		} else if len(kept) < len(list) {
			lists[key] = kept
		}
	}
}
