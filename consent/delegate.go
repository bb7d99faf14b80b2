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
// Controller, and narrow Delegation by at least one hop. An earlier controller's
// name, contact, description and notice are left out of terms.Disclosure: set the
// recipient's own, if you know them.
//
// It tells the subject, and returns a chain for the recipient to [Client.Add].
// [Client.PassOn] delivers that too. The recipient's checks are denied as
// [vocab.ReasonNotAdmitted] until the subject's side has given it access.
// If Delegate fails, the subject may list the recipient even so; with no chain,
// that recipient never acknowledges.
func (c *Client) Delegate(ctx context.Context, id string, terms vocab.Terms) ([]byte, error) {
	parent, terms, err := c.checkDelegation(ctx, id, terms)
	if err != nil {
		return nil, err
	}
	chain, err := c.sendToSubject(ctx, parent, parent.links.NextLink("CR-"+rand.Text(), terms, c.agent.Now()))
	if err != nil {
		return nil, fmt.Errorf("consent: delegating %s: %w", id, err)
	}
	return chain, nil
}

// A heldChain is the receipt of one of the client's consents, as it is stored and parsed.
type heldChain struct {
	data  []byte
	links message.Chain
}

// checkDelegation makes sure that a consent is in force and lets terms be passed on. It
// returns the consent's chain, and the terms as they are to be signed.
func (c *Client) checkDelegation(ctx context.Context, id string, terms vocab.Terms) (heldChain, vocab.Terms, error) {
	parent, err := c.Consent(ctx, id)
	if err != nil {
		return heldChain{}, terms, err
	}
	links, err := message.ParseChain(parent.Receipt)
	if err == nil {
		terms.Controller, terms.Delegation.Recipients = identity.NormalizeWebID(terms.Controller), normalizeWebIDs(terms.Delegation.Recipients)
		terms, err = links.WithOwnDisclosure(terms).Normalize()
	}
	if err != nil {
		return heldChain{}, terms, fmt.Errorf("consent: delegating %s: %w", id, err)
	}
	if err := c.confirmDelegable(ctx, parent, terms); err != nil {
		return heldChain{}, terms, err
	}
	if err := c.requireReadersOfDelegation(ctx, links, &terms); err != nil {
		return heldChain{}, terms, fmt.Errorf("consent: delegating %s: %w", id, err)
	}
	return heldChain{parent.Receipt, links}, terms, nil
}

// confirmDelegable reads the consent's record, and returns nil if both that and the
// receipt let terms be passed on.
func (c *Client) confirmDelegable(ctx context.Context, parent Consent, terms vocab.Terms) error {
	watched := c.watchedConsent(parent.ID)
	if watched == nil && parent.Ended != nil {
		return denied(recordstatus.DenialFor(string(parent.Ended.Cause)), parent.ID)
	} else if watched == nil {
		return unavailable(parent.ID, errors.New("this replica has not loaded it"))
	}
	if err := c.confirmActive(ctx, watched, true); err != nil {
		return err
	}
	err := terms.DelegatedFrom(parent.Terms)
	if recordTerms := watched.RecordTerms(); err == nil && recordTerms != nil {
		record := *recordTerms
		record.Controller = parent.Terms.Controller
		err = terms.DelegatedFrom(record)
	}
	if err != nil {
		return denied(&vocab.Denial{Reason: vocab.ReasonDelegation, Detail: err.Error()}, parent.ID)
	}
	return nil
}

// sendToSubject signs link, appends it to parent, and posts that chain to the subject.
func (c *Client) sendToSubject(ctx context.Context, parent heldChain, link message.Message) ([]byte, error) {
	signed, err := message.Sign(link, c.agent.Key)
	if err != nil {
		return nil, err
	}
	chain, err := message.AppendChain(parent.data, signed)
	if err != nil {
		return nil, err
	}
	return chain, c.agent.Post(ctx, link.Terms.Subject, agent.Subject, chain)
}

// queueReminder has a delegate's chain posted to the subject again, once. The next
// reminder is the retry.
func (c *Client) queueReminder(id, subject string, chain []byte) {
	c.watcher.QueueSend("chain of "+id, subject, func(ctx context.Context) error {
		if err := c.agent.Post(ctx, subject, agent.Subject, chain); err != nil {
			c.agent.Log.Warn("the subject could not be reminded of a delegation", "consent", id, "error", err)
		}
		return nil
	})
}
