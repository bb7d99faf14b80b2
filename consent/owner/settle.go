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

// settle does all that a plan calls for. Every step is safe to repeat, and is
// entered in the ledger only once it is done. The caller holds the consent's
// lock. The plan that comes back is usable even with an error.
func (o *Owner) settle(ctx context.Context, p plan) (plan, error) {
	p, opened, err := o.pass(ctx, p, false)
	if !opened {
		return p, err
	}
	// Another process may have withdrawn, and closed access before it was opened.
	r, readErr := o.readRecord(ctx, p.id)
	if readErr != nil {
		return p, errors.Join(err, readErr)
	}
	if p.recordCopy, p.now = r, o.agent.Now(); p.over(0) {
		p, _, err = o.pass(ctx, p, true)
	}
	return p, err
}

// pass is one round of settle. With force, access that the ledger calls closed is closed again.
func (o *Owner) pass(ctx context.Context, p plan, force bool) (_ plan, opened bool, err error) {
	if p.granted() {
		if p, err = o.prepare(ctx, p); err != nil {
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
		if done.Cause, done.Ended = p.ending(); done.Cause != "" {
			force, done.Sweep = true, p.now.Add(sweepDelay)
		}
	}

	for i := range p.Recipients {
		_, want := p.want(i)
		opened = opened || want != closed
	}
	err = o.serve(ctx, p, done.Recipients, force)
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
	l, writeErr := o.amend(ctx, p.ledgerCopy, func(l *ledgerCopy) error {
		l.merge(p.ledger, done)
		return nil
	})
	if writeErr == nil {
		p.ledgerCopy = l
	}
	return p, opened, errors.Join(err, writeErr)
}

// merge enters the changes from before to after, and keeps what another writer
// has entered meanwhile.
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

// prepare puts the record right, and enters what must be in the ledger before
// any access is opened.
func (o *Owner) prepare(ctx context.Context, p plan) (plan, error) {
	var err error
	r := p.recordCopy
	switch {
	case p.revived():
		r, err = o.markWithdrawn(ctx, p.id)
	case p.missing && !p.Recorded:
		if err = o.vouch(ctx, p); err == nil {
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
		if _, want := p.want(i); want != closed && r.Access == closed {
			opening = append(opening, i)
		}
	}
	if p.Recorded && opening == nil {
		return p, nil
	}
	l, err := o.amend(ctx, p.ledgerCopy, func(l *ledgerCopy) error {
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

// vouch checks that a ledger's receipt is the subject's own, before it is acted on.
func (o *Owner) vouch(ctx context.Context, p plan) error {
	if p.answer.Terms.Subject != o.agent.WebID || p.answer.Record != o.recordURL(p.id) {
		return fmt.Errorf("the ledger of %s holds someone else's receipt", p.id)
	}
	_, err := o.agent.Verify(ctx, p.Answer, message.Receipt)
	return err
}

func (o *Owner) shareRecord(ctx context.Context, p plan) error {
	var readers []string
	for _, receipt := range p.receipts {
		readers = append(readers, receipt.Terms.Controller)
	}
	slices.Sort(readers)
	return o.agent.Rules.Share(ctx, accessrules.Share{Tag: p.id, URL: o.recordURL(p.id), Agents: slices.Compact(readers), Modes: vocab.Read})
}
