package owner

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/solid-dco/dco/internal/protocol/message"
	"github.com/solid-dco/dco/vocab"
)

const (
	// orphanWait is how long a cancellation waits for the request that it names.
	orphanWait = 7 * 24 * time.Hour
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
}

// A letter is a verified request or cancellation that is still in the inbox.
type letter struct {
	*message.Signed
	url, id string
	body    []byte
}

// Requests returns the requests that await an answer, oldest first. Anything
// else in the inbox is dealt with on the way, and junk is set aside.
func (o *Owner) Requests(ctx context.Context) ([]Request, error) {
	if err := o.collect(ctx); err != nil {
		return nil, fmt.Errorf("owner: %w", err)
	}
	var list []Request
	for _, l := range o.kept(message.Request, "") {
		terms := clone(l.Terms)
		terms.Explicit = false // only the subject can give it
		list = append(list, Request{ID: l.id, Terms: terms, Asked: l.Time})
	}
	slices.SortFunc(list, func(a, b Request) int { return cmp.Or(a.Asked.Compare(b.Asked), cmp.Compare(a.ID, b.ID)) })
	return slices.CompactFunc(list, func(a, b Request) bool { return a.ID == b.ID }), nil
}

// clone copies terms that are already normal, so that a caller can change them.
func clone(t vocab.Terms) vocab.Terms {
	t, _ = t.Normalize()
	return t
}

// kept returns the letters of a kind, with the given ID unless that is empty.
func (o *Owner) kept(kind message.Kind, id string) []*letter {
	o.mu.Lock()
	defer o.mu.Unlock()
	var list []*letter
	for url, l := range o.letters {
		if !o.inbox.Contains(url) {
			delete(o.letters, url)
		} else if l.Kind == kind && (id == "" || l.id == id) {
			list = append(list, l)
		}
	}
	return list
}

// collect reads the inbox. Cancellations are applied last, when the requests
// that they name are known.
func (o *Owner) collect(ctx context.Context) error {
	if _, err := o.inbox.Drain(ctx, inboxBudget); err != nil {
		return err
	}
	var errs []error
	for _, l := range o.kept(message.Cancellation, "") {
		if err := o.cancel(ctx, l); err != nil {
			errs = append(errs, fmt.Errorf("cancelling %s: %w", l.id, err))
		}
	}
	if err := errors.Join(errs...); err != nil {
		o.agent.Log.Warn("a cancellation will be applied later", "error", err)
	}
	return ctx.Err()
}

// cancel closes a request. If the grant came first, the controller has turned
// it down, and it is withdrawn.
func (o *Owner) cancel(ctx context.Context, c *letter) error {
	l, err := o.readLedger(ctx, c.id)
	if errors.Is(err, ErrNotFound) {
		requests := o.kept(message.Request, c.id)
		switch {
		case len(requests) > 0 && requests[0].Terms.Controller == c.Terms.Controller:
			l, err = o.createLedger(ctx, c.id, ledger{Request: requests[0].body, Answer: c.body})
		case len(requests) == 0 && o.agent.Now().Sub(c.Time).Abs() < orphanWait:
			return nil
		default:
			return o.setAside(ctx, c)
		}
	}
	if err != nil {
		return err
	}
	if l.request.Terms.Controller != c.Terms.Controller {
		return o.setAside(ctx, c)
	}
	if l.granted() {
		if _, err := o.withdraw(ctx, c.id); err != nil && !errors.Is(err, ErrUnfinished) {
			return err
		}
	}
	return o.discard(ctx, append(o.kept(message.Request, c.id), c)...)
}

func (o *Owner) setAside(ctx context.Context, c *letter) error {
	if err := o.agent.SetAside(ctx, c.body, errors.New("the cancellation names no request of its signer")); err != nil {
		return err
	}
	return o.discard(ctx, c)
}

// discard deletes letters from the inbox.
func (o *Owner) discard(ctx context.Context, letters ...*letter) error {
	var errs []error
	for _, l := range letters {
		errs = append(errs, o.inbox.Remove(ctx, l.url))
	}
	return errors.Join(errs...)
}
