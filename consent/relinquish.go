package consent

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/solid-dco/dco/internal/protocol/recordstatus"
	"github.com/solid-dco/dco/internal/protocol/watch"
	"github.com/solid-dco/dco/internal/solid/identity"
)

// relinquishBudget is how long Relinquish waits for the subject's Pod.
const relinquishBudget = 5 * time.Second

// Relinquish ends a consent from the application's side, for good. Checks deny from then
// on, on every replica, and OnRevoke runs with [revoke.Relinquished]. The subject is told,
// and their side closes access, also for those to whom the consent was passed on. If their
// Pod cannot be reached, Relinquish succeeds all the same and the client keeps trying.
//
// It gives up the whole line: any renewal of the consent, and any consent that it renews.
// A request to renew it is cancelled. For a consent that was passed on to this application,
// it ends only this application's part and what that passed on in turn.
//
// The error is [errors.ErrUnsupported] if the subject's software is too old to be told. The
// consent has ended here even so, but the Pod allows access until they withdraw it or update.
// After any other error, call it again. For a consent that has ended it does nothing.
func (c *Client) Relinquish(ctx context.Context, id string) error {
	if c.isClosed() {
		return ErrClosed
	}
	ending := watch.Ending{Cause: recordstatus.Relinquished, At: c.agent.Now().UTC()}
	for watched := c.watchedConsent(id); watched != nil; watched = watched.Successor() {
		c.watcher.End(watched, ending) // checks stop even if the store is down
	}
	given, err := c.storeRelinquished(ctx, id, ending)
	if err == nil && len(given) > 0 {
		err = c.tellAtOnce(ctx, given)
	}
	if err != nil {
		return fmt.Errorf("consent: giving up %.80s: %w", id, err)
	}
	return nil
}

// storeRelinquished ends the consents of a line that are in force, and returns their entries.
// The earliest goes first, since a renewal does not outlast its ending.
func (c *Client) storeRelinquished(ctx context.Context, id string, ending watch.Ending) (given []*state, err error) {
	s, err := c.load(ctx, id)
	switch {
	case err != nil:
		return nil, err
	case s.Phase == phaseAsked:
		return nil, fmt.Errorf("%w: it is a request, which Pending.Cancel takes back", ErrNotFound)
	case s.Phase != phaseGranted && s.Phase != phaseEnded:
		return nil, ErrNotFound
	}
	earlier, earlierErr := c.predecessors(ctx, s)
	later, laterErr := c.successors(ctx, s)
	handlerOwed, owedErr := c.isOwed(ctx, onRevoke)
	if err := errors.Join(earlierErr, laterErr, owedErr); err != nil {
		return nil, err
	}
	slices.Reverse(earlier)
	for _, member := range slices.Concat(earlier, []*state{s}, later) {
		member, err := c.update(ctx, member.key, func(s *state) bool {
			if s.Phase == phaseGranted {
				s.end(ending, handlerOwed)
			} else if !s.isRelinquished() || s.Untold {
				return false
			}
			s.Untold = true
			return true
		})
		if err != nil {
			return nil, err
		}
		if member.Untold {
			given = append(given, member)
		}
	}
	return given, nil
}

func (s *state) isRelinquished() bool {
	return s.Receipt != nil && s.Ending != nil && s.Ending.Cause == recordstatus.Relinquished
}

// tellAtOnce makes the first attempt to tell the subject, for a program that is about to
// exit, and cancels any request to renew. What fails at their Pod is tried again, and no error.
func (c *Client) tellAtOnce(ctx context.Context, given []*state) error {
	receipt, err := given[0].receiptOrRequest()
	if err != nil {
		return err
	}
	cancelled, err := c.cancelRenewals(ctx, receipt.Terms.Subject, given)
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, relinquishBudget)
	defer cancel()
	for _, id := range cancelled {
		_ = c.watcher.Cancel(ctx, id, receipt.Terms.Subject) // an answer brings another
	}
	err = c.agent.Require(ctx, receipt.Terms.Subject, identity.Relinquishment)
	if errors.Is(err, errors.ErrUnsupported) {
		return fmt.Errorf("it has ended here, but the Pod allows access until the person withdraws it: %w", err)
	}
	for _, s := range given {
		_ = c.tellRelinquished(ctx, s.key, new(watch.Attempts)) // queueRelinquishment tries again
	}
	return nil
}

// cancelRenewals stores as cancelled a subject's requests to replace any of the consents, and
// returns their IDs.
func (c *Client) cancelRenewals(ctx context.Context, subject string, consents []*state) (cancelled []string, err error) {
	requests, err := c.loadBySubject(ctx, subject, phaseAsked)
	for id, request := range requests {
		if !slices.ContainsFunc(consents, func(s *state) bool { return s.key == request.Replaces }) {
			continue
		}
		s, err := c.markCancelled(ctx, id)
		if err != nil {
			return nil, err
		}
		if s.Phase == phaseCancelled {
			cancelled = append(cancelled, id)
		}
	}
	return cancelled, err
}

// queueRelinquishment has the subject told of an entry that is Untold. That does not wait
// for OnRevoke, as the acknowledgement does. Every replica may try, and a repeat does no harm.
func (c *Client) queueRelinquishment(id, subject string) {
	var attempts watch.Attempts
	c.watcher.QueueSend("giving up "+id, subject, func(ctx context.Context) error { return c.tellRelinquished(ctx, id, &attempts) })
}

// tellRelinquished posts the relinquishment, if the entry is still Untold. If the message is
// lost or not understood, the watcher sends it again when it finds the record still active.
func (c *Client) tellRelinquished(ctx context.Context, id string, attempts *watch.Attempts) error {
	unlock, err := c.telling.Lock(ctx, id)
	if err != nil {
		return err
	}
	defer unlock()
	s, err := c.load(ctx, id)
	if err != nil || !s.Untold {
		return err
	}
	receipt, err := s.receiptOrRequest()
	if err != nil {
		return err
	}
	err = c.watcher.Attempt(ctx, id, attempts, func() error {
		err := c.watcher.Relinquish(ctx, id, receipt.Terms.Subject, receipt.Record)
		if errors.Is(err, errors.ErrUnsupported) {
			c.agent.Log.Warn("a consent was given up, and its access stays open", "consent", id, "error", err)
			return nil
		}
		return err
	})
	if err == nil {
		_, err = c.update(ctx, id, func(s *state) bool {
			s.Untold = false
			return true
		})
	}
	return err
}
