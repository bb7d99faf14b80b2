package owner

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/solid-dco/dco/internal/protocol/agent"
	"github.com/solid-dco/dco/internal/protocol/inbox"
	"github.com/solid-dco/dco/internal/protocol/message"
	"github.com/solid-dco/dco/internal/protocol/recordstatus"
	"github.com/solid-dco/dco/internal/protocol/watch"
	"github.com/solid-dco/dco/internal/solid/accessrules"
	"github.com/solid-dco/dco/internal/solid/identity"
)

// maxPending bounds the bytes of unanswered requests in memory. More wait in the inbox.
const maxPending = 32 << 20

// handleMessage is the inbox.Handler. Chains, relinquishments and acknowledgements take effect at
// once. Requests and cancellations stay in the inbox, and are noted in o.pending.
func (o *Owner) handleMessage(ctx context.Context, url string, body []byte) error {
	body, err := agent.CompactJSON(body)
	if err != nil {
		return inbox.JunkUnlessOutage(err)
	}
	if body[0] == '[' {
		return o.addDelegates(ctx, body)
	}
	m, err := message.Parse(body)
	if err != nil {
		return inbox.JunkUnlessOutage(err)
	}
	if m.Terms.Subject != o.agent.WebID {
		return inbox.Junk("the message is for %s", m.Terms.Subject)
	}
	if _, err := o.agent.Verify(ctx, body, message.Request, message.Cancellation, message.Acknowledgement, message.Relinquishment); err != nil {
		return inbox.JunkUnlessOutage(err)
	}
	pending := &pendingMessage{Signed: m, url: url, id: m.ConsentID(), body: body}
	switch m.Kind {
	case message.Relinquishment:
		return o.applyRelinquishment(ctx, m)
	case message.Acknowledgement:
		if m.Cause == recordstatus.Relinquished { // it may have overtaken the relinquishment
			if err := o.applyRelinquishment(ctx, m); err != nil {
				return err
			}
		}
		return o.recordAcknowledgement(ctx, m, body)
	case message.Request:
		if err := m.Terms.Review().Err(); err != nil {
			return inbox.JunkUnlessOutage(err)
		}
		if _, err := o.readLedger(ctx, m.ConsentID()); !errors.Is(err, ErrNotFound) {
			return err // a replay of one that has been answered, if nil
		}
		blocked, err := o.isBlocked(ctx, m.Terms.Controller)
		if err != nil {
			return err
		}
		pending.blocked.Store(blocked)
	}
	o.mu.Lock()
	defer o.mu.Unlock()
	size := len(body)
	for _, l := range o.pending {
		size += len(l.body)
	}
	if size > maxPending {
		return errors.New("too many requests await an answer")
	}
	o.pending[url] = pending
	return inbox.ErrKeep
}

// withConsentOf loads the consent whose record m names, and runs f with its lock held.
func (o *Owner) withConsentOf(ctx context.Context, m *message.Signed, f func(plan) error) error {
	id, ours := strings.CutPrefix(m.Record, o.recordURL(""))
	if !ours {
		return inbox.Junk("%s is not one of the subject's records", m.Record)
	}
	unlock, err := o.locks.Lock(ctx, id)
	if err != nil {
		return err
	}
	defer unlock()
	p, err := o.load(ctx, id)
	if errors.Is(err, ErrNotFound) || err == nil && !p.granted() {
		return inbox.Junk("there is no consent %s", id)
	} else if err != nil {
		return err
	}
	if p.recordErr != nil && !p.hasEnded() {
		return p.recordErr // whether it has ended is not known
	}
	return f(p)
}

// recordAcknowledgement stores a verified acknowledgement in its consent's ledger.
func (o *Owner) recordAcknowledgement(ctx context.Context, ack *message.Signed, body []byte) error {
	if len(body) > maxAcknowledgement {
		return inbox.Junk("the acknowledgement of %s is too large", ack.ID)
	}
	return o.withConsentOf(ctx, ack, func(p plan) error {
		i := p.indexOfHolder(ack)
		switch {
		case i < 0:
			return inbox.Junk("%s is no recipient of consent %s", ack.Terms.Controller, p.id)
		case !p.hasEndedFor(i): // it will be asked for again
			return inbox.Junk("consent %s was acknowledged before it ended", p.id)
		case !p.Recipients[i].Acknowledged.IsZero():
			return nil
		case i == 0 && ack.Cause == recordstatus.Replaced && !watch.MayBeRenewal(p.ending().Cause):
			return nil // the controller has erased nothing yet, and will acknowledge again
		}
		_, err := o.updateLedger(ctx, p.ledgerCopy, func(l *ledgerCopy) error {
			l.Recipients[i].Acknowledged, l.Recipients[i].Acknowledgement = p.now.UTC(), body
			return nil
		})
		return err
	})
}

// addDelegates adds the recipients of a delegation chain to the ledger, and opens
// access to them. If the consent has ended, they get its notice instead.
func (o *Owner) addDelegates(ctx context.Context, body []byte) error {
	// The chain's signers choose what this reads, so it is done with no lock held.
	chain, err := o.verifyChain(ctx, body)
	if err != nil {
		return err
	}
	var links []json.RawMessage
	if err := json.Unmarshal(body, &links); err != nil {
		return inbox.JunkUnlessOutage(err)
	}
	return o.withConsentOf(ctx, chain.Root(), func(p plan) error {
		if chain.Root().Digest() != p.answer.Digest() {
			return inbox.Junk("the chain does not start from the receipt of consent %s", p.id)
		}
		if p.indexOfReceipt(chain.Leaf().Digest()) >= 0 {
			return nil
		}
		l, err := o.updateLedger(ctx, p.ledgerCopy, func(l *ledgerCopy) error { return l.addChain(chain, links) })
		if err != nil {
			return err
		}
		p.ledgerCopy = l
		if _, err := o.carryOut(ctx, p); err != nil {
			o.agent.Log.Warn("a recipient was admitted, and Reconcile has the rest to do", "consent", p.id, "error", err)
		}
		return nil
	})
}

// verifyChain verifies a chain from the inbox. One that starts from the subject also
// fails while their own set-up is damaged, and is then kept for later, not set aside.
func (o *Owner) verifyChain(ctx context.Context, body []byte) (message.Chain, error) {
	chain, err := o.agent.VerifyChain(ctx, body)
	if errors.Is(err, identity.ErrUnknownKey) || errors.Is(err, identity.ErrNotOwner) || err != nil && !o.isSetUp() {
		if err := o.checkSetUp(ctx); err != nil {
			return nil, err
		}
		if _, err := o.agent.Directory.Storage(ctx, o.agent.WebID); err != nil {
			return nil, err
		}
		chain, err = o.agent.VerifyChain(ctx, body)
	}
	if err != nil {
		return nil, inbox.JunkUnlessOutage(err)
	}
	return chain, nil
}

// addChain adds a recipient for each receipt of the chain that the ledger lacks.
// links holds the same receipts as JSON.
func (l *ledgerCopy) addChain(chain message.Chain, links []json.RawMessage) error {
	for i, receipt := range chain {
		if l.indexOfReceipt(receipt.Digest()) >= 0 {
			continue
		}
		if err := accessrules.CheckAgent(receipt.Terms.Controller); err != nil {
			return inbox.JunkUnlessOutage(err) // the last recipient signs nothing, so it can be any IRI
		}
		if slices.ContainsFunc(l.receipts, func(r *message.Signed) bool { return r.ID == receipt.ID }) {
			return inbox.Junk("two receipts under consent %s have the ID %s", l.id, receipt.ID)
		}
		l.Recipients, l.receipts = append(l.Recipients, recipient{Receipt: links[i], Uninspected: true}), append(l.receipts, receipt)
	}
	l.passOnRelinquishments()
	size := 0
	for _, r := range l.Recipients {
		size += len(r.Receipt)
	}
	if size > maxDelegations || len(l.Recipients) > maxRecipients {
		return inbox.JunkUnlessOutage(fmt.Errorf("consent %s has too many recipients", l.id))
	}
	return nil
}
