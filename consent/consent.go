package consent

import (
	"context"
	"fmt"
	"time"

	"github.com/solid-dco/dco/internal/protocol/agent"
	"github.com/solid-dco/dco/internal/protocol/message"
	"github.com/solid-dco/dco/revoke"
	"github.com/solid-dco/dco/vocab"
)

// A Consent is a verified receipt and what has become of it. Holding one
// allows nothing: only [Client.Check] says whether a use is allowed now.
type Consent struct {
	ID string
	// Terms are what the receipt grants. If the consent was passed on, their
	// Disclosure has nothing that describes an earlier controller.
	Terms vocab.Terms
	// Granted is when the receipt was signed.
	Granted time.Time
	// Receipt is the signed evidence: a receipt, or a chain of them if the
	// consent was delegated.
	Receipt []byte
	// Ended is nil until the client learns that the consent has ended.
	Ended *revoke.Event

	// Replaces is the ID of the consent that this one renews, and ReplacedBy that of its own
	// renewal, which may have yet to start. Once the last of a line has ended, Ended says
	// the same for all. See [Builder.Replaces].
	Replaces, ReplacedBy string

	// DelegatedBy is who passed the consent on. It is empty if the subject granted it.
	DelegatedBy string
	// AwaitsAdmission is set for a consent that was passed on and has not ended, until
	// the client learns that the subject's side has admitted it. It allows nothing till then.
	AwaitsAdmission bool
}

// parseConsent parses the stored receipt, and returns the entry as a Consent.
func (s *state) parseConsent(id string) (Consent, error) {
	m, err := s.receiptOrRequest()
	if err != nil {
		return Consent{}, fmt.Errorf("consent: stored entry %s: %w", id, err)
	}
	return s.toConsent(id, m), nil
}

func (s *state) toConsent(id string, receipt *message.Signed) Consent {
	return Consent{
		ID: id, Terms: receipt.Terms, Granted: receipt.Time, Receipt: s.Receipt, Ended: s.endEvent(id, receipt),
		Replaces: s.Replaces, ReplacedBy: s.ReplacedBy,
		DelegatedBy: receipt.DelegatedBy, AwaitsAdmission: receipt.DelegatedBy != "" && s.Phase == phaseGranted && !s.Progress.Admitted,
	}
}

// endEvent returns the Event for an entry that has ended, and otherwise nil. The
// message is the entry's receiptOrRequest.
func (s *state) endEvent(id string, m *message.Signed) *revoke.Event {
	if s.Ending == nil {
		return nil
	}
	return &revoke.Event{ID: id, Subject: m.Terms.Subject, Terms: m.Terms, Cause: revoke.Cause(s.Ending.Cause), At: s.Ending.At}
}

// Consent returns one consent, in force or ended. The error is [ErrNotFound] if there is
// none, or if it has been forgotten.
func (c *Client) Consent(ctx context.Context, id string) (Consent, error) {
	s, err := c.load(ctx, id)
	if err != nil {
		return Consent{}, fmt.Errorf("consent: %w", err)
	}
	if s.Receipt == nil {
		return Consent{}, fmt.Errorf("%w: %s", ErrNotFound, id)
	}
	return s.parseConsent(id)
}

// Add verifies and stores a receipt that was handed over rather than delivered
// to the inbox, such as a chain from [Client.Delegate]. Adding a receipt again
// changes nothing, and never revives a consent that has ended.
//
// It does not ask [Config].AcceptDelegation. OnGrant runs for a chain only if that is set.
func (c *Client) Add(ctx context.Context, receipt []byte) (Consent, error) {
	if c.isClosed() {
		return Consent{}, ErrClosed
	}
	id, s, err := c.add(ctx, receipt)
	if err != nil {
		return Consent{}, fmt.Errorf("consent: adding a receipt: %w", err)
	}
	return s.parseConsent(id)
}

// add verifies and stores a receipt, and returns its ID and stored state. If the
// ID is that of a stored request, the receipt must answer it, as if it had come to
// the inbox.
func (c *Client) add(ctx context.Context, data []byte) (string, *state, error) {
	chain, err := c.agent.VerifyChainToSelf(ctx, data)
	if err != nil {
		return "", nil, err
	}
	s, err := c.storeIfNew(ctx, chain, data)
	if err != nil {
		return "", nil, err
	}
	receipt := chain.Leaf()
	id := receipt.ID
	if s.isMarker() {
		return "", nil, s.forgottenError()
	}
	existing, err := s.receiptOrRequest()
	switch {
	case err != nil:
		return "", nil, err
	case s.Receipt != nil && existing.Digest() != receipt.Digest():
		return "", nil, fmt.Errorf("another receipt already has the ID %s", id)
	case s.OnAdmission:
		c.watcher.ReadSoon(c.watchedConsent(id)) // it may be admitted already
		return id, s, nil
	case s.Receipt != nil:
		return id, s, nil
	}
	if err := checkReceiptAnswersRequest(chain, existing); err != nil {
		return "", nil, err
	}
	if err := c.storeReceipt(ctx, chain, data); err != nil {
		return "", nil, err
	}
	s, err = c.load(ctx, id)
	if err == nil && s.Receipt == nil {
		err = fmt.Errorf("request %s was %s", id, s.Phase)
	}
	return id, s, err
}

// storeIfNew stores a verified chain as a consent, unless its ID has an entry. It
// returns the entry either way.
func (c *Client) storeIfNew(ctx context.Context, chain message.Chain, data []byte) (*state, error) {
	compact, err := agent.CompactJSON(data)
	if err != nil {
		return nil, err
	}
	onAdmission, err := c.isOwedOnAdmission(ctx, chain)
	if err != nil {
		return nil, err
	}
	link, err := c.linkToPredecessor(ctx, chain.Leaf())
	if err != nil {
		return nil, err
	}
	key := c.watcher.KeyOf(ctx, chain)
	return c.update(ctx, chain.Leaf().ID, func(s *state) bool {
		if s.Phase != phaseAbsent {
			return false
		}
		s.Phase, s.Receipt, s.SubjectKey, s.OnAdmission = phaseGranted, compact, key, onAdmission
		link.applyTo(s)
		return true
	})
}
