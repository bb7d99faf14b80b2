package owner

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/solid-dco/dco/internal/protocol/recordstatus"
	"github.com/solid-dco/dco/internal/protocol/watch"
	"github.com/solid-dco/dco/vocab"
)

// A line is a consent and its renewals. To the person it is one consent, so withdrawing any
// of them ends those that are in force. Withdraw does that before it returns. After a crash,
// or an edit of a record, Reconcile does.

// endsLine reports whether the consent has ended in a way that the rest of its line shares.
func (p plan) endsLine() bool {
	isRevoked := p.record != nil && p.record.Status == vocab.Revoked // even after it was replaced
	return isRevoked || p.hasEnded() && !watch.MayBeRenewal(p.ending().Cause)
}

// withdraw ends a consent and the rest of its line, and returns the last of the line. The
// error is ErrUnfinished only if the ending counts for all of them.
func (o *Owner) withdraw(ctx context.Context, id, cause string) (plan, error) {
	p, err := o.withdrawOne(ctx, id, cause)
	if p.ledgerCopy == nil && p.recordCopy == nil {
		return p, err
	}
	last, lineErr := o.endRestOfLine(ctx, id, p, cause)
	if last.ledgerCopy != nil {
		p = last
	}
	return p, joinEndings(err, lineErr)
}

// joinEndings joins the errors of endings. If any ending does not count, it leaves out the
// errors that say that theirs does.
func joinEndings(errs ...error) error {
	failed := slices.DeleteFunc(slices.Clone(errs), func(err error) bool { return err == nil || errors.Is(err, ErrUnfinished) })
	if len(failed) > 0 {
		return errors.Join(failed...)
	}
	return errors.Join(errs...)
}

// endRestOfLine ends what is in force or open in the line of the consent with an ID. Its plan
// may lack a ledger. It returns the plan of the last renewal, if it has one. The caller holds no lock.
func (o *Owner) endRestOfLine(ctx context.Context, id string, p plan, cause string) (last plan, err error) {
	var errs []error
	seen := map[string]bool{"": true, id: true}
	for next := o.successorOf(id, p); !seen[next]; next = o.successorOf(next, last) {
		seen[next] = true
		last, err = o.load(ctx, next)
		if err != nil || mayHaveRules(last.ledgerCopy) {
			last, err = o.withdrawOne(ctx, next, cause)
		}
		if err != nil && !errors.Is(err, ErrNotFound) {
			errs = append(errs, fmt.Errorf("ending its renewal %s: %w", next, err))
		}
	}
	// An earlier consent is in force until its renewal starts, and open until that is reconciled.
	for later := p.ledgerCopy; later != nil && !seen[later.answer.Replaces]; {
		previous := later.answer.Replaces
		seen[previous] = true
		l, err := o.readLedger(ctx, previous)
		if err == nil && (!mayHaveRules(l) || l.Successor.ID != "" && l.Successor.ID != later.id) {
			break
		}
		if _, err := o.withdrawOne(ctx, previous, cause); err != nil && !errors.Is(err, ErrNotFound) {
			errs = append(errs, fmt.Errorf("ending %s, which it renews: %w", previous, err))
		}
		later = l
	}
	return last, joinEndings(errs...)
}

// successorOf returns the ID of a consent's renewal, from its ledger or else its record, or "".
func (o *Owner) successorOf(id string, p plan) string {
	switch {
	case p.ledgerCopy != nil:
		return p.Successor.ID
	case p.recordCopy != nil && p.record != nil:
		return recordstatus.SuccessorOf(p.record, o.recordURL(id))
	}
	return ""
}

// endLines is Reconcile's part. For each plan that ends its line, it ends the rest, and notes
// that in the schedule. It updates the plans, and one for which that failed is not over.
func (o *Owner) endLines(ctx context.Context, plans []plan) error {
	var errs []error
	for i := range plans {
		p := &plans[i]
		if !p.granted() || p.Successor.ID == "" && p.answer.Replaces == "" || !p.endsLine() {
			continue
		}
		if entry, _ := o.schedule.get(p.id); entry.LineEnded {
			continue
		}
		cause := recordstatus.Withdrawn
		if p.ending().Cause == recordstatus.Relinquished {
			cause = recordstatus.Relinquished
		}
		_, err := o.endRestOfLine(ctx, p.id, *p, cause)
		p.lineOpen = err != nil
		if err != nil {
			errs = append(errs, fmt.Errorf("%s: %w", p.id, err))
		} else {
			o.schedule.update(p.id, func(e scheduleEntry) scheduleEntry {
				e.LineEnded = true
				return e
			})
		}
	}
	return errors.Join(errs...)
}
