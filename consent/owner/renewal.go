package owner

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/solid-dco/dco/internal/protocol/recordstatus"
	"github.com/solid-dco/dco/internal/protocol/watch"
	"github.com/solid-dco/dco/internal/solid/podhttp"
)

// A renewal takes over in these steps, each of which Reconcile finishes after a crash:
//
//  1. Its receipt is signed with Replaces, if the earlier consent is still in force.
//  2. Before any access opens, claimPredecessor writes it into the earlier ledger as the
//     Successor. That write is conditional, so of two renewals only one goes on.
//  3. The earlier consent ends as replaced at the Successor's time, as it would expire.
//     startSuccessor has the renewal's access open before the earlier one's closes.
//
// A withdrawal marks the record and then reads the ledger, and step 2 writes the ledger and
// then reads the record. So one of them sees the other, and the renewal is withdrawn too.

// successorWait is how long an outage that stops a renewal from opening can keep the earlier consent open.
const successorWait = time.Hour

var errReplaced = errors.New("the consent that it renews has already been replaced")

// A successor is the renewal that replaces a consent.
type successor struct {
	ID   string    `json:"id"`
	From time.Time `json:"from"`
}

// withSuccessor returns the ending that a renewal makes of the one that the record and the clock give.
func (p plan) withSuccessor(recorded ending) ending {
	next := p.Successor
	switch {
	case next.ID == "" || recorded.Cause != "" && !watch.MayBeRenewal(recorded.Cause):
	case recorded.Cause == recordstatus.Expired && !watch.TakesOver(next.From, recorded.At):
	case recorded.Cause == recordstatus.Replaced || !p.now.Before(next.From):
		return ending{recordstatus.Replaced, next.From}
	default: // an expiry waits for a renewal that starts within the second
		return ending{}
	}
	return recorded
}

// consentToReplace returns the ID that the receipt for a request is to have as Replaces. It
// is empty if the request names no consent, or one that has ended.
func (o *Owner) consentToReplace(ctx context.Context, request *pendingMessage) (string, error) {
	if request.Replaces == "" {
		return "", nil
	}
	p, err := o.load(ctx, request.Replaces)
	switch {
	case errors.Is(err, ErrNotFound) || err == nil && !p.granted():
		return "", nil
	case err != nil:
		return "", fmt.Errorf("reading the consent that it renews: %w", err)
	case p.answer.Terms.Controller != request.Terms.Controller:
		return "", fmt.Errorf("it asks to replace consent %s, which is another application's", p.id)
	case p.Successor.ID != "":
		return "", fmt.Errorf("%w by %s, so the request can only be refused", errReplaced, p.Successor.ID)
	case p.ending().Cause == recordstatus.Replaced: // since its ledger was read
		return "", errReplaced
	case p.hasEnded():
		return "", nil
	case p.answer.Replaces != "" && p.now.Before(p.answer.Terms.Start):
		return "", fmt.Errorf("consent %s is a renewal that cannot be replaced until it starts", p.id)
	}
	return p.id, p.recordErr
}

// claimPredecessor makes a new consent the successor of the one that it replaces. It reports
// false if another renewal or a withdrawal came first.
func (o *Owner) claimPredecessor(ctx context.Context, p plan) (bool, error) {
	l, err := o.readLedger(ctx, p.answer.Replaces)
	if err == nil && l.Successor.ID != p.id {
		l, err = o.updateLedger(ctx, l, func(l *ledgerCopy) error {
			if l.Successor.ID != "" && l.Successor.ID != p.id {
				return errReplaced
			}
			l.Successor = successor{p.id, watch.TakeoverTime(p.answer)}
			return nil
		})
	}
	if errors.Is(err, errReplaced) || errors.Is(err, ErrNotFound) {
		return false, nil
	} else if err != nil {
		return false, fmt.Errorf("replacing consent %s: %w", p.answer.Replaces, err)
	}
	earlier := o.planFor(ctx, l)
	return !earlier.endsLine(), earlier.recordErr
}

// mayLackClaim reports whether the consent is a renewal that may not have got past claimPredecessor.
func (p plan) mayLackClaim() bool { return p.answer.Replaces != "" && p.Answered.Attempts == 0 }

// claimIfLapsed is for a renewal that was cut off, and has expired since. The person chose to
// have the earlier consent end with it, so that is replaced even so.
func (o *Owner) claimIfLapsed(ctx context.Context, p plan) (err error) {
	if p.Cause == "" && p.ending().Cause == recordstatus.Expired && p.mayLackClaim() {
		_, err = o.claimPredecessor(ctx, p)
	}
	return err
}

// finishReplacing ends the consent that a new one replaces, if that is due. The caller holds no lock.
func (o *Owner) finishReplacing(ctx context.Context, p plan) error {
	switch {
	case p.ledgerCopy == nil || !p.granted() || p.answer.Replaces == "":
		return nil
	case p.hasEnded():
		return fmt.Errorf("%w, and the consent has ended: the one that it renews was withdrawn or replaced meanwhile", ErrAnswered)
	case o.agent.Now().Before(p.answer.Terms.Start):
		return nil
	}
	_, err := o.reconcileByID(ctx, p.answer.Replaces)
	return unfinished(err)
}

// startSuccessor is called before a consent's ending is first carried out. If it has been
// replaced, it makes sure that the renewal is open. With an error the ending is to wait.
// It takes the renewal's lock, which is why no renewal's work takes an earlier consent's.
func (o *Owner) startSuccessor(ctx context.Context, p plan) error {
	if p.Cause != "" || p.ending().Cause != recordstatus.Replaced || p.Successor.ID == "" {
		return nil
	}
	next, known := o.ledgers.getAnyAge(p.Successor.ID)
	if known && next.Readers > 0 && next.Recipients[0].Access != accessClosed && next.Recipients[0].Access != accessUnknown {
		return nil
	}
	_, err := o.reconcileByID(ctx, p.Successor.ID)
	if podhttp.Temporary(err) && p.now.Sub(p.Successor.From) < successorWait {
		return fmt.Errorf("opening the renewal %s: %w", p.Successor.ID, err)
	}
	return nil
}

func (o *Owner) reconcileByID(ctx context.Context, id string) (plan, error) {
	return o.reconcileOne(ctx, plan{ledgerCopy: &ledgerCopy{id: id}})
}
