package podtest

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/solid-dco/dco/consent"
	"github.com/solid-dco/dco/consent/owner"
	"github.com/solid-dco/dco/internal/solid/identity"
	"github.com/solid-dco/dco/vocab"
)

// Request returns the oldest request that has no answer, and waits for one if need be.
func (p *Pod) Request() owner.Request {
	p.tb.Helper()
	var requests []owner.Request
	p.until("a request", func(ctx context.Context) (err error) {
		if requests, err = p.owner.Requests(ctx); err == nil && len(requests) == 0 {
			return errors.New("there is none")
		}
		return err
	})
	return requests[0]
}

// Grant grants [Pod.Request], as asked or as narrow changes it, and returns the
// consent's ID once the application's checks know of it. It confirms
// special-category data. The application's OnGrant may still be running: see [Pod.Settle].
func (p *Pod) Grant(narrow ...func(*vocab.Terms)) string {
	p.tb.Helper()
	r := p.Request()
	r.Terms.Explicit = r.Terms.NeedsExplicit()
	for _, f := range narrow {
		f(&r.Terms)
	}
	_, err := p.owner.Grant(context.Background(), r.ID, r.Terms)
	p.must(err)
	p.taken(r.Terms.Controller)
	return r.ID
}

// Refuse refuses [Pod.Request], and returns its ID once the application knows.
func (p *Pod) Refuse() string {
	p.tb.Helper()
	r := p.Request()
	p.must(p.owner.Refuse(context.Background(), r.ID))
	p.taken(r.Terms.Controller)
	return r.ID
}

// Withdraw withdraws a consent, and returns once every recipient has run its
// handler and acknowledged.
func (p *Pod) Withdraw(id string) {
	p.tb.Helper()
	_, err := p.owner.Withdraw(context.Background(), id)
	p.must(err)
	p.Await(id)
}

// Await returns once a consent has ended, for whatever cause, and every
// recipient has run its handler and acknowledged.
func (p *Pod) Await(id string) {
	p.tb.Helper()
	p.until("the acknowledgement of "+id, func(ctx context.Context) error {
		reconcileErr := p.owner.Reconcile(ctx)
		c, err := p.owner.Consent(ctx, id)
		if errors.Is(err, owner.ErrNotFound) {
			p.must(err)
		}
		for _, r := range c.Recipients {
			if r.State != owner.Acknowledged {
				err = errors.Join(err, fmt.Errorf("%s is %s: is its client running, and does its handler succeed?", r.WebID, r.State), reconcileErr)
			}
		}
		return err
	})
}

// Settle returns once a client has no callback or acknowledgement left to do.
func (p *Pod) Settle(client *consent.Client) {
	p.tb.Helper()
	p.until("the client's callbacks", func(context.Context) error {
		if n := client.Stats().Unfinished; n > 0 {
			return fmt.Errorf("%d are unfinished: do they succeed?", n)
		}
		return nil
	})
}

// taken waits for an application to clear its inbox, which it does only after
// it has acted on a message.
func (p *Pod) taken(app string) {
	p.tb.Helper()
	c := p.as(app)
	defer c.Close()
	directory := identity.NewDirectory(c, p.Now)
	p.until(app+" to take the answer", func(ctx context.Context) error {
		profile, err := directory.Profile(ctx, app)
		if err != nil {
			return err
		}
		messages, err := c.List(ctx, profile.RecipientInbox)
		if err == nil && len(messages) > 0 {
			return errors.New("it is still in the inbox: is the client running?")
		}
		return err
	})
}

// until fails the test, with check's last complaint, unless check soon passes.
func (p *Pod) until(what string, check func(context.Context) error) {
	p.tb.Helper()
	deadline := time.Now().Add(p.patience)
	for wait := time.Millisecond; ; wait = min(2*wait, 20*time.Millisecond) {
		err := check(context.Background())
		if err == nil {
			return
		}
		if time.Now().After(deadline) {
			p.tb.Fatalf("podtest: waited %v for %s: %v", p.patience, what, err)
		}
		time.Sleep(wait)
	}
}
