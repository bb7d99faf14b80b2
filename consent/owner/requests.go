package owner

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync/atomic"
	"time"

	"github.com/solid-dco/dco/internal/protocol/message"
	"github.com/solid-dco/dco/internal/protocol/recordstatus"
	"github.com/solid-dco/dco/internal/solid/podhttp"
	"github.com/solid-dco/dco/vocab"
)

const (
	// cancellationWait is how long a cancellation waits for the request that it names.
	cancellationWait = 7 * 24 * time.Hour
	// inboxBudget is the longest that a flooded inbox can hold up a call. The
	// next call takes the rest.
	inboxBudget = 15 * time.Second
)

// A Request asks for consent. Its signature has been verified, so
// Terms.Controller is who asks. Terms.Disclosure is only what they claim.
type Request struct {
	// ID names the request, and the consent if it is granted. It is derived from
	// the signed content, so it always stands for these terms.
	ID    string
	Terms vocab.Terms
	// Asked is when the controller says that it asked.
	Asked time.Time
	// Replaces is the ID of the consent that it asks to renew, if any. It is only a
	// claim: [Owner.Grant] checks that the consent is this controller's, and not yet replaced.
	Replaces string
}

// A pendingMessage is a verified request or cancellation that is still in the inbox.
type pendingMessage struct {
	*message.Signed
	url, id string
	body    []byte
	blocked atomic.Bool // it is a request from a blocked application
}

// Requests returns the requests that await an answer, oldest first. Anything
// else in the inbox is dealt with on the way, and junk is set aside.
func (o *Owner) Requests(ctx context.Context) ([]Request, error) {
	if err := o.readInbox(ctx); err != nil {
		return nil, fmt.Errorf("owner: %w", err)
	}
	var list []Request
	for _, l := range o.pendingMessages(message.Request, "") {
		if l.blocked.Load() {
			continue
		}
		terms := cloneTerms(l.Terms)
		terms.Explicit = false // only the subject can give it
		list = append(list, Request{ID: l.id, Terms: terms, Asked: l.Time, Replaces: l.Replaces})
	}
	slices.SortFunc(list, func(a, b Request) int { return cmp.Or(a.Asked.Compare(b.Asked), cmp.Compare(a.ID, b.ID)) })
	return slices.CompactFunc(list, func(a, b Request) bool { return a.ID == b.ID }), nil
}

// cloneTerms copies terms that are already normal, so that a caller can change them.
func cloneTerms(t vocab.Terms) vocab.Terms {
	t, _ = t.Normalize()
	return t
}

// pendingMessages returns the messages of a kind that are still in the inbox:
// those about the given ID, or all if it is empty.
func (o *Owner) pendingMessages(kind message.Kind, id string) []*pendingMessage {
	o.mu.Lock()
	defer o.mu.Unlock()
	var list []*pendingMessage
	for url, l := range o.pending {
		if !o.inbox.Contains(url) {
			delete(o.pending, url)
		} else if l.Kind == kind && (id == "" || l.id == id) {
			list = append(list, l)
		}
	}
	return list
}

// readInbox reads the inbox. Cancellations are applied last, when the requests
// that they name are known.
func (o *Owner) readInbox(ctx context.Context) error {
	all, err := o.inbox.Drain(ctx, inboxBudget)
	o.mu.Lock()
	o.inboxBehindAt = time.Time{}
	if !all && (err == nil || errors.Is(err, context.DeadlineExceeded) || errors.Is(err, podhttp.ErrTooLarge)) {
		o.inboxBehindAt = o.agent.Now()
	}
	o.mu.Unlock()
	if err != nil {
		return err
	}
	var errs []error
	for _, l := range o.pendingMessages(message.Cancellation, "") {
		if err := o.applyCancellation(ctx, l); err != nil {
			errs = append(errs, fmt.Errorf("cancelling %s: %w", l.id, err))
		}
	}
	limited, cancel := context.WithTimeout(ctx, inboxBudget)
	defer cancel()
	if err := errors.Join(append(errs, o.refuseBlocked(limited))...); err != nil {
		o.agent.Log.Warn("a cancellation or a refusal will be applied later", "error", err)
	}
	return ctx.Err()
}

// readInboxIfQuick takes in the acknowledgements that have arrived, unless the inbox
// is flooded or broken. Listing consents must not depend on what strangers post.
func (o *Owner) readInboxIfQuick(ctx context.Context) {
	o.mu.Lock()
	behind := !isOlderThan(o.inboxBehindAt, o.agent.Now(), time.Minute)
	o.mu.Unlock()
	if behind {
		return
	}
	ctx, cancel := briefly(ctx)
	defer cancel()
	if err := o.readInbox(ctx); err != nil {
		o.agent.Log.Warn("the inbox is left for Reconcile", "error", err)
	}
}

// applyCancellation answers a request with its controller's cancellation. If the
// request was granted first, the controller has turned the consent down, so it
// is withdrawn.
func (o *Owner) applyCancellation(ctx context.Context, c *pendingMessage) error {
	l, err := o.readLedger(ctx, c.id)
	if errors.Is(err, ErrNotFound) {
		requests := o.pendingMessages(message.Request, c.id)
		switch {
		case len(requests) > 0 && requests[0].Terms.Controller == c.Terms.Controller:
			l, err = o.createLedger(ctx, c.id, ledger{Request: requests[0].body, Answer: c.body})
		case len(requests) == 0 && o.agent.Now().Sub(c.Time).Abs() < cancellationWait:
			return nil
		default:
			return o.setCancellationAside(ctx, c)
		}
	}
	if err != nil {
		return err
	}
	if l.request.Terms.Controller != c.Terms.Controller {
		return o.setCancellationAside(ctx, c)
	}
	if l.granted() {
		if _, err := o.withdraw(ctx, c.id, recordstatus.Withdrawn); err != nil && !errors.Is(err, ErrUnfinished) {
			return err
		}
	}
	return o.deleteFromInbox(ctx, append(o.pendingMessages(message.Request, c.id), c)...)
}

func (o *Owner) setCancellationAside(ctx context.Context, c *pendingMessage) error {
	if err := o.agent.SetJunkAside(ctx, c.body, errors.New("the cancellation names no request of its signer")); err != nil {
		return err
	}
	return o.deleteFromInbox(ctx, c)
}

// deleteFromInbox deletes messages that have been dealt with.
func (o *Owner) deleteFromInbox(ctx context.Context, messages ...*pendingMessage) error {
	var errs []error
	for _, l := range messages {
		errs = append(errs, o.inbox.Remove(ctx, l.url))
	}
	return errors.Join(errs...)
}
