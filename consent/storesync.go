package consent

import (
	"context"
	"fmt"
	"time"

	"github.com/solid-dco/dco/internal/async"
	"github.com/solid-dco/dco/internal/protocol/message"
	"github.com/solid-dco/dco/internal/protocol/watch"
)

// loadStore applies every entry, and returns the last revision seen, with the IDs of
// the consents in force that have no SubjectKey. An unreadable entry is an error.
func (c *Client) loadStore(ctx context.Context) (revision int64, withoutKey []string, err error) {
	markers := map[string]bool{}
	err = c.store.Scan(ctx, 0, func(e Entry) error {
		revision = e.Revision
		s, err := decodeState(e)
		if err != nil {
			return err
		}
		if s.isMarker() && s.Task == noTask && c.watchedConsent(e.Key) == nil {
			markers[e.Key] = true // the scan may have given its earlier state too
			return nil
		}
		if s.Phase == phaseGranted && s.SubjectKey == nil {
			withoutKey = append(withoutKey, e.Key)
		}
		// A consent that ended lately is loaded so that a denial can name it, and so
		// that the watcher notices if its record is revived.
		if s.Phase == phaseEnded && s.Receipt != nil && c.agent.Now().Sub(s.Ending.At) < watch.RememberEndedFor {
			if err := c.registerConsent(e.Key, s); err != nil {
				return err
			}
		}
		return c.applyScanned(e.Key, s)
	})
	c.purge(markers)
	return revision, withoutKey, err
}

// followStore keeps the client's memory in step with what other replicas store.
func (c *Client) followStore(ctx context.Context, revision int64) {
	for fruitless := 0; ; {
		before := revision
		err := c.store.Wait(ctx, revision)
		if err == nil {
			revision, err = c.applyChanges(ctx, revision)
		}
		switch {
		case ctx.Err() != nil:
			return
		case err != nil:
			c.agent.Log.Warn("following the store failed", "error", err)
		case revision > before:
			fruitless = 0
			continue
		}
		// A store that has announced a write and then lost it, as in a failover, may
		// return from every Wait at once.
		fruitless++
		if async.Sleep(ctx, async.Backoff(50*time.Millisecond, 5*time.Second, fruitless)) != nil {
			return
		}
	}
}

// applyChanges applies each entry written after a revision, and returns the last
// revision seen. An unreadable entry is logged and skipped, so that it cannot hide
// the others.
func (c *Client) applyChanges(ctx context.Context, revision int64) (int64, error) {
	err := c.store.Scan(ctx, revision, func(e Entry) error {
		s, err := decodeState(e)
		if err == nil {
			err = c.applyScanned(e.Key, s)
		}
		if err != nil {
			c.agent.Log.Error("a stored entry is unreadable", "error", err)
		}
		revision = e.Revision
		return nil
	})
	return revision, err
}

// applyScanned is applyState for a state that comes from Scan. Those come in order,
// so their Progress can replace the one in memory.
func (c *Client) applyScanned(id string, s *state) error {
	err := c.applyState(id, s)
	if watched := c.watchedConsent(id); err == nil && watched != nil {
		c.watcher.NoteStored(watched, s.Progress)
	}
	if err == nil {
		err = c.scheduleDueWork(id, s)
	}
	return err
}

// storeProgress is the watcher's OnProgress: it queues the write to the store.
func (c *Client) storeProgress(watched *watch.Consent) {
	c.watcher.StoreWrites.Add("progress of "+watched.ID, "progress", func(ctx context.Context) error { return c.saveProgress(ctx, watched) })
}

// saveProgress writes a consent's progress to the store, unless it is there, and
// queues the reminder that it may call for.
func (c *Client) saveProgress(ctx context.Context, watched *watch.Consent) error {
	progress := c.watcher.Progress(watched)
	var chain []byte
	_, err := c.update(ctx, watched.ID, func(s *state) bool {
		if s.Phase == phaseGranted && progress.Reminded().After(s.Progress.Reminded()) {
			chain = s.Receipt
		}
		return s.setProgress(watched, progress)
	})
	if chain != nil {
		c.queueReminder(watched.ID, watched.Terms.Subject, chain)
	}
	if err == nil {
		c.watcher.NoteStored(watched, progress)
	}
	return err
}

// storeMissingKeys adds the subject's key to entries that were written without it.
// One that it cannot get is left for the next start.
func (c *Client) storeMissingKeys(ctx context.Context, ids []string) {
	const atOnce = 4
	_ = async.ForEach(atOnce, ids, func(_ int, id string) error {
		if !c.replicas.isAssigned(id) {
			return nil
		}
		if err := c.storeMissingKey(ctx, id); err != nil && ctx.Err() == nil {
			c.agent.Log.Warn("storing a subject's key failed", "consent", id, "error", err)
		}
		return nil
	})
}

func (c *Client) storeMissingKey(ctx context.Context, id string) error {
	s, err := c.load(ctx, id)
	if err != nil {
		return err
	}
	chain, err := message.ParseChain(s.Receipt)
	if err != nil {
		return err
	}
	if key := c.watcher.KeyOf(ctx, chain); key != nil {
		_, err = c.update(ctx, id, func(s *state) bool {
			s.SubjectKey = key
			return true
		})
	}
	return err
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
	if s.isRefusal() {
		if err := c.indexRefusal(id, s); err != nil {
			return err
		}
	}
	var unindexed *message.Signed // registerConsent may never see these entries
	if s.Phase == phaseAsked || s.Task == taskRevokeCallback || s.Untold {
		var err error
		if unindexed, err = s.receiptOrRequest(); err != nil {
			return fmt.Errorf("stored entry %s: %w", id, err)
		}
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if unindexed != nil {
		c.indexBySubject(unindexed.Terms.Subject, id)
	}
	if s.Phase == phaseAsked && s.Replaces != "" {
		c.noteRenewal(s.Replaces, knownRenewal{id: id})
	}
	if s.Untold {
		c.queueRelinquishment(id, unindexed.Terms.Subject)
	}
	if s.Phase == phaseEnded {
		if watched := c.consents[id]; watched != nil {
			c.watcher.MarkEnded(watched, *s.Ending)
		}
		c.consents[id] = nil
		delete(c.renewals, id)
		c.recheckIfLineEnded(id, s)
	}
	if s.isMarker() {
		c.queuePurge(id)
	}
	if answered := c.waiters[id]; answered != nil && s.Phase != phaseAsked {
		close(answered)
		delete(c.waiters, id)
	}
	if _, wasUnfinished := c.unfinished[id]; wasUnfinished || s.Task != noTask || c.heldGrants[id] != nil {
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
			if c.cfg.ForgetAfter == 0 { // an arena cannot give up one string
				watched.Terms.Resources[i] = c.urlArena.clone(url)
			}
		}
		c.watcher.Add(watched)
		for _, key := range watched.Terms.Resources {
			c.byURL.add(key, watched)
		}
		for _, key := range patternRoots(watched.Terms.Patterns) {
			c.byURL.add(key, watched)
		}
		c.watchRenewals(watched)
		if s.Replaces != "" {
			c.noteRenewal(s.Replaces, knownRenewal{id: id, granted: watched, from: watch.TakeoverTime(chain.Leaf())})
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
