package owner

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/solid-dco/dco/internal/protocol/message"
	"github.com/solid-dco/dco/internal/solid/accessrules"
	"github.com/solid-dco/dco/internal/solid/identity"
	"github.com/solid-dco/dco/internal/solid/podhttp"
	"github.com/solid-dco/dco/vocab"
)

const (
	concurrency = 8
	// sweepDelay is longer than another process can take to finish opening access.
	sweepDelay = 5 * time.Minute
	// closingHeadStart is how long notices wait for access to close. They wait at all
	// because slow recipients can take up every connection to the Pod's host.
	closingHeadStart = 2 * time.Second
)

// carryOut does all that a plan calls for. Every step is safe to repeat, and is
// noted in the ledger only once it is done. The caller holds the consent's
// lock. The plan that comes back is usable even with an error.
func (o *Owner) carryOut(ctx context.Context, p plan) (plan, error) {
	if !p.granted() {
		done := p.clone()
		if p.answerDue() {
			done.Answered = o.sendAnswer(ctx, p)
		}
		return o.saveChanges(ctx, p, done)
	}
	force := p.Cause == "" || p.recordRevived()
	if !p.hasEnded() {
		var opened bool
		var err error
		p, opened, err = o.keepInForce(ctx, p)
		if opened {
			// Another process may have withdrawn, and closed access before it was opened.
			p = o.withLatestRecord(ctx, p.ledgerCopy)
			err = errors.Join(err, p.recordErr)
		}
		if !p.hasEnded() {
			return p, err
		}
	}
	if err := errors.Join(o.claimIfLapsed(ctx, p), o.startSuccessor(ctx, p)); err != nil {
		return p, err
	}
	return o.carryOutEnding(ctx, p, force)
}

// keepInForce does what a consent that has not ended calls for, and reports
// whether it may have opened any access.
func (o *Owner) keepInForce(ctx context.Context, p plan) (_ plan, opened bool, err error) {
	// A receipt that is yet to be delivered can never be accepted, once its key is removed.
	if p.Answered.Delivered.IsZero() {
		isKeyGone := func() bool { return errors.Is(o.verifyOwnReceipt(ctx, p), identity.ErrUnknownKey) }
		if isKeyGone() && o.checkSetUp(ctx) == nil && isKeyGone() { // and not merely lost from the profile
			o.rememberWithdrawal(p.id)
			return o.newPlan(p.ledgerCopy, p.recordCopy), false, nil
		}
	}
	p, prepareErr := o.prepareToOpen(ctx, p)
	if p.hasEnded() {
		return p, false, prepareErr
	}
	if p.Recorded && p.mayLackClaim() {
		claimed, err := o.claimPredecessor(ctx, p)
		if err != nil {
			return p, false, errors.Join(prepareErr, err)
		} else if !claimed {
			o.rememberWithdrawal(p.id)
			return o.newPlan(p.ledgerCopy, p.recordCopy), false, prepareErr
		}
	}
	done := p.clone()
	done.Missing = p.missingSince()
	closeErr := o.closeAccess(ctx, p, done.Recipients, false)
	var openErr, shareErr error
	if prepareErr == nil {
		opened, openErr = o.openAccess(ctx, p, done.Recipients)
	}
	if p.Recorded && (p.readersDue() || p.refresh && p.hasRecord()) {
		shareErr = o.shareRecord(ctx, p, &done)
	}
	// A resource that fails does so alone, and the receipt is good for the others.
	usable := prepareErr == nil && shareErr == nil && p.recordErr == nil && (openErr == nil || errors.Is(openErr, accessrules.ErrPartial))
	if usable && p.answerDue() {
		done.Answered = o.sendAnswer(ctx, p)
	}
	if p.refresh && p.Recorded && !p.Reserved { // an earlier release granted it
		done.Reserved = o.createReserve(ctx, p.id) == nil
	}
	noticeErr := o.sendNotices(ctx, p, done.Recipients) // to delegates that have given it up
	readersBefore := p.Readers
	p, saveErr := o.saveChanges(ctx, p, done)
	o.announceAdmissions(ctx, p, readersBefore)
	return p, opened, errors.Join(prepareErr, closeErr, openErr, shareErr, noticeErr, saveErr)
}

// prepareToOpen creates a new consent's record and reserve, and inspects the
// resources for a new delegate. It then notes in the ledger which access is about to be opened,
// so that a crash cannot leave open what the ledger calls closed.
func (o *Owner) prepareToOpen(ctx context.Context, p plan) (plan, error) {
	if !p.Recorded {
		if err := o.verifyOwnReceipt(ctx, p); err != nil {
			return p, err
		}
		var reserveErr error
		reserved := inBackground(func() { reserveErr = o.createReserve(ctx, p.id) })
		err := o.createRecord(ctx, p.ledgerCopy)
		<-reserved
		if err := errors.Join(err, reserveErr); err != nil {
			return p, err
		}
		p = o.withLatestRecord(ctx, p.ledgerCopy)
	}
	if p.recordErr != nil {
		return p, p.recordErr
	}
	done := p.clone()
	done.Recorded, done.Reserved = true, p.Reserved || !p.Recorded
	for i := range done.Recipients {
		r := &done.Recipients[i]
		if _, want := p.wantedAccess(i); want == accessClosed {
			continue
		}
		if r.Access == accessClosed {
			r.Access = accessUnknown
		}
		if r.Uninspected {
			prior, err := o.agent.Rules.Inspect(ctx, p.fullGrant(i), o.grantsOnPod)
			if podhttp.Temporary(err) {
				return p, err
			}
			// Nobody is there to refuse a delegation, so a misspelled one opens what it can.
			if prior != nil {
				prior.Missing = nil // by now, that may be what the person has deleted
			}
			r.Prior, r.Uninspected = prior, false
		}
	}
	return o.saveChanges(ctx, p, done)
}

// carryOutEnding does the three acts of an ending. Each is tried whatever becomes
// of the others, and none waits for one that hangs:
//
//  1. Mark the record, which stops the recipients' checks and a gate.
//  2. Close access. With force, also where the ledger calls it closed.
//  3. Send the notices.
func (o *Owner) carryOutEnding(ctx context.Context, p plan, force bool) (plan, error) {
	done := p.clone()
	if p.Cause == "" {
		done.Cause, done.Ended = p.ending().Cause, p.ending().At
		done.Sweep = p.now.Add(sweepDelay)
	}

	record := p.recordCopy
	var markErr, closeErr error
	marked := inBackground(func() {
		if p.mustMark() {
			record, markErr = o.markOrDeleteRecord(ctx, p)
		}
	})
	closed := inBackground(func() { closeErr = o.closeAccess(ctx, p, done.Recipients, force) })
	waitBriefly(marked, closed)
	told := slices.Clone(p.Recipients) // closing is using done's
	noticeErr := o.sendNotices(ctx, p, told)
	<-marked
	<-closed
	for i := range told {
		done.Recipients[i].Notice = told[i].Notice
	}
	if isPodFull(closeErr) {
		o.deleteReserve(ctx, p.id)
		closeErr = o.closeAccess(ctx, p, done.Recipients, false)
	}
	if p.sweepDue() && closeErr == nil {
		done.Sweep = time.Time{}
		if p.accessDue() { // that was the closing itself, and the sweep is still to follow it
			done.Sweep = o.agent.Now().Add(sweepDelay)
		}
	}
	done.Unmarked = markErr != nil

	p.recordCopy, p.reviewed = record, true
	done.Missing = p.missingSince()
	var shareErr error
	if p.readersDue() {
		shareErr = o.shareRecord(ctx, p, &done)
	}
	p, saveErr := o.saveChanges(ctx, p, done)
	if isPodFull(saveErr) && o.deleteReserve(ctx, p.id) {
		p, saveErr = o.saveChanges(ctx, p, p.clone())
	}
	o.undoIfPodFull(ctx, p, saveErr)
	return p, errors.Join(markErr, closeErr, noticeErr, shareErr, saveErr)
}

// inBackground runs f in a goroutine, and returns a channel that is closed when it has returned.
func inBackground(f func()) <-chan struct{} {
	done := make(chan struct{})
	go func() {
		defer close(done)
		f()
	}()
	return done
}

// waitBriefly waits until the channels are closed, but no longer than closingHeadStart.
func waitBriefly(channels ...<-chan struct{}) {
	timer := time.NewTimer(closingHeadStart)
	defer timer.Stop()
	for _, done := range channels {
		select {
		case <-done:
		case <-timer.C:
			return
		}
	}
}

// verifyOwnReceipt checks that a ledger's receipt is the subject's own, before it
// is acted on. The error is identity.ErrUnknownKey only if the key is sure to be gone.
func (o *Owner) verifyOwnReceipt(ctx context.Context, p plan) error {
	if p.answer.Terms.Subject != o.agent.WebID || p.answer.Record != o.recordURL(p.id) {
		return fmt.Errorf("the ledger of %s holds someone else's receipt", p.id)
	}
	_, err := o.agent.Verify(ctx, p.Answer, message.Receipt)
	if podhttp.Temporary(err) {
		return podhttp.MarkTemporary(errors.New(err.Error()))
	}
	return err
}

// shareRecord lets every recipient that has not given it up read the record, and notes that in done.
func (o *Owner) shareRecord(ctx context.Context, p plan, done *ledger) error {
	var readers []string
	for i, receipt := range p.receipts {
		if p.Recipients[i].Relinquished.IsZero() {
			readers = append(readers, receipt.Terms.Controller)
		}
	}
	slices.Sort(readers)
	err := o.agent.Rules.Share(ctx, accessrules.Share{Tag: p.id, URL: o.recordURL(p.id), Agents: slices.Compact(readers), Modes: vocab.Read})
	done.Readers = 0
	if err == nil {
		done.Readers = len(p.Recipients)
	}
	return err
}
