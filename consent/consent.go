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
	// Terms are what the receipt grants.
	Terms vocab.Terms
	// Granted is when the receipt was signed.
	Granted time.Time
	// Receipt is the signed evidence: a receipt, or a chain of them if the
	// consent was delegated.
	Receipt []byte
	// Ended is nil until the client learns that the consent has ended.
	Ended *revoke.Event
}

func (s *state) open(id string) (Consent, error) {
	m, err := s.signed()
	if err != nil {
		return Consent{}, fmt.Errorf("consent: stored entry %s: %w", id, err)
	}
	return s.consent(id, m), nil
}

func (s *state) consent(id string, receipt *message.Signed) Consent {
	return Consent{ID: id, Terms: receipt.Terms, Granted: receipt.Time, Receipt: s.Receipt, Ended: s.event(id, receipt)}
}

func (s *state) event(id string, m *message.Signed) *revoke.Event {
	if s.Ending == nil {
		return nil
	}
	return &revoke.Event{ID: id, Subject: m.Terms.Subject, Terms: m.Terms, Cause: revoke.Cause(s.Ending.Cause), At: s.Ending.At}
}

// Consent returns one consent, in force or ended, or [ErrNotFound].
func (c *Client) Consent(ctx context.Context, id string) (Consent, error) {
	s, err := c.load(ctx, id)
	if err != nil {
		return Consent{}, fmt.Errorf("consent: %w", err)
	}
	if s.Receipt == nil {
		return Consent{}, fmt.Errorf("%w: %s", ErrNotFound, id)
	}
	return s.open(id)
}

// Add verifies and stores a receipt that was handed over rather than delivered
// to the inbox, such as a chain from [Client.Delegate]. Adding a receipt again
// changes nothing, and never revives a consent that has ended.
func (c *Client) Add(ctx context.Context, receipt []byte) (Consent, error) {
	if c.closed() {
		return Consent{}, ErrClosed
	}
	id, s, err := c.add(ctx, receipt)
	if err != nil {
		return Consent{}, fmt.Errorf("consent: adding a receipt: %w", err)
	}
	return s.open(id)
}

func (c *Client) add(ctx context.Context, data []byte) (string, *state, error) {
	chain, err := c.agent.VerifyChainToSelf(ctx, data)
	if err != nil {
		return "", nil, err
	}
	stored, err := agent.CompactJSON(data)
	if err != nil {
		return "", nil, err
	}
	receipt := chain.Leaf()
	id := receipt.ID
	s, err := c.update(ctx, id, func(s *state) bool {
		if s.Phase != absent {
			return false
		}
		s.Phase, s.Receipt = granted, stored
		return true
	})
	if err != nil {
		return "", nil, err
	}
	ours, err := s.signed()
	switch {
	case err != nil:
		return "", nil, err
	case s.Receipt != nil && ours.Digest() != receipt.Digest():
		return "", nil, fmt.Errorf("another receipt already has the ID %s", id)
	case s.Receipt != nil:
		return id, s, nil
	}
	if err := answers(chain, ours); err != nil {
		return "", nil, err
	}
	if err := c.takeReceipt(ctx, receipt, data); err != nil {
		return "", nil, err
	}
	if s, err = c.load(ctx, id); err == nil && s.Receipt == nil {
		err = fmt.Errorf("request %s was %s", id, s.Phase)
	}
	return id, s, err
}
