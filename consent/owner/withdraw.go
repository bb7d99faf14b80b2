package owner

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/solid-dco/dco/internal/async"
	"github.com/solid-dco/dco/internal/protocol/message"
	"github.com/solid-dco/dco/internal/protocol/recordstatus"
	"github.com/solid-dco/dco/internal/solid/accessrules"
)

// Withdraw ends a consent for good. It marks the record, closes access, and
// delivers a signed notice to every recipient. Each of those is tried whatever
// became of the others, so it works on a Pod that is full or damaged. It does not
// wait for acknowledgements: see [Owner.Consent]. Withdrawing again is safe.
//
// Closing ends the access that each recipient gained to the consent's resources
// since the grant, even if another tool has renamed the rules. The result says who
// has been told, and what each can still reach: see [Recipient.CanStillReach].
//
// A consent and its renewals are withdrawn together, whichever of them id names. The result
// is then the latest renewal, whose acknowledgement answers for all of them.
//
// After [ErrUnfinished] the withdrawal counts. After any other error the Pod may
// have no trace of it, so call Withdraw again.
func (o *Owner) Withdraw(ctx context.Context, id string) (Consent, error) {
	p, err := o.withdraw(ctx, id, recordstatus.Withdrawn)
	if err != nil {
		o.saveHints(ctx, 0)
	}
	return o.resultOf(o.withOthers(ctx, p), err, "withdrawing", id)
}

// withdrawOne ends one consent, as withdrawn or relinquished. If its ledger cannot be read,
// the plan has only the record.
func (o *Owner) withdrawOne(ctx context.Context, id, cause string) (plan, error) {
	if !validID.MatchString(id) {
		return plan{}, ErrNotFound
	}
	if cause == recordstatus.Relinquished {
		o.noteRelinquished(ctx, id)
	}
	// The record is marked before the lock is taken, so that nothing delays it.
	brief, cancel := briefly(ctx)
	r, markErr := o.markWithdrawn(brief, id)
	cancel()
	if errors.Is(markErr, ErrNotFound) {
		return plan{}, markErr
	}
	stored := markErr == nil
	if !stored {
		brief, cancel := briefly(ctx)
		stored = o.deleteReserve(brief, id)
		cancel()
		if r == nil {
			r = &recordCopy{recordErr: markErr}
		}
	}
	if stored && markErr != nil {
		o.rememberWithdrawal(id)
	} else if stored && r.record != nil {
		o.remember(id, ending{Cause: recordstatus.Withdrawn, At: r.withdrawnAt(o.agent.Now())})
	}

	p, err := o.finishWithdrawal(ctx, id, r)
	if markErr != nil && p.ledgerCopy != nil && !p.Reserved { // then nobody looks for the reserve
		stored = false
	}
	if stored || p.ledgerCopy != nil && (p.missing || p.Cause != "" && !p.unsaved) {
		err = unfinished(err)
	}
	return p, err
}

// briefly returns a context for one step of a call, which leaves time for
// the others if that step hangs.
func briefly(ctx context.Context) (context.Context, context.CancelFunc) {
	limit := 5 * time.Second
	if deadline, ok := ctx.Deadline(); ok {
		limit = min(limit, time.Until(deadline)/4)
	}
	return context.WithTimeout(ctx, limit)
}

// finishWithdrawal does the rest, given what the attempt to mark the record found.
func (o *Owner) finishWithdrawal(ctx context.Context, id string, r *recordCopy) (plan, error) {
	unlock, err := o.locks.Lock(ctx, id)
	if err != nil {
		return plan{recordCopy: r}, err
	}
	defer unlock()
	brief, cancel := briefly(ctx)
	l, err := o.readLedger(brief, id)
	cancel()
	if err != nil {
		closeErr := o.withdrawWithoutLedger(ctx, id, r)
		if l, err = o.readLedger(ctx, id); err != nil {
			return plan{recordCopy: r}, errors.Join(r.recordErr, fmt.Errorf("reading the ledger: %v", err), closeErr) //nolint:errorlint // it must not match ErrNotFound
		}
	}
	if !l.granted() {
		return plan{}, ErrNotFound
	}
	o.rememberWithdrawal(id)
	p := o.newPlan(l, r)
	closedEarlier := p.Cause != "" && !p.accessDue()
	p, err = o.carryOut(ctx, p)
	if closedEarlier && p.Successor.ID == "" { // otherwise its renewal is waiting
		p, _ = o.reviewRemaining(ctx, p, accessrules.RemoveNothing) // a failure shows in Remaining
	}
	return p, errors.Join(p.recordErr, err)
}

// withdrawWithoutLedger closes access and sends notices when the ledger cannot be
// read. It goes by the copy in memory, or else by the record, which names only the controller.
func (o *Owner) withdrawWithoutLedger(ctx context.Context, id string, r *recordCopy) error {
	l, cached := o.ledgers.getAnyAge(id)
	if !cached && r.record != nil {
		receipt := &message.Signed{Message: message.Message{ID: id, Record: o.recordURL(id), Terms: r.record.Terms}}
		l = &ledgerCopy{id: id, ledger: ledger{Recipients: []recipient{{}}}, receipts: []*message.Signed{receipt}}
	}
	if l == nil || len(l.Recipients) == 0 {
		return nil
	}
	o.rememberWithdrawal(id)
	closing := accessrules.Closing{Removal: accessrules.RemoveGained, Others: o.grantsInForce}
	for i, recipient := range l.Recipients {
		g := l.fullGrant(i)
		if l.Cause != "" && recipient.Access == accessClosed {
			g.Prior = nil // what it has now, the person has given it since
		}
		closing.Grants = append(closing.Grants, g)
	}
	var closeErr error
	closed := inBackground(func() { _, closeErr = o.agent.Rules.Close(ctx, closing) })
	waitBriefly(closed)
	noticeErr := async.ForEach(concurrency, l.receipts, func(_ int, receipt *message.Signed) error {
		_, err := o.sendNotice(ctx, receipt, recordstatus.Withdrawn, delivery{})
		return err
	})
	<-closed
	return errors.Join(closeErr, noticeErr)
}
