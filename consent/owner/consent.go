package owner

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/solid-dco/dco/revoke"
	"github.com/solid-dco/dco/vocab"
)

// A Consent is a granted request and what has become of it.
type Consent struct {
	ID string
	// Terms are what the receipt grants.
	Terms vocab.Terms
	// Receipt is the signed evidence that the controller was sent.
	Receipt []byte
	// Record is the record on the Pod, or nil if it is missing or unreadable.
	Record *vocab.Record

	Asked, Granted time.Time
	// Ended and Cause are zero while the consent has not ended.
	Ended time.Time
	Cause revoke.Cause

	// Recipients has the controller first, then each one that the consent was passed on to.
	Recipients []Recipient
}

// A Recipient holds a receipt under a consent.
type Recipient struct {
	WebID string
	// DelegatedBy is who passed the consent on. It is empty for the controller.
	DelegatedBy string
	// Terms are those of its receipt, and Since is when that was signed.
	Terms vocab.Terms
	Since time.Time

	State State
	// Delivered is when the notice first reached its inbox, and Acknowledged is
	// when its acknowledgement was read.
	Delivered, Acknowledged time.Time
	// Acknowledgement is its signed claim to have dealt with the ending.
	Acknowledgement []byte
	// Problem is why the latest delivery to it failed, if it did.
	Problem string
	// Remaining is the access that it still has after the ending.
	Remaining []Access
}

// A State is how far the news of an ending has got with one recipient.
type State string

// The states of a recipient.
const (
	Holding      State = "holding"      // the consent has not ended
	Pending      State = "pending"      // the notice has not reached its inbox
	Delivered    State = "delivered"    // it has, and there is no acknowledgement yet
	Acknowledged State = "acknowledged" // the recipient has acknowledged
	Overdue      State = "overdue"      // it has not, within Config.AcknowledgeWithin
)

// Access is what a rule that no consent made allows a recipient. Such rules are
// the owner's own, and are never changed.
type Access struct {
	Resource string
	Modes    vocab.Mode
	// Rules is the URL of the access document that holds the rule.
	Rules string
	// Via is whom the rule names: "agent", "group", "authenticated" or "public".
	Via string
}

// Consent returns one consent as it stands on the Pod now, or [ErrNotFound].
// It reads the inbox first, so acknowledgements show as soon as they arrive.
func (o *Owner) Consent(ctx context.Context, id string) (Consent, error) {
	var p plan
	err := o.readInbox(ctx)
	if err == nil {
		p, err = o.load(ctx, id)
	}
	if err == nil && !p.granted() {
		err = ErrNotFound
	}
	if err == nil {
		p, err = o.refreshRemaining(ctx, p)
	}
	if err != nil {
		return Consent{}, fmt.Errorf("owner: reading %s: %w", id, err)
	}
	return o.describe(p), nil
}

// refreshRemaining looks again at access that remained, which the owner may have removed since.
func (o *Owner) refreshRemaining(ctx context.Context, p plan) (plan, error) {
	for i, r := range p.Recipients {
		if len(r.Remaining) == 0 {
			continue
		}
		found, err := o.findRemaining(ctx, fullGrant(p.id, p.receipts[i]))
		if err != nil || slices.Equal(found, r.Remaining) {
			continue // the earlier finding stands
		}
		l, err := o.updateLedger(ctx, p.ledgerCopy, func(l *ledgerCopy) error {
			l.Recipients[i].Remaining = found
			return nil
		})
		if err != nil {
			return p, err
		}
		p.ledgerCopy = l
	}
	return p, nil
}

// Consents returns every consent, in force or ended, newest first. It reads the
// inbox, and only the documents that have changed. If some consents cannot be
// read, it returns the others with the error.
func (o *Owner) Consents(ctx context.Context) ([]Consent, error) {
	if err := o.readInbox(ctx); err != nil {
		return nil, fmt.Errorf("owner: %w", err)
	}
	plans, err := o.loadAll(ctx)
	var list []Consent
	for _, p := range plans {
		if p.granted() {
			list = append(list, o.describe(p))
		}
	}
	slices.SortFunc(list, func(a, b Consent) int { return cmp.Or(b.Granted.Compare(a.Granted), cmp.Compare(a.ID, b.ID)) })
	if err != nil {
		err = fmt.Errorf("owner: %w", err)
	}
	return list, err
}

// describe returns the public view of a consent. It shares no memory with the
// plan, whose ledger and record may be in a docCache.
func (o *Owner) describe(p plan) Consent {
	cause, ended := p.ending()
	c := Consent{
		ID: p.id, Terms: cloneTerms(p.answer.Terms), Receipt: bytes.Clone(p.Answer),
		Asked: p.request.Time, Granted: p.answer.Time, Ended: ended, Cause: revoke.Cause(cause),
	}
	if p.record != nil {
		record := *p.record
		record.Terms = cloneTerms(record.Terms)
		c.Record = &record
	}
	for i, r := range p.Recipients {
		receipt := p.receipts[i]
		out := Recipient{
			WebID: receipt.Terms.Controller, DelegatedBy: receipt.DelegatedBy, Terms: cloneTerms(receipt.Terms), Since: receipt.Time,
			Delivered: r.Notice.Delivered, Acknowledged: r.Acknowledged, Acknowledgement: bytes.Clone(r.Acknowledgement), Problem: r.Notice.Error,
		}
		switch {
		case !r.Acknowledged.IsZero():
			out.State, out.Problem = Acknowledged, ""
		case cause == "":
			out.State = Holding
			if i == 0 {
				out.Problem = p.Answered.Error
			}
		case p.now.Sub(ended) > o.acknowledgeWithin:
			out.State = Overdue
		case r.Notice.Delivered.IsZero():
			out.State = Pending
		default:
			out.State = Delivered
		}
		for _, l := range r.Remaining {
			modes, _ := vocab.ParseMode(l.Modes) // written from a Mode
			out.Remaining = append(out.Remaining, Access{Resource: l.Resource, Modes: modes, Rules: l.Rules, Via: l.Via})
		}
		c.Recipients = append(c.Recipients, out)
	}
	return c
}
