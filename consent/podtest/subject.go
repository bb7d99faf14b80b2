package podtest

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/solid-dco/dco/consent"
	"github.com/solid-dco/dco/consent/owner"
	"github.com/solid-dco/dco/internal/async"
	"github.com/solid-dco/dco/internal/solid/identity"
	"github.com/solid-dco/dco/vocab"
)

// Request returns the oldest request that has no answer, and waits for one if need be.
func (p *Pod) Request() owner.Request {
	p.env.tb.Helper()
	var requests []owner.Request
	p.waitFor("a request", func(ctx context.Context) (err error) {
		requests, err = p.owner.Requests(ctx)
		if err == nil && len(requests) == 0 {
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
	p.env.tb.Helper()
	request := p.Request()
	request.Terms.Explicit = request.Terms.NeedsExplicit()
	for _, change := range narrow {
		change(&request.Terms)
	}
	_, err := p.owner.Grant(context.Background(), request.ID, request.Terms)
	p.env.must(err)
	p.waitForEmptyInbox(request.Terms.Controller)
	return request.ID
}

// Refuse refuses [Pod.Request], and returns its ID once the application knows.
func (p *Pod) Refuse() string {
	p.env.tb.Helper()
	request := p.Request()
	p.env.must(p.owner.Refuse(context.Background(), request.ID))
	p.waitForEmptyInbox(request.Terms.Controller)
	return request.ID
}

// Withdraw withdraws a consent with its renewals, and returns once every recipient
// has run its handler and acknowledged.
func (p *Pod) Withdraw(id string) {
	p.env.tb.Helper()
	last, err := p.owner.Withdraw(context.Background(), id)
	p.env.must(err)
	p.Await(last.ID)
}

// Await returns once a consent has ended, for whatever cause, and every
// recipient has run its handler and acknowledged. Call it for a consent that has
// been replaced, or that the application has given up.
func (p *Pod) Await(id string) {
	p.env.tb.Helper()
	p.waitFor("the acknowledgement of "+id, func(ctx context.Context) error {
		reconcileErr := p.owner.Reconcile(ctx)
		c, err := p.owner.Consent(ctx, id)
		if errors.Is(err, owner.ErrNotFound) {
			p.env.must(err)
		}
		for _, recipient := range c.Recipients {
			if recipient.State != owner.Acknowledged {
				err = errors.Join(err, fmt.Errorf("%s is %s: is its client running, and does its handler succeed?", recipient.WebID, recipient.State), reconcileErr)
			}
		}
		return err
	})
}

// Settle returns once a client has no callback or acknowledgement left to do.
func (p *Pod) Settle(client *consent.Client) {
	p.env.tb.Helper()
	p.waitFor("the client's callbacks", func(context.Context) error {
		if n := client.Stats().Unfinished; n > 0 {
			return fmt.Errorf("%d are unfinished: do they succeed?", n)
		}
		return nil
	})
}

// waitForEmptyInbox waits for the application with the WebID app to clear its
// inbox. It deletes a message only after it has acted on it.
func (p *Pod) waitForEmptyInbox(app string) {
	p.env.tb.Helper()
	client, err := p.env.server.clientFor(app)
	p.env.must(err)
	directory := identity.NewDirectory(client, p.Now)
	p.waitFor(app+" to take the answer", func(ctx context.Context) error {
		profile, err := directory.Profile(ctx, app)
		if err != nil {
			return err
		}
		messages, err := client.List(ctx, profile.RecipientInbox)
		if err == nil && len(messages) > 0 {
			return errors.New("it is still in the inbox: is the client running?")
		}
		return err
	})
}

// waitFor calls check until it returns nil. After waitTimeout it fails the test
// with check's last error.
func (p *Pod) waitFor(what string, check func(context.Context) error) {
	p.env.tb.Helper()
	deadline := time.Now().Add(p.env.waitTimeout)
	for failures := 1; ; failures++ {
		err := check(context.Background())
		if err == nil {
			return
		}
		if time.Now().After(deadline) {
			p.env.tb.Fatalf("podtest: waited %v for %s: %v", p.env.waitTimeout, what, err)
		}
		time.Sleep(async.Backoff(time.Millisecond, 20*time.Millisecond, failures))
	}
}
