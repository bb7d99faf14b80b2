package consent

import (
	"bytes"
	"context"
	"errors"
	"fmt"

	"github.com/solid-dco/dco/internal/async/jobs"
	"github.com/solid-dco/dco/internal/protocol/inbox"
	"github.com/solid-dco/dco/internal/protocol/message"
	"github.com/solid-dco/dco/internal/protocol/watch"
	"github.com/solid-dco/dco/internal/solid/identity"
)

// A consent that is passed on reaches its recipient in these steps:
//
//  1. A client with AcceptDelegation says so in its profile, where senders look, and in
//     its store, where its other clients do.
//  2. handleChain takes a chain from the inbox if AcceptDelegation agrees. Its entry has
//     no task yet, only the note OnAdmission.
//  3. The subject's side admits the recipient by letting it read the record. It then posts
//     the chain again, which has the record read at once. Polls find out otherwise.
//  4. The write that stores the admission also makes OnGrant the entry's task: see
//     setProgress. From there it is like any other OnGrant, but for confirmAdmitted.

// features returns what the application's profile is to list.
func (cfg *Config) features() identity.Features {
	if cfg.AcceptDelegation == nil {
		return 0
	}
	return identity.Delegations
}

// registerOptIn stores that the application receives delegations, or tells senders that
// it has stopped. A client with no callbacks may be a script beside a service that does
// receive them, so it changes nothing if the store says so.
func (c *Client) registerOptIn(ctx context.Context) error {
	if c.cfg.AcceptDelegation != nil {
		_, err := c.update(ctx, callbacksKey, func(s *state) bool {
			changed := !s.OptedIn
			s.Phase, s.OptedIn = phaseRefused, true
			return changed
		})
		return err
	}
	optedIn, err := c.hasOptedIn(ctx)
	if err != nil || optedIn && len(c.cfg.callbacks()) == 0 {
		return err
	}
	if err := c.agent.Unlist(ctx, identity.Delegations); err != nil {
		c.agent.Log.Warn("the profile still says that the application receives delegations", "error", err)
	}
	return nil
}

// hasOptedIn reports whether this client has AcceptDelegation, or any client of the store has had it.
func (c *Client) hasOptedIn(ctx context.Context) (bool, error) {
	if c.cfg.AcceptDelegation != nil {
		return true, nil
	}
	s, err := c.load(ctx, callbacksKey)
	return err == nil && s.OptedIn, err
}

// isOwedOnAdmission reports whether a new entry for a chain is to have OnAdmission.
func (c *Client) isOwedOnAdmission(ctx context.Context, chain message.Chain) (bool, error) {
	if len(chain) == 1 {
		return false, nil
	}
	optedIn, err := c.hasOptedIn(ctx)
	if !optedIn {
		return false, err
	}
	return c.isOwed(ctx, onGrant)
}

// handleChainOrMessage is the inbox.Handler. A chain is a JSON array, and any other message an object.
func (c *Client) handleChainOrMessage(ctx context.Context, url string, body []byte) error {
	if bytes.HasPrefix(bytes.TrimSpace(body), []byte("[")) {
		return c.handleChain(ctx, body)
	}
	return c.handleMessage(ctx, url, body)
}

// handleChain is handleMessage for a chain of receipts.
func (c *Client) handleChain(ctx context.Context, body []byte) error {
	chain, err := message.ParseChain(body)
	if err != nil {
		return inbox.JunkUnlessOutage(err)
	}
	leaf := chain.Leaf()
	if len(chain) == 1 || leaf.Terms.Controller != c.agent.WebID {
		return inbox.Junk("the chain of %s passes nothing on to this application", leaf.ID)
	}
	s, err := c.load(ctx, leaf.ID)
	if err == nil && s.Phase == phaseAbsent {
		s, err = c.acceptChain(ctx, chain, body)
	}
	if err != nil {
		return err
	}
	if s.Phase == phaseEnded || s.isMarker() {
		return nil
	}
	stored, err := s.receiptOrRequest()
	if err != nil || stored.Digest() != leaf.Digest() {
		return inbox.Junk("another request or receipt already has the ID %s", leaf.ID)
	}
	if err := c.applyState(leaf.ID, s); err != nil || s.Progress.Admitted {
		return err
	}
	return c.lookForAdmission(ctx, leaf.ID)
}

// acceptChain stores a new chain from the inbox, if the application wants it and it
// verifies. Nothing is fetched for a chain that it does not want, and only the sender's
// profile until the sender's signature has been checked.
func (c *Client) acceptChain(ctx context.Context, chain message.Chain, body []byte) (*state, error) {
	if err := c.askToAccept(ctx, chain); err != nil {
		return nil, err
	}
	if err := chain.VerifyLeaf(ctx, c.agent.Directory); err != nil {
		return nil, inbox.JunkUnlessOutage(err)
	}
	chain, err := c.agent.VerifyChainToSelf(ctx, body)
	switch {
	case errors.Is(err, identity.ErrUnknownKey), errors.Is(err, identity.ErrNotOwner):
		return nil, err // the subject's set-up may be damaged for a while, and nobody sends a chain again
	case err != nil:
		return nil, inbox.JunkUnlessOutage(err)
	}
	return c.storeIfNew(ctx, chain, body)
}

// askToAccept returns nil if AcceptDelegation takes a chain, and otherwise the error for
// the inbox. A panic is an error too, since anyone can choose the arguments.
func (c *Client) askToAccept(ctx context.Context, chain message.Chain) (err error) {
	id, from := chain.Leaf().ID, chain.Leaf().DelegatedBy
	if c.cfg.AcceptDelegation == nil {
		optedIn, err := c.hasOptedIn(ctx)
		switch {
		case err != nil:
			return err
		case optedIn:
			return fmt.Errorf("delegation %s waits for a client that has Config.AcceptDelegation", id)
		}
		return inbox.Junk("%s passed %s on, and this application has no Config.AcceptDelegation", from, id)
	}
	defer func() {
		if r := recover(); r != nil {
			err = fmt.Errorf("Config.AcceptDelegation panicked on %s: %v", id, r)
		}
	}()
	if !c.cfg.AcceptDelegation(from, chain.LeafTerms()) {
		return inbox.Junk("Config.AcceptDelegation declined %s from %s", id, from)
	}
	return nil
}

// lookForAdmission reads a delegated consent's record, and stores what that shows.
func (c *Client) lookForAdmission(ctx context.Context, id string) error {
	watched := c.watchedConsent(id)
	if watched == nil {
		return nil
	}
	quick, cancel := context.WithTimeout(ctx, watch.KeyLookupTimeout)
	defer cancel()
	if err := c.confirmActive(quick, watched, true); !errors.Is(err, ErrDenied) {
		watched.MarkUsed() // a first use is likely to follow, and a failed read is soon made again
	}
	return c.saveProgress(ctx, watched)
}

// setProgress puts a consent's progress in its entry, and reports whether that changed.
// An admission is never undone, as by a replica that has yet to see it.
func (s *state) setProgress(watched *watch.Consent, progress watch.Progress) bool {
	progress.Admitted = progress.Admitted || s.Progress.Admitted
	announces := s.OnAdmission && progress.Admitted && watched.Ending() == nil
	if s.Phase != phaseGranted || s.Progress.Equal(progress) && !announces {
		return false
	}
	s.Progress = progress
	if announces {
		s.OnAdmission, s.Task = false, taskAnswerCallback
	}
	return true
}

// confirmAdmitted returns nil if a delegated consent's record shows it to be in force. That
// the record can be read is not enough: the subject's side admits a recipient to a withdrawn
// consent too, and may since have ruled the delegation out.
func (c *Client) confirmAdmitted(ctx context.Context, watched *watch.Consent) error {
	err := c.confirmActive(ctx, watched, false)
	c.watcher.EndIfExpired(watched)
	if errors.Is(err, ErrDenied) {
		return jobs.ErrNotDue
	}
	return err
}
