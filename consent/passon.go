package consent

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/solid-dco/dco/internal/protocol/agent"
	"github.com/solid-dco/dco/internal/protocol/message"
	"github.com/solid-dco/dco/internal/protocol/recordstatus"
	"github.com/solid-dco/dco/internal/solid/identity"
	"github.com/solid-dco/dco/internal/solid/podhttp"
	"github.com/solid-dco/dco/vocab"
)

// PassOn is [Client.Delegate], and also delivers the chain to the inbox of
// terms.Controller, whose OnGrant runs once the subject's side has admitted it.
// Nil means that the chain is in both their inboxes. It does not say whether the
// recipient's [Config].AcceptDelegation takes it.
//
// If the recipient does not receive delegations, the error is [errors.ErrUnsupported]
// and nothing has been sent: call Delegate, and hand the chain over yourself.
//
// After a crash or a failure, such as [ErrUnavailable], call it again. With the same terms
// it sends the same receipt, from any replica, so the consent is passed on only once. That
// makes it safe to call from OnGrant.
func (c *Client) PassOn(ctx context.Context, id string, terms vocab.Terms) ([]byte, error) {
	parent, terms, err := c.checkDelegation(ctx, id, terms)
	if err != nil {
		return nil, err
	}
	chain, err := c.passOn(ctx, parent, terms)
	switch {
	case podhttp.Temporary(err):
		return nil, fmt.Errorf("%w: passing %s on to %s: %w", ErrUnavailable, id, terms.Controller, err)
	case err != nil:
		return nil, fmt.Errorf("consent: passing %s on to %s: %w", id, terms.Controller, err)
	}
	return chain, nil
}

// passOn signs and posts a delegation that checkDelegation has allowed. PassOn wraps its errors.
func (c *Client) passOn(ctx context.Context, parent heldChain, terms vocab.Terms) ([]byte, error) {
	c.agent.Directory.Forget(terms.Controller) // it may have opted out since it was cached
	err := c.agent.Require(ctx, terms.Controller, identity.Delegations)
	if errors.Is(err, errors.ErrUnsupported) {
		return nil, fmt.Errorf("%w: it does not receive delegations, since it has no Config.AcceptDelegation or runs an earlier release: "+
			"call Delegate, and hand it the chain for its Add", errors.ErrUnsupported)
	} else if err != nil {
		return nil, err
	}
	link, err := c.repeatableLink(ctx, parent.links, terms)
	if err != nil {
		return nil, err
	}
	// The subject comes first, so that no recipient waits for a subject who was never told.
	chain, err := c.sendToSubject(ctx, parent, link)
	if err != nil {
		return nil, err
	}
	return chain, c.agent.Post(ctx, terms.Controller, agent.Recipient, chain)
}

// repeatableLink returns a receipt that passes terms on, and is the same each time. Its
// ID follows from the terms, and its time is stored before it is first sent.
func (c *Client) repeatableLink(ctx context.Context, parent message.Chain, terms vocab.Terms) (message.Message, error) {
	linkID, err := parent.NextID(terms)
	if err != nil {
		return message.Message{}, err
	}
	id := parent.Leaf().ID
	s, err := c.update(ctx, id, func(s *state) bool {
		if s.Phase != phaseGranted || !s.PassedOn[linkID].IsZero() {
			return false
		}
		if s.PassedOn == nil {
			s.PassedOn = map[string]time.Time{}
		}
		s.PassedOn[linkID] = c.agent.Now().UTC()
		return true
	})
	switch {
	case err != nil:
		return message.Message{}, podhttp.MarkTemporary(err)
	case s.Ending != nil:
		return message.Message{}, denied(recordstatus.DenialFor(s.Ending.Cause), id)
	}
	return parent.NextLink(linkID, terms, s.PassedOn[linkID]), nil
}
