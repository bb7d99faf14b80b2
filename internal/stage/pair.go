package stage

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"

	"github.com/solid-dco/dco/consent"
	"github.com/solid-dco/dco/consent/owner"
	"github.com/solid-dco/dco/revoke"
	"github.com/solid-dco/dco/vocab"
)

// A Pair is the usual cast: a subject with one document, and an application.
type Pair struct {
	*Stage
	Alice, App *Party
	Owner      *owner.Owner
	Client     *consent.Client
	// Handled has what the application's handler was given.
	Handled *Events
	// Use reads the document for service provision.
	Use consent.Use
}

// Pair starts both sides. The changes apply to the client.
func (s *Stage) Pair(changes ...func(*consent.Config)) *Pair {
	s.TB.Helper()
	p := &Pair{Stage: s, Alice: s.Party("alice"), App: s.Party("app"), Handled: new(Events)}
	p.Use = consent.Use{Resource: p.Alice.Put("health/fitness.ttl"), Purpose: vocab.ServiceProvision}
	p.Owner = p.Alice.Owner()
	p.Client = p.App.Client(append([]func(*consent.Config){p.Handled.Listen}, changes...)...)
	return p
}

// Request starts a request for service provision, to read the paths or else the document.
func (p *Pair) Request(paths ...string) *consent.Builder {
	if paths == nil {
		paths = []string{"health/fitness.ttl"}
	}
	return consent.NewRequest(p.Alice.WebID).Read(paths...).For(vocab.ServiceProvision)
}

// Ask sends a request.
func (p *Pair) Ask(b *consent.Builder) *consent.Pending {
	p.TB.Helper()
	request, err := b.Build()
	p.Must(err)
	pending, err := p.Client.Ask(p.TB.Context(), request)
	p.Must(err)
	return pending
}

// Give asks, grants as asked, and waits for the receipt.
func (p *Pair) Give(b *consent.Builder) consent.Consent {
	p.TB.Helper()
	pending := p.Ask(b)
	_, err := p.Owner.Grant(p.TB.Context(), pending.ID, pending.Terms)
	p.Must(err)
	c, err := pending.Wait(p.TB.Context())
	p.Must(err)
	return c
}

// Withdraw withdraws, and does not wait.
func (p *Pair) Withdraw(id string) owner.Consent {
	p.TB.Helper()
	c, err := p.Owner.Withdraw(p.TB.Context(), id)
	p.Must(err)
	return c
}

// Reconcile runs the owner's reconcile step.
func (p *Pair) Reconcile() {
	p.TB.Helper()
	p.Must(p.Owner.Reconcile(p.TB.Context()))
}

// Acknowledged waits until every recipient has acknowledged.
func (p *Pair) Acknowledged(id string) (c owner.Consent) {
	p.TB.Helper()
	p.Eventually(func() (err error) {
		c, err = p.Owner.Consent(p.TB.Context(), id)
		for _, r := range c.Recipients {
			if r.State != owner.Acknowledged {
				return fmt.Errorf("%s is %s", r.WebID, r.State)
			}
		}
		return err
	})
	return c
}

// Check checks the usual use.
func (p *Pair) Check() error { return p.Client.Check(p.TB.Context(), p.Use) }

// Denied fails the test unless err is a denial for the reason.
func (s *Stage) Denied(err error, want vocab.Reason) {
	s.TB.Helper()
	d, ok := errors.AsType[*vocab.Denial](err)
	if !ok || d.Reason != want || !errors.Is(err, consent.ErrDenied) || errors.Is(err, consent.ErrUnavailable) {
		s.TB.Errorf("got %v, want a denial for the reason %q", err, want)
	}
}

// Unavailable fails the test unless err says that the status is unknown.
func (s *Stage) Unavailable(err error) {
	s.TB.Helper()
	if !errors.Is(err, consent.ErrUnavailable) || errors.Is(err, consent.ErrDenied) {
		s.TB.Errorf("got %v, want ErrUnavailable", err)
	}
}

// Events records the calls of a handler.
type Events struct {
	mu   sync.Mutex
	list []revoke.Event
}

// Handle is a revoke.Handler.
func (e *Events) Handle(_ context.Context, event revoke.Event) error {
	e.mu.Lock()
	defer e.mu.Unlock()
	e.list = append(e.list, event)
	return nil
}

// Listen makes Handle a client's handler.
func (e *Events) Listen(cfg *consent.Config) { cfg.OnRevoke = e.Handle }

// Are returns nil if the events so far were for exactly these consents, all for the cause.
func (e *Events) Are(cause revoke.Cause, ids ...string) error {
	e.mu.Lock()
	defer e.mu.Unlock()
	var got, want []string
	for _, event := range e.list {
		got = append(got, event.ID+" "+string(event.Cause))
	}
	for _, id := range ids {
		want = append(want, id+" "+string(cause))
	}
	slices.Sort(got)
	slices.Sort(want)
	if !slices.Equal(got, want) {
		return fmt.Errorf("the handler ran for %q, want %q", got, want)
	}
	return nil
}

// None returns nil if the handler has not run.
func (e *Events) None() error { return e.Are("") }
