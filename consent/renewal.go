package consent

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/solid-dco/dco/internal/protocol/message"
	"github.com/solid-dco/dco/internal/protocol/recordstatus"
	"github.com/solid-dco/dco/internal/protocol/watch"
	"github.com/solid-dco/dco/internal/solid/identity"
)

// How a renewal takes over, in this order:
//
//  1. Its request is stored with Replaces. Every replica then tells its watcher to expect it.
//  2. Its receipt comes to the inbox, or findSuccessor fetches it. linkToPredecessor stores
//     ReplacedBy in the earlier entry, and only then is the receipt stored.
//  3. Every replica registers the renewal, and only then sets it as the earlier consent's
//     successor. The watcher ends that as replaced when the renewal starts.
//
// What the handler is told, then and later, is in line.go.

// Replaces makes the request a renewal of the consent with an ID, which the same person
// must have given to this application. It must state all its terms: none is carried over.
//
// The person is shown what changes. If they refuse, the earlier consent stands. If they
// grant, it ends when the renewal starts, with no gap in between. OnRevoke then runs only
// if the renewal covers less: see [revoke.Replaced]. It ends altogether for those to whom
// it was passed on, and the renewal can be passed on afresh.
//
// If the earlier consent ends before the person answers, what they grant replaces nothing.
// [Client.Ask] fails with [ErrNotFound] if there is no such consent, with [ErrDenied] if it
// has already ended other than by expiry, and with [errors.ErrUnsupported] if the person's
// software is too old.
func (b *Builder) Replaces(id string) *Builder {
	switch {
	case id == "":
		b.errs = append(b.errs, errors.New("Replaces was given no ID"))
	case b.replaces != "" && b.replaces != id:
		b.errs = append(b.errs, errors.New("Replaces was given two IDs: a request can replace one consent"))
	}
	b.replaces = id
	return b
}

// checkRenewable returns nil if a subject can be asked to replace the consent with an ID.
func (c *Client) checkRenewable(ctx context.Context, id, subject string) error {
	s, err := c.load(ctx, id)
	if err != nil {
		return err
	}
	if s.Receipt == nil {
		return fmt.Errorf("%w: there is no consent %.80q to replace", ErrNotFound, id)
	}
	receipt, err := s.receiptOrRequest()
	switch {
	case err != nil:
		return err
	case receipt.Terms.Subject != subject:
		return fmt.Errorf("consent %s is another person's, so they cannot replace it", id)
	case receipt.DelegatedBy != "":
		return fmt.Errorf("consent %s was passed on by %s, and only its first controller can renew it", id, receipt.DelegatedBy)
	case s.Ending != nil && !watch.MayBeRenewal(s.Ending.Cause):
		return fmt.Errorf("ask without Replaces: %w", denied(recordstatus.DenialFor(s.Ending.Cause), id))
	case s.ReplacedBy != "":
		return fmt.Errorf("renew %s instead: %w", s.ReplacedBy, denied(recordstatus.DenialFor(recordstatus.Replaced), id))
	case receipt.Replaces != "" && c.agent.Now().Before(receipt.Terms.Start):
		return fmt.Errorf("consent %s is a renewal that cannot be replaced until it starts, at %s", id, receipt.Terms.Start.Format(time.RFC3339))
	}
	return c.agent.Require(ctx, subject, identity.Renewal)
}

// A link is what linkToPredecessor found, for the entry of the receipt.
type link struct {
	replaces    string        // empty if the receipt replaces none of the client's consents
	ending      *watch.Ending // set if that consent was withdrawn or given up, and so the renewal is
	handlerOwed bool
}

// linkToPredecessor stores, in the entry of the consent that a verified receipt replaces,
// that it does so.
func (c *Client) linkToPredecessor(ctx context.Context, receipt *message.Signed) (l link, err error) {
	if receipt.Replaces == "" {
		return l, nil
	}
	s, err := c.update(ctx, receipt.Replaces, func(s *state) bool {
		earlier, err := s.receiptOrRequest()
		if err != nil || s.Receipt == nil || s.ReplacedBy != "" || earlier.Terms.Subject != receipt.Terms.Subject || earlier.DelegatedBy != "" {
			return false
		}
		s.ReplacedBy = receipt.ID
		return true
	})
	if err != nil || s.ReplacedBy != receipt.ID {
		return l, err
	}
	l.replaces = receipt.Replaces
	if s.endsSuccessors() {
		l.ending = s.Ending
		l.handlerOwed, err = c.isOwed(ctx, onRevoke)
	}
	return l, err
}

// applyTo completes an entry that has just been given its receipt.
func (l link) applyTo(s *state) {
	s.Replaces = l.replaces
	if l.ending != nil && s.Phase == phaseGranted {
		s.end(*l.ending, l.handlerOwed)
	}
}

// A knownRenewal is a request to replace a consent, or the consent that it has become.
type knownRenewal struct {
	id      string
	granted *watch.Consent // nil for a request
	from    time.Time      // when it takes over
}

// noteRenewal keeps r in c.renewals for as long as the consent that it replaces can need
// it, and tells the watcher. The caller holds c.mu.
func (c *Client) noteRenewal(replaces string, r knownRenewal) {
	watched, known := c.consents[replaces]
	if known && watched == nil || r.granted == nil && slices.ContainsFunc(c.renewals[replaces], func(other knownRenewal) bool { return other.id == r.id }) {
		return
	}
	c.renewals[replaces] = append(c.renewals[replaces], r)
	if watched != nil {
		c.watchRenewals(watched)
	}
}

// watchRenewals tells the watcher of a consent's renewals. The caller holds c.mu.
func (c *Client) watchRenewals(watched *watch.Consent) {
	for _, r := range c.renewals[watched.ID] {
		c.watcher.ExpectRenewal(watched)
		if r.granted != nil {
			c.watcher.SetSuccessor(watched, r.granted, r.from)
		}
	}
}

// renewalIDs returns the IDs of the requests that have been made to replace a consent in force.
func (c *Client) renewalIDs(id string) (ids []string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, r := range c.renewals[id] {
		ids = append(ids, r.id)
	}
	return ids
}

// findSuccessor is the watcher's FindSuccessor.
func (c *Client) findSuccessor(ctx context.Context, watched *watch.Consent, linked string) error {
	ids := []string{linked}
	if linked == "" {
		ids = c.renewalIDs(watched.ID)
	}
	for _, id := range ids {
		s, err := c.load(ctx, id)
		if err == nil && s.Replaces == watched.ID {
			err = c.fetchReceipt(ctx, id, s, watched.Record)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// fetchReceipt brings a renewal's entry into memory. If that lacks its receipt, it looks in
// the record beside the one at a URL, and stores what it finds as if it had come to the inbox.
func (c *Client) fetchReceipt(ctx context.Context, id string, s *state, beside string) error {
	if s.Receipt != nil || s.Phase == phaseRefused {
		return c.applyState(id, s)
	}
	request, err := s.receiptOrRequest()
	if err != nil {
		return err
	}
	chain, body, err := c.watcher.FetchRenewal(ctx, beside, id)
	if chain == nil || checkReceiptAnswersRequest(chain, request) != nil {
		return err
	}
	return c.storeReceipt(ctx, chain, body)
}

// awaitSuccessor is Watcher.AwaitSuccessor for the ending that a notice gives. It returns
// the ending to store, which says "replaced" if a renewal has taken over from an expiry.
func (c *Client) awaitSuccessor(ctx context.Context, id string, ending watch.Ending) (watch.Ending, error) {
	if !watch.MayBeRenewal(ending.Cause) {
		return ending, nil
	}
	_, err := c.update(ctx, id, func(*state) bool { return false }) // this replica may not have loaded it
	watched := c.watchedConsent(id)
	if err != nil || watched == nil {
		return ending, err
	}
	if err := c.watcher.AwaitSuccessor(ctx, watched, ending.Cause); err != nil {
		return ending, err
	}
	c.watcher.End(watched, ending)
	return *watched.Ending(), nil
}
