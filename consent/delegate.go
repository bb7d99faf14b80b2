package consent

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"

	"github.com/solid-dco/dco/internal/protocol/agent"
	"github.com/solid-dco/dco/internal/protocol/message"
	"github.com/solid-dco/dco/internal/protocol/recordstatus"
	"github.com/solid-dco/dco/internal/solid/identity"
	"github.com/solid-dco/dco/vocab"
)

// Delegate passes a consent on to terms.Controller, if its delegation rule
// allows that and terms are no wider. Start from the consent's own Terms, set
// Controller, and narrow Delegation by at least one hop.
//
// It tells the subject, and returns a chain for the recipient to [Client.Add].
// The recipient's checks are denied until the subject's side has given it access.
// If Delegate fails, the subject may list the recipient even so; with no chain,
// that recipient never acknowledges.
func (c *Client) Delegate(ctx context.Context, id string, terms vocab.Terms) ([]byte, error) {
	parent, err := c.Consent(ctx, id)
	if err != nil {
		return nil, err
	}
	watched := c.watchedConsent(id)
	if watched == nil && parent.Ended != nil {
		return nil, denied(recordstatus.DenialFor(string(parent.Ended.Cause)), id)
	} else if watched == nil {
		return nil, unavailable(id, errors.New("this replica has not loaded it"))
	}
	terms.Controller, terms.Delegation.Recipients = identity.NormalizeWebID(terms.Controller), normalizeWebIDs(terms.Delegation.Recipients)
	if terms, err = terms.Normalize(); err != nil {
		return nil, fmt.Errorf("consent: delegating %s: %w", id, err)
	}
	if err := c.confirmActive(ctx, watched, true); err != nil {
		return nil, err
	}
	err = terms.DelegatedFrom(parent.Terms)
	if recordTerms := watched.RecordTerms(); err == nil && recordTerms != nil {
		record := *recordTerms
		record.Controller = parent.Terms.Controller
		err = terms.DelegatedFrom(record)
	}
	if err != nil {
		return nil, denied(&vocab.Denial{Reason: vocab.ReasonDelegation, Detail: err.Error()}, id)
	}
	chain, err := c.extendChain(parent.Receipt, terms)
	if err == nil {
		err = c.agent.Post(ctx, terms.Subject, agent.Subject, chain)
	}
	if err != nil {
		return nil, fmt.Errorf("consent: delegating %s: %w", id, err)
	}
	return chain, nil
}

// extendChain signs a receipt that delegates the given terms, and appends it to
// the chain in data.
func (c *Client) extendChain(data []byte, terms vocab.Terms) ([]byte, error) {
	chain, err := message.ParseChain(data)
	if err != nil {
		return nil, err
	}
	link, err := c.agent.Sign(message.Message{
		Kind: message.Receipt, ID: "CR-" + rand.Text(), Terms: terms,
		Record: chain.Leaf().Record, Parent: chain.Leaf().Digest(), DelegatedBy: c.agent.WebID,
	})
	if err != nil {
		return nil, err
	}
	return message.AppendChain(data, link)
}
