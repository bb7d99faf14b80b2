package owner

import (
	"context"
	"errors"
	"fmt"
	"reflect"
	"slices"
	"time"

	"github.com/solid-dco/dco/internal/protocol/message"
	"github.com/solid-dco/dco/internal/solid/accessrules"
	"github.com/solid-dco/dco/vocab"
)

const (
	concurrency = 8
	// sweepDelay is longer than another process can take to finish opening access.
	sweepDelay = 5 * time.Minute
)

// load reads a consent's ledger and record.
func (o *Owner) load(ctx context.Context, id string) (plan, error) {
	l, err := o.readLedger(ctx, id)
	if err != nil {
		return plan{}, err
	}
	return o.planFor(ctx, l)
}

func (o *Owner) planFor(ctx context.Context, l *ledgerCopy) (plan, error) {
	r := &recordCopy{missing: true}
	var err error
	if l.granted() {
		r, err = o.readRecord(ctx, l.id)
	}
	return plan{ledgerCopy: l, recordCopy: r, now: o.agent.Now()}, err
}

// carryOut does all that a plan calls for. Every step is safe to repeat, and is
// noted in the ledger only once it is done. The caller holds the consent's
// lock. The plan that comes back is usable even with an error.
func (o *Owner) carryOut(ctx context.Context, p plan) (plan, error) {
	p, opened, err := o.carryOutOnce(ctx, p, false)
	if !opened {
		return p, err
	}
	// Another process may have withdrawn, and closed access before it was opened.
	r, readErr := o.readRecord(ctx, p.id)
	if readErr != nil {
		return p, errors.Join(err, readErr)
	}
	p.recordCopy, p.now = r, o.agent.Now()
	if p.hasEndedFor(0) {
		p, _, err = o.carryOutOnce(ctx, p, true)
	}
	return p, err
}

// carryOutOnce is one round of carryOut. With force, access that the ledger calls closed is closed again.
func (o *Owner) carryOutOnce(ctx context.Context, p plan, force bool) (_ plan, opened bool, err error) {
	if p.granted() {
		if p, err = o.prepareRecord(ctx, p); err != nil {
			return p, false, err
		}
	}
	done := p.ledger
	done.Recipients = slices.Clone(p.Recipients)
	if p.sweepDue() {
		force, done.Sweep = true, time.Time{}
	}
	if p.granted() {
		done.Missing = p.missingSince()
	}
	if p.granted() && p.Cause == "" {
		done.Cause, done.Ended = p.ending()
		if done.Cause != "" {
			force, done.Sweep = true, p.now.Add(sweepDelay)
		}
	}

	for i := range p.Recipients {
		_, want := p.wantedAccess(i)
		opened = opened || want != accessClosed
	}
	err = o.updateRecipients(ctx, p, done.Recipients, force)
	if p.readersDue() {
		if shareErr := o.shareRecord(ctx, p); shareErr != nil {
			err = errors.Join(err, shareErr)
		} else {
			done.Readers = len(p.Recipients)
		}
	}
	if err != nil && p.sweepDue() {
		done.Sweep = p.Sweep
	}
	if err == nil && p.answerDue() {
		done.Answered = o.deliver(ctx, p.Answered, p.request.Terms.Controller, p.Answer)
	}
	if reflect.DeepEqual(done, p.ledger) {
		return p, opened, err
	}
	l, writeErr := o.updateLedger(ctx, p.ledgerCopy, func(l *ledgerCopy) error {
		l.merge(p.ledger, done)
		return nil
	})
	if writeErr == nil {
		p.ledgerCopy = l
	}
	return p, opened, errors.Join(err, writeErr)
}

// merge applies to l the changes from before to after, and keeps what another
// writer has changed in l meanwhile.
func (l *ledger) merge(before, after ledger) {
	if l.Cause == "" {
		l.Cause, l.Ended = after.Cause, after.Ended
	}
	if !after.Sweep.Equal(before.Sweep) {
		l.Sweep = after.Sweep
	}
	if !after.Missing.Equal(before.Missing) {
		l.Missing = after.Missing
	}
	if after.Readers != before.Readers {
		l.Readers = after.Readers
	}
	if l.Answered.Delivered.IsZero() {
		l.Answered = after.Answered
	}
	for i, was := range before.Recipients[:min(len(before.Recipients), len(l.Recipients))] {
		r, now := &l.Recipients[i], after.Recipients[i]
		if now.Access != was.Access || !slices.Equal(now.Remaining, was.Remaining) {
			r.Access, r.Remaining = now.Access, now.Remaining
		}
		if now.Notice.Attempts > r.Notice.Attempts {
			r.Notice = now.Notice
		}
	}
}

// prepareRecord creates a new consent's record, or marks a revived one as
// withdrawn again. It then notes in the ledger which access is about to be
// opened, so that a crash cannot leave open what the ledger calls closed.
func (o *Owner) prepareRecord(ctx context.Context, p plan) (plan, error) {
	var err error
	r := p.recordCopy
	switch {
	case p.recordRevived():
		r, err = o.markWithdrawn(ctx, p.id)
	case p.missing && !p.Recorded:
		if err = o.verifyOwnReceipt(ctx, p); err == nil {
			err = o.createRecord(ctx, p.ledgerCopy)
		}
		if err == nil {
			r, err = o.readRecord(ctx, p.id)
		}
	}
	if err != nil {
		return p, err
	}
	p.recordCopy = r

	var opening []int
	for i, r := range p.Recipients {
		if _, want := p.wantedAccess(i); want != accessClosed && r.Access == accessClosed {
			opening = append(opening, i)
		}
	}
	if p.Recorded && opening == nil {
		return p, nil
	}
	l, err := o.updateLedger(ctx, p.ledgerCopy, func(l *ledgerCopy) error {
		l.Recorded = true
		for _, i := range opening {
			l.Recipients[i].Access = ""
		}
		return nil
	})
	if err == nil {
		p.ledgerCopy = l
	}
	return p, err
}

// verifyOwnReceipt checks that a ledger's receipt is the subject's own, before it is acted on.
func (o *Owner) verifyOwnReceipt(ctx context.Context, p plan) error {
	if p.answer.Terms.Subject != o.agent.WebID || p.answer.Record != o.recordURL(p.id) {
		return fmt.Errorf("the ledger of %s holds someone else's receipt", p.id)
	}
	_, err := o.agent.Verify(ctx, p.Answer, message.Receipt)
	return err
}

// shareRecord lets every recipient read the record.
func (o *Owner) shareRecord(ctx context.Context, p plan) error {
	var readers []string
	for _, receipt := range p.receipts {
		readers = append(readers, receipt.Terms.Controller)
	}
	slices.Sort(readers)
	return o.agent.Rules.Share(ctx, accessrules.Share{Tag: p.id, URL: o.recordURL(p.id), Agents: slices.Compact(readers), Modes: vocab.Read})
}
