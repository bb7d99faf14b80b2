package owner

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/solid-dco/dco/internal/protocol/inbox"
	"github.com/solid-dco/dco/internal/protocol/message"
	"github.com/solid-dco/dco/internal/protocol/recordstatus"
)

// applyRelinquishment acts on a recipient's verified word that it has given a consent up. The
// controller's ends the consent and its line. A delegate's ends only its own part, and that
// of those to whom it passed the consent on.
func (o *Owner) applyRelinquishment(ctx context.Context, m *message.Signed) error {
	var given plan
	err := o.withConsentOf(ctx, m, func(p plan) error {
		switch i := p.indexOfHolder(m); {
		case i == 0:
			given = p
			return nil
		case i > 0:
			return o.dropDelegate(ctx, p, i)
		case m.ID != p.id && p.answer.Terms.Delegation.Depth > 0 && !p.hasEnded():
			return fmt.Errorf("%s has yet to be admitted to consent %s", m.Terms.Controller, p.id) // its chain may come later
		}
		return inbox.Junk("%s is no recipient of consent %s", m.Terms.Controller, p.id)
	})
	switch {
	case err != nil || given.ledgerCopy == nil:
	case given.ending().Cause == recordstatus.Replaced: // the message crossed the renewal
		_, err = o.endRestOfLine(ctx, given.id, given, recordstatus.Relinquished)
	case !given.hasEnded() || given.ending().Cause == recordstatus.Relinquished && given.accessDue():
		_, err = o.withdraw(ctx, given.id, recordstatus.Relinquished)
	}
	if errors.Is(err, ErrUnfinished) {
		o.agent.Log.Warn("a consent was given up, and Reconcile has the rest to do", "consent", given.id, "error", err)
		return nil
	}
	return err
}

// indexOfHolder returns the index of the recipient whose receipt m names and who signed m, or -1.
func (l *ledgerCopy) indexOfHolder(m *message.Signed) int {
	return slices.IndexFunc(l.receipts, func(r *message.Signed) bool { return r.ID == m.ID && r.Terms.Controller == m.Terms.Controller })
}

// noteRelinquished stores the cause in the ledger before the record is marked, since the record
// alone would read as the person's withdrawal. The ending goes ahead even if that fails.
func (o *Owner) noteRelinquished(ctx context.Context, id string) {
	ctx, cancel := briefly(ctx)
	defer cancel()
	p, err := o.load(ctx, id)
	if err != nil || !p.granted() || p.hasEnded() {
		return
	}
	o.remember(id, ending{recordstatus.Relinquished, p.now.UTC()})
	done := p.clone()
	done.Cause, done.Ended, done.Sweep = recordstatus.Relinquished, p.now.UTC(), p.now.Add(sweepDelay)
	if _, err := o.saveChanges(ctx, p, done); err != nil {
		o.agent.Log.Warn("the cause of an ending could not be noted", "consent", id, "error", err)
	}
}

// dropDelegate ends the part of recipient i and of those after it in any chain. They can no
// longer read the record, which stops their checks. The caller holds the consent's lock.
func (o *Owner) dropDelegate(ctx context.Context, p plan, i int) (err error) {
	if p.hasEnded() {
		return nil
	}
	if p.Recipients[i].Relinquished.IsZero() {
		p.ledgerCopy, err = o.updateLedger(ctx, p.ledgerCopy, func(l *ledgerCopy) error {
			l.Recipients[i].Relinquished = p.now.UTC()
			l.passOnRelinquishments()
			return nil
		})
		if err != nil {
			return err
		}
	}
	if _, err := o.carryOut(ctx, p); err != nil {
		o.agent.Log.Warn("a recipient gave a consent up, and Reconcile has the rest to do", "consent", p.id, "error", err)
	}
	if !p.hasRecord() {
		return nil
	}
	return o.shareRecord(ctx, p, new(ledger))
}

// passOnRelinquishments ends the part of each recipient whose receipt comes from one that was
// given up. A parent is always listed before its children.
func (l *ledgerCopy) passOnRelinquishments() {
	given := map[string]time.Time{} // by the receipt's digest
	for i := range l.Recipients {
		r := &l.Recipients[i]
		if r.Relinquished.IsZero() {
			r.Relinquished = given[l.receipts[i].Parent]
		}
		if !r.Relinquished.IsZero() {
			given[l.receipts[i].Digest()] = r.Relinquished
		}
	}
}

// endingFor returns the ending of which recipient i is told: the consent's, or its own part's.
func (p plan) endingFor(i int) ending {
	if at := p.Recipients[i].Relinquished; !at.IsZero() {
		return ending{recordstatus.Relinquished, at}
	}
	return p.ending()
}
