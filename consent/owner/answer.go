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
// Grant first checks that it can be done safely, and otherwise writes nothing. It
// then writes the record, opens access and delivers the signed receipt. If the
// controller cannot be reached, [Owner.Reconcile] delivers it later. Granting
// again on the same terms is safe.
//
// If the request has Replaces, that consent ends when the new one starts. If it has
// ended already, the new one replaces nothing; if another has replaced it, Grant fails.
func (o *Owner) Grant(ctx context.Context, id string, terms vocab.Terms) (Consent, error) {
	terms, err := terms.Normalize()
	var p plan
	if err == nil {
		inboxErr := o.readInbox(ctx)
		p, err = o.answer(ctx, id,
			func(request *pendingMessage) (ledger, error) { return o.prepareGrant(ctx, request, terms) },
			func(l *ledgerCopy) bool { return l.granted() && l.answer.Terms.Equal(terms) })
		err = explainNotFound(errors.Join(err, o.finishReplacing(ctx, p)), inboxErr)
	}
	if errors.Is(err, ErrUnfinished) {
		o.saveHints(ctx, 0)
	}
	return o.resultOf(p, err, "granting", id)
}

// Refuse turns a request down, and delivers a signed refusal. Refusing again is safe.
func (o *Owner) Refuse(ctx context.Context, id string) error {
	inboxErr := o.readInbox(ctx)
	if err := explainNotFound(o.refuse(ctx, id), inboxErr); err != nil {
		return fmt.Errorf("owner: refusing %s: %w", id, err)
	}
	return nil
}

// explainNotFound returns why the inbox could not be read, if that may be why a request was not found.
func explainNotFound(err, inboxErr error) error {
	if inboxErr != nil && errors.Is(err, ErrNotFound) && !errors.Is(err, ErrUnfinished) {
		return inboxErr
	}
	return err
}

func (o *Owner) refuse(ctx context.Context, id string) error {
	_, err := o.answer(ctx, id,
		func(request *pendingMessage) (l ledger, err error) {
			parties := vocab.Terms{Subject: o.agent.WebID, Controller: request.Terms.Controller}
			l.Answer, err = o.agent.Sign(message.Message{Kind: message.Refusal, ID: id, Terms: parties})
			return l, err
		},
		func(l *ledgerCopy) bool { return l.answer.Kind == message.Refusal })
	return err
}

// prepareGrant returns the ledger for granting terms, if they can be granted safely.
func (o *Owner) prepareGrant(ctx context.Context, request *pendingMessage, terms vocab.Terms) (ledger, error) {
	receipt, err := o.signReceipt(ctx, request, terms)
	if err != nil {
		return ledger{}, err
	}
	prior, err := o.agent.Rules.Inspect(ctx, grantOf(request.id, terms), o.grantsOnPod)
	if err != nil {
		return ledger{}, err
	}
	return ledger{Answer: receipt, Recipients: []recipient{{Prior: prior}}}, nil
}

// signReceipt returns the receipt for granting terms, or every reason why they
// cannot be granted in answer to the request.
func (o *Owner) signReceipt(ctx context.Context, request *pendingMessage, terms vocab.Terms) ([]byte, error) {
	asked := request.Terms
	asked.Explicit = terms.Explicit
	errs := []error{terms.Review().Err(), terms.Within(asked)}
	if terms.ResourceModes != nil && asked.ResourceModes == nil {
		errs = append(errs, errors.New("the application asked for one set of modes, and may not understand several: grant the same on every resource"))
	}
	if terms.NeedsExplicit() && !terms.Explicit {
		errs = append(errs, errors.New("special-category data needs explicit consent: set Terms.Explicit once the person has confirmed it"))
	}
	if !terms.End.IsZero() && terms.End.Before(o.agent.Now()) {
		errs = append(errs, fmt.Errorf("the end time %s has passed", terms.End.Format(time.RFC3339)))
	}
	m := message.Message{Kind: message.Receipt, ID: request.id, Request: request.Request, Terms: terms, Record: o.recordURL(request.id)}
	if err := errors.Join(errs...); err != nil {
		return nil, err
	}
	var err error
	if m.Replaces, err = o.consentToReplace(ctx, request); err != nil {
		return nil, err
	}
	signed, err := o.agent.Sign(m)
	if record, recordErr := newRecordBody(&m, signed); recordErr != nil || len(record) > maxRecord {
		return nil, errors.Join(fmt.Errorf("the terms do not fit in a record of %d KiB", maxRecord>>10), recordErr)
	} else if err != nil {
		return nil, err
	}
	if err := o.checkSetUp(ctx); err != nil {
		return nil, fmt.Errorf("setting up the Pod: %w", err)
	}
	if err := o.checkIdentityIsSafe(ctx, terms); err != nil {
		return nil, err
	}
	// What a recipient will check is checked here first, ownership of the data included.
	_, err = o.agent.VerifyChain(ctx, signed)
	return signed, err
}

// answer stores the ledger from compose as the answer to a request, and carries
// it out. If the request was answered before, same says whether the stored answer
// is the one that the caller means; if not, it is ErrAnswered.
func (o *Owner) answer(ctx context.Context, id string, compose func(*pendingMessage) (ledger, error), same func(*ledgerCopy) bool) (plan, error) {
	if !validID.MatchString(id) {
		return plan{}, ErrNotFound
	}
	unlock, err := o.locks.Lock(ctx, id)
	if err != nil {
		return plan{}, err
	}
	defer unlock()

	requests := o.pendingMessages(message.Request, id)
	l, err := o.readLedger(ctx, id)
	switch {
	case !errors.Is(err, ErrNotFound):
	case o.rememberedEnding(id).Cause != "": // a backup has brought the request back
		err = fmt.Errorf("%w, and the consent has ended", ErrAnswered)
	case len(requests) > 0:
		var answered ledger
		if answered, err = compose(requests[0]); err == nil {
			answered.Request = requests[0].body
			l, err = o.createLedger(ctx, id, answered)
		}
	}
	if err != nil {
		return plan{}, err
	}
	if !same(l) {
		return plan{}, errors.Join(ErrAnswered, o.deleteFromInbox(ctx, requests...))
	}
	p := o.newPlan(l, &recordCopy{missing: true})
	if l.Recorded {
		p = o.planFor(ctx, l)
	}
	if l.granted() && p.hasEndedFor(0) {
		return plan{}, fmt.Errorf("%w, and the consent has ended", ErrAnswered)
	}
	p, err = o.carryOut(ctx, p)
	if o.undoIfPodFull(ctx, p, err) {
		return plan{}, fmt.Errorf("the Pod is full, so nothing was granted: %w", err)
	}
	return p, unfinished(errors.Join(err, o.deleteFromInbox(ctx, requests...)))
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
