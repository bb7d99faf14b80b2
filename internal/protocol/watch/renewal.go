package watch

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/solid-dco/dco/internal/protocol/message"
	"github.com/solid-dco/dco/internal/protocol/recordstatus"
	"github.com/solid-dco/dco/internal/solid/podhttp"
	"github.com/solid-dco/dco/vocab"
)

// An ending has data erased, which a renewal must not. So a controller's consent ends as
// replaced or expired only once its successor is known, or is known not to exist:
//
//  1. [Watcher.ExpectRenewal] notes that one has been asked for, and [Watcher.SetSuccessor]
//     that one has been granted. From the moment at which that takes over, or the consent
//     expires, its status is stale: see [Consent.RenewalIsDue].
//  2. If the successor is not known then, or when the record or a notice says "replaced",
//     FindSuccessor looks for it on the subject's Pod. While that fails, the status is unknown.

const (
	// maxHandoverGap is how long after a consent's end a renewal can start and still take
	// over from it. The end is inclusive, so the next second is a natural start.
	maxHandoverGap = time.Second
	// renewalWait is how long after an expiry an outage can put off the ending.
	renewalWait = 24 * time.Hour
)

// A renewal is what is known of the consent that is to replace another. It is immutable.
type renewal struct {
	successor *Consent // nil if it has only been asked for
	from      time.Time
}

// ExpectRenewal notes that the subject has been asked to replace a consent.
func (w *Watcher) ExpectRenewal(c *Consent) { c.renewal.CompareAndSwap(nil, new(renewal)) }

// SetSuccessor notes that a renewal replaces c from a time, which is its [TakeoverTime].
func (w *Watcher) SetSuccessor(c, successor *Consent, from time.Time) {
	c.renewal.Store(&renewal{successor, from})
	w.EndIfExpired(c)
}

// TakeoverTime returns when a renewal's receipt replaces the consent before it.
func TakeoverTime(receipt *message.Signed) time.Time {
	if receipt.Terms.Start.After(receipt.Time) {
		return receipt.Terms.Start
	}
	return receipt.Time
}

// TakesOver reports whether a renewal that starts at from leaves no gap after a consent
// that ends at end, which is zero for never.
func TakesOver(from, end time.Time) bool { return end.IsZero() || !from.After(end.Add(maxHandoverGap)) }

// Covers reports whether a renewal's terms allow all that the earlier ones did with copies
// that have been made already. Times and delegation make no difference to those.
func Covers(renewal, earlier vocab.Terms) bool {
	earlier.Start, earlier.End, earlier.Delegation = renewal.Start, renewal.End, renewal.Delegation
	return earlier.Within(renewal) == nil
}

// Successor returns the renewal that has replaced the consent or is to, or nil.
func (c *Consent) Successor() *Consent {
	if r := c.renewal.Load(); r != nil {
		return r.successor
	}
	return nil
}

// RenewalIsDue reports whether the consent is over, and has yet to end because a renewal
// may take its place. [Watcher.ReadRecord] settles that.
func (c *Consent) RenewalIsDue(now time.Time) bool {
	r := c.renewal.Load()
	return r != nil && r.isDue(c, now)
}

// isDue goes by the successor's start and not by from, which can be the subject's clock.
func (r *renewal) isDue(c *Consent, now time.Time) bool {
	return c.Ending() == nil && (c.hasExpired(now) || r.successor != nil && !now.Before(r.successor.Terms.Start))
}

// endIfRenewalIsKnown ends a consent whose renewal is due, if it has a successor.
func (w *Watcher) endIfRenewalIsKnown(c *Consent) bool {
	switch r := c.renewal.Load(); {
	case r.successor == nil:
		return false
	case TakesOver(r.from, c.expiry()):
		w.End(c, Ending{Cause: recordstatus.Replaced, At: r.from})
	default:
		w.End(c, Ending{Cause: recordstatus.Expired, At: c.expiry()})
	}
	return true
}

// queueRenewalRead has a due renewal settled in the background, at most once in PollInterval.
func (w *Watcher) queueRenewalRead(c *Consent) {
	now := w.sinceEpoch(w.agent.Now())
	w.mu.Lock()
	defer w.mu.Unlock()
	if !w.closed && w.canReadInBackground(c) && (!c.lastReadFailed || c.hasWaited(now, w.PollInterval, 0.75, 1)) {
		w.queueUrgentRead(c)
	}
}

// settleRenewal takes the place of a read once a consent's renewal is due. It ends the
// consent and returns the denial, or else returns the outage.
func (w *Watcher) settleRenewal(ctx context.Context, c *Consent) error {
	err := w.AwaitSuccessor(ctx, c, recordstatus.Expired)
	if err != nil && (errors.Is(ctx.Err(), context.Canceled) || w.agent.Now().Sub(c.expiry()) < renewalWait) {
		return err
	}
	if !w.endIfRenewalIsKnown(c) {
		w.End(c, Ending{Cause: recordstatus.Expired, At: c.expiry()})
	}
	return recordstatus.DenialFor(c.Ending().Cause)
}

// endAsReplaced is settleRenewal for a consent whose record says that it has been replaced.
func (w *Watcher) endAsReplaced(ctx context.Context, c *Consent) error {
	c.forgetStatus()
	if err := w.AwaitSuccessor(ctx, c, recordstatus.Replaced); err != nil {
		return err
	}
	w.End(c, Ending{Cause: recordstatus.Replaced, At: w.agent.Now().UTC()})
	return recordstatus.DenialFor(recordstatus.Replaced)
}

// AwaitSuccessor must succeed before a consent is ended for a cause that the subject's side
// gives. If a renewal may be taking its place, it has that found. An error is an outage.
func (w *Watcher) AwaitSuccessor(ctx context.Context, c *Consent, cause string) (err error) {
	var linked string
	switch {
	case c.Ending() != nil || c.delegatedFrom != nil || c.Successor() != nil || w.FindSuccessor == nil:
		return nil
	case cause == recordstatus.Replaced:
		linked, err = recordstatus.FetchSuccessor(ctx, w.agent.HTTP, c.Record)
	case cause != recordstatus.Expired || c.renewal.Load() == nil:
		return nil
	}
	if err == nil {
		err = w.FindSuccessor(ctx, c, linked)
	}
	return err
}

// FetchRenewal returns the verified receipt of the renewal with an ID, from its record
// beside the one at a URL. It is nil if there is no such receipt. An error is an outage.
func (w *Watcher) FetchRenewal(ctx context.Context, beside, id string) (message.Chain, []byte, error) {
	url := recordstatus.Beside(beside, id)
	body, err := recordstatus.FetchReceipt(ctx, w.agent.HTTP, url)
	if body == nil {
		return nil, nil, err
	}
	chain, err := w.agent.VerifyChainToSelf(ctx, body)
	if podhttp.Temporary(err) || err != nil && ctx.Err() != nil {
		return nil, nil, err
	}
	if err != nil && w.isSignersProfileDamaged(ctx, body) {
		return nil, nil, podhttp.MarkTemporary(fmt.Errorf("the renewal cannot be verified until the subject's profile is repaired: %w", err))
	}
	if err != nil || chain.Leaf().ID != id || chain.Leaf().Record != url || chain.Leaf().Replaces == "" {
		w.agent.Log.Warn("a renewal's record holds a receipt that is not its own", "consent", id, "error", err)
		return nil, nil, nil
	}
	// Of two renewals that raced, both have a receipt, and the earlier record links to the one that went on.
	winner, err := recordstatus.FetchSuccessor(ctx, w.agent.HTTP, recordstatus.Beside(beside, chain.Leaf().Replaces))
	if err != nil || winner != "" && winner != id {
		return nil, nil, err
	}
	return chain, body, nil
}

// isSignersProfileDamaged reports whether the profile of a receipt's subject cannot be read, or
// has lost its set-up, as when a tool overwrites it. Their side repairs that, keys included.
func (w *Watcher) isSignersProfileDamaged(ctx context.Context, receipt []byte) bool {
	m, err := message.Parse(receipt)
	if err != nil {
		return false
	}
	profile, err := w.agent.Directory.Profile(ctx, m.Terms.Subject)
	return err != nil || profile.SubjectInbox == ""
}

// MayBeRenewal reports whether an ending for a cause can be a renewal taking over.
func MayBeRenewal(cause string) bool {
	return cause == recordstatus.Replaced || cause == recordstatus.Expired
}

// EndsSuccessors reports whether a consent's renewals share the ending. One that has expired,
// or lost its record, leaves a later renewal to stand on its own.
func (e Ending) EndsSuccessors() bool {
	return !MayBeRenewal(e.Cause) && e.Cause != recordstatus.RecordGone
}

// HolderOf returns the consent under which a use that c allowed goes on: c itself, or the
// renewal that has replaced it and allows the use too. A nil use never leaves c.
func (c *Consent) HolderOf(use *vocab.Use) *Consent {
	end, r := c.Ending(), c.renewal.Load()
	if use == nil || end == nil || end.Cause != recordstatus.Replaced || r == nil || r.successor == nil {
		return c
	}
	limit := r.successor.RecordTerms()
	if !r.successor.Terms.Allows(*use, r.from) || limit != nil && !limit.Allows(*use, r.from) {
		return c
	}
	return r.successor.HolderOf(use)
}
