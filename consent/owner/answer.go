package owner

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/solid-dco/dco/internal/protocol/message"
	"github.com/solid-dco/dco/vocab"
)

// Grant gives the consent that a request asks for. Pass the request's own Terms,
// or narrower ones: wider ones are an error. For special-category data, set
// Explicit once the person has confirmed it.
//
// Grant writes the record, opens access and delivers the signed receipt. If the
// controller cannot be reached, [Owner.Reconcile] delivers it later. Granting
// again on the same terms is safe.
func (o *Owner) Grant(ctx context.Context, id string, terms vocab.Terms) (Consent, error) {
	terms, err := terms.Normalize()
	var p plan
	if err == nil {
		p, err = o.answer(ctx, id,
			func(request *pendingMessage) (message.Message, error) { return o.buildReceipt(ctx, request, terms) },
			func(l *ledgerCopy) bool { return l.granted() && l.answer.Terms.Equal(terms) })
	}
	return o.resultOf(p, err, "granting", id)
}

// Refuse turns a request down, and delivers a signed refusal. Refusing again is safe.
func (o *Owner) Refuse(ctx context.Context, id string) error {
	_, err := o.answer(ctx, id,
		func(request *pendingMessage) (message.Message, error) {
			parties := vocab.Terms{Subject: o.agent.WebID, Controller: request.Terms.Controller}
			return message.Message{Kind: message.Refusal, ID: id, Terms: parties}, nil
		},
		func(l *ledgerCopy) bool { return l.answer.Kind == message.Refusal })
	if err != nil {
		return fmt.Errorf("owner: refusing %s: %w", id, err)
	}
	return nil
}

// buildReceipt returns the unsigned receipt for granting terms, or every reason
// why they cannot be granted in answer to the request.
func (o *Owner) buildReceipt(ctx context.Context, request *pendingMessage, terms vocab.Terms) (message.Message, error) {
	asked := request.Terms
	asked.Explicit = terms.Explicit
	errs := []error{terms.Review().Err(), terms.Within(asked)}
	if terms.NeedsExplicit() && !terms.Explicit {
		errs = append(errs, errors.New("special-category data needs explicit consent: set Terms.Explicit once the person has confirmed it"))
	}
	if !terms.End.IsZero() && terms.End.Before(o.agent.Now()) {
		errs = append(errs, fmt.Errorf("the end time %s has passed", terms.End.Format(time.RFC3339)))
	}
	m := message.Message{Kind: message.Receipt, ID: request.id, Request: request.Request, Terms: terms, Record: o.recordURL(request.id)}
	if err := errors.Join(errs...); err != nil {
		return m, err
	}
	if record, err := recordOf(&m).Turtle(); err != nil || len(record) > maxRecord {
		return m, errors.Join(fmt.Errorf("the terms do not fit in a record of %d KiB", maxRecord>>10), err)
	}
	if err := o.checkIdentityIsSafe(ctx, terms); err != nil {
		return m, err
	}
	// What a recipient will check is checked here first, ownership of the data included.
	signed, err := o.agent.Sign(m)
	if err == nil {
		_, err = o.agent.VerifyChain(ctx, signed)
	}
	return m, err
}

// answer stores the message from compose as the answer to a request, and
// carries it out. If the request was answered before, same says whether the
// stored answer is the one that the caller means; if not, it is ErrAnswered.
func (o *Owner) answer(ctx context.Context, id string, compose func(*pendingMessage) (message.Message, error), same func(*ledgerCopy) bool) (plan, error) {
	if !validID.MatchString(id) {
		return plan{}, ErrNotFound
	}
	if err := o.readInbox(ctx); err != nil {
		return plan{}, err
	}
	unlock, err := o.locks.Lock(ctx, id)
	if err != nil {
		return plan{}, err
	}
	defer unlock()

	var l *ledgerCopy
	requests := o.pendingMessages(message.Request, id)
	if len(requests) > 0 {
		l, err = o.storeAnswer(ctx, requests[0], compose)
	} else {
		l, err = o.readLedger(ctx, id)
	}
	if err != nil {
		return plan{}, err
	}
	if !same(l) {
		return plan{}, errors.Join(ErrAnswered, o.deleteFromInbox(ctx, requests...))
	}
	p := plan{ledgerCopy: l, recordCopy: &recordCopy{missing: true}, now: o.agent.Now()}
	if l.Recorded {
		if p, err = o.planFor(ctx, l); err != nil {
			return plan{}, err
		}
	}
	if l.granted() && p.hasEndedFor(0) {
		return plan{}, fmt.Errorf("%w, and the consent has ended", ErrAnswered)
	}
	p, err = o.carryOut(ctx, p)
	return p, unfinished(errors.Join(err, o.deleteFromInbox(ctx, requests...)))
}

// storeAnswer signs the answer and creates the ledger. It returns the ledger
// that is then on the Pod, which may hold an answer that was given first.
func (o *Owner) storeAnswer(ctx context.Context, request *pendingMessage, compose func(*pendingMessage) (message.Message, error)) (*ledgerCopy, error) {
	m, err := compose(request)
	if err != nil {
		return nil, err
	}
	l := ledger{Request: request.body}
	if l.Answer, err = o.agent.Sign(m); err != nil {
		return nil, err
	}
	if m.Kind == message.Receipt {
		l.Recipients = []recipient{{}}
	}
	return o.createLedger(ctx, request.id, l)
}

// Withdraw ends a consent for good. It marks the record, closes access, and
// delivers a signed notice to every recipient. It does not wait for their
// acknowledgements: see [Owner.Consent]. Withdrawing again is safe.
//
// The result says who has been reached, and where a rule of the owner's own
// still gives a recipient access.
func (o *Owner) Withdraw(ctx context.Context, id string) (Consent, error) {
	p, err := o.withdraw(ctx, id)
	return o.resultOf(p, err, "withdrawing", id)
}

func (o *Owner) withdraw(ctx context.Context, id string) (plan, error) {
	if !validID.MatchString(id) {
		return plan{}, ErrNotFound
	}
	// The record is marked before the lock is taken, so that nothing delays it.
	r, err := o.markWithdrawn(ctx, id)
	if err != nil {
		return plan{}, err
	}
	unlock, err := o.locks.Lock(ctx, id)
	if err != nil {
		return plan{}, unfinished(err)
	}
	defer unlock()
	l, err := o.readLedger(ctx, id)
	if err != nil {
		// The controller's rules can be found without the ledger.
		orphan := fullGrant(id, &message.Signed{Message: message.Message{Terms: r.record.Terms}})
		return plan{}, unfinished(errors.Join(fmt.Errorf("reading the ledger: %v", err), o.agent.Rules.Close(ctx, orphan))) //nolint:errorlint // it must not match ErrNotFound
	}
	p, err := o.carryOut(ctx, plan{ledgerCopy: l, recordCopy: r, now: o.agent.Now()})
	return p, unfinished(err)
}

// unfinished marks an error, if there is one, as ErrUnfinished.
func unfinished(err error) error {
	if err != nil {
		return fmt.Errorf("%w: %w", ErrUnfinished, err)
	}
	return nil
}

// resultOf returns what Grant and Withdraw give their caller: the consent, as
// far as it is known, and the error with its context.
func (o *Owner) resultOf(p plan, err error, doing, id string) (Consent, error) {
	var c Consent
	if p.ledgerCopy != nil {
		c = o.describe(p)
	}
	if err != nil {
		err = fmt.Errorf("owner: %s %s: %w", doing, id, err)
	}
	return c, err
}
