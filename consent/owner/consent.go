package owner

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/solid-dco/dco/internal/solid/accessrules"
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

	// Replaces is the ID of the consent that this one renews, and ReplacedBy that of its
	// own renewal. Until that starts, this one stays in force.
	Replaces, ReplacedBy string

	// Recipients has the controller first, then each one that the consent was passed on to.
	Recipients []Recipient
}

// A Recipient holds a receipt under a consent.
type Recipient struct {
	WebID string
	// DelegatedBy is who passed the consent on. It is empty for the controller.
	DelegatedBy string
	// Terms are those of its receipt, and Since is when that was signed. Their
	// Disclosure has nothing that describes an earlier controller.
	Terms vocab.Terms
	Since time.Time

	// Relinquished is when a recipient to whom the consent was passed on was known to have
	// given it up, or to have had it from one that did. The consent goes on for the others.
	Relinquished time.Time

	State State
	// Delivered is when the notice first reached its inbox, and Acknowledged is
	// when its acknowledgement was read.
	Delivered, Acknowledged time.Time
	// Acknowledgement is its signed claim to have dealt with the ending.
	Acknowledgement []byte
	// Problem is why the latest delivery to it failed, if it did.
	Problem string
	// Remaining is the access that it still has after the ending, or may have,
	// other than by a consent. [Owner.RemoveRemaining] removes what it can of that.
	Remaining []Access
	// OtherConsents has the IDs of the other consents, not yet ended, that give it
	// some of the same data. Withdrawing this one leaves those. Grant does not set it.
	OtherConsents []string
}

// CanStillReach reports whether the recipient can reach any of the consent's data
// though the consent has ended, or whether that cannot be ruled out. Remaining and
// OtherConsents say why. It is false for a recipient that is [Holding], unless
// another consent gives it the same data.
func (r Recipient) CanStillReach() bool { return len(r.Remaining)+len(r.OtherConsents) > 0 }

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

// Access is what the Pod's rules allow a recipient with no consent: access that it
// had before the grant, has from a folder above, or has as one of many.
type Access struct {
	// Resource can lie outside the consent's data, if that may have been moved there.
	Resource string
	Modes    vocab.Mode
	// Rules is the URL of the access document that holds the rule, if that is known.
	Rules string
	// Via is whom the rule names: "agent", "group", "authenticated" or "public".
	// It is "unknown" where the rules could not be read, or have not been closed yet.
	Via string
}

// Consent returns one consent as it stands on the Pod now, or [ErrNotFound].
// It reads the inbox first, so acknowledgements show as soon as they arrive. After
// an ending it also reads the access rules, to say what remains.
func (o *Owner) Consent(ctx context.Context, id string) (Consent, error) {
	o.readInboxIfQuick(ctx)
	p, err := o.load(ctx, id)
	if err == nil && !p.granted() {
		err = ErrNotFound
	}
	if err == nil && !p.hasEnded() {
		err = p.recordErr
	}
	if err != nil {
		return Consent{}, fmt.Errorf("owner: reading %s: %w", id, err)
	}
	return o.describe(o.withOthers(ctx, o.withFreshRemaining(ctx, p))), nil
}

// withFreshRemaining looks at the access rules again, if that is quick. Otherwise
// the earlier finding stands.
func (o *Owner) withFreshRemaining(ctx context.Context, p plan) plan {
	if len(p.endedRecipients()) == 0 {
		return p
	}
	ctx, cancel := context.WithTimeout(ctx, lookBudget)
	defer cancel()
	unlock, err := o.locks.Lock(ctx, p.id)
	if err != nil {
		return p
	}
	defer unlock()
	if latest, ok := o.ledgers.getAnyAge(p.id); ok { // the lock's last holder may have changed it
		p.ledgerCopy = latest
	}
	p, _ = o.reviewRemaining(ctx, p, accessrules.RemoveNothing) // a failure shows in Remaining
	return p
}

// Consents returns every consent, in force or ended, newest first. It reads the
// inbox, and only the documents that have changed. If some consents cannot be
// read, it returns the others with the error.
func (o *Owner) Consents(ctx context.Context) ([]Consent, error) {
	o.readInboxIfQuick(ctx)
	inv, err := o.loadAll(ctx, selection{finished: true})
	others := indexByRecipient(inv.plans)
	var list []Consent
	for _, p := range inv.plans {
		if p.granted() {
			p.others = others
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
	cause, ended := p.ending().Cause, p.ending().At
	c := Consent{
		ID: p.id, Terms: cloneTerms(p.answer.Terms), Receipt: bytes.Clone(p.Answer),
		Asked: p.request.Time, Granted: p.answer.Time, Ended: ended, Cause: revoke.Cause(cause),
		Replaces: p.answer.Replaces, ReplacedBy: p.Successor.ID,
	}
	if p.record != nil {
		record := *p.record
		record.Terms = cloneTerms(record.Terms)
		c.Record = &record
	}
	for i, r := range p.Recipients {
		receipt := p.receipts[i]
		out := Recipient{
			WebID: receipt.Terms.Controller, DelegatedBy: receipt.DelegatedBy, Terms: cloneTerms(p.chain(i).LeafTerms()), Since: receipt.Time,
			Delivered: r.Notice.Delivered, Acknowledged: r.Acknowledged, Acknowledgement: bytes.Clone(r.Acknowledgement), Problem: r.Notice.Error,
			Relinquished: r.Relinquished,
		}
		switch end := p.endingFor(i); {
		case !r.Acknowledged.IsZero():
			out.State, out.Problem = Acknowledged, ""
		case end.Cause == "":
			out.State = Holding
			if i == 0 && p.Answered.Delivered.IsZero() {
				out.Problem = p.Answered.Error
			}
		case p.now.Sub(end.At) > o.acknowledgeWithin:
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
		if p.hasEndedFor(i) && (r.Access != accessClosed && !p.reviewed || p.uncertain) {
			for _, part := range receipt.Terms.Split() {
				for _, place := range slices.Concat(part.Resources, part.Patterns) {
					out.Remaining = append(out.Remaining, Access{Resource: place, Modes: part.Modes, Via: accessrules.ViaUnknown})
				}
			}
		}
		out.OtherConsents = o.otherConsents(p, i)
		c.Recipients = append(c.Recipients, out)
	}
	return c
}
