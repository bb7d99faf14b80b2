package scenario

import (
	"context"
	"errors"
	"net/http"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/solid-dco/dco/consent"
	"github.com/solid-dco/dco/consent/owner"
	"github.com/solid-dco/dco/internal/testkit/fixture"
	"github.com/solid-dco/dco/revoke"
	"github.com/solid-dco/dco/vocab"
)

// narrowedGrant checks that the subject can grant less than was asked, but not
// more, and that health data needs explicit confirmation.
func narrowedGrant(t *testing.T, env *fixture.Env) {
	p, ctx := env.Pair(), t.Context()
	sleep := p.Alice.Put("health/sleep.ttl")
	pending := p.Ask(p.Request("health/").For(vocab.Marketing).Holding(vocab.DataHealth).Under(vocab.LocalOnly()))
	requests, err := p.Owner.Requests(ctx)
	env.Must(err)
	if diff := cmp.Diff([]owner.Request{{ID: pending.ID, Terms: pending.Terms, Asked: pending.Asked}}, requests); diff != "" {
		t.Fatalf("the owner sees another request (-asked +seen):\n%s", diff)
	}

	terms := requests[0].Terms
	if _, err := p.Owner.Grant(ctx, pending.ID, terms); err == nil || !strings.Contains(err.Error(), "explicit") {
		t.Errorf("granting health data with no confirmation gives %v", err)
	}
	terms.Explicit, terms.Resources[0] = true, p.Alice.Storage
	if _, err := p.Owner.Grant(ctx, pending.ID, terms); err == nil {
		t.Error("the whole Pod was granted for a request for one container")
	}
	terms.Resources[0], terms.Purposes = p.Use.Resource, []vocab.Purpose{vocab.ServiceProvision}
	_, err = p.Owner.Grant(ctx, pending.ID, terms)
	env.Must(err)
	granted, err := pending.Wait(ctx)
	env.Must(err)
	if !granted.Terms.Equal(terms) {
		t.Errorf("the application got %+v, want %+v", granted.Terms, terms)
	}

	env.WantDenied(p.Check(), vocab.ReasonCondition)
	p.Use.Meets = []vocab.Condition{vocab.LocalOnly()}
	env.Must(p.Check())
	p.Use.Purpose = vocab.Marketing
	env.WantDenied(p.Check(), vocab.ReasonPurpose)
	p.App.WantStatus(p.Use.Resource, http.StatusOK)
	p.App.WantStatus(sleep, http.StatusForbidden)
}

func refusal(t *testing.T, env *fixture.Env) {
	onRefuseIDs := make(chan string, 1)
	p, ctx := env.Pair(func(c *consent.Config) {
		c.OnRefuse = func(_ context.Context, p *consent.Pending) error {
			onRefuseIDs <- p.ID
			return nil
		}
	}), t.Context()
	first, second := p.Ask(p.Request()), p.Ask(p.Request())
	env.Must(p.Owner.Refuse(ctx, first.ID))
	if _, err := first.Wait(ctx); !errors.Is(err, consent.ErrRefused) {
		t.Fatalf("waiting gives %v, want ErrRefused", err)
	}
	if id := <-onRefuseIDs; id != first.ID {
		t.Errorf("OnRefuse ran for %s, want %s", id, first.ID)
	}
	if _, err := p.Owner.Grant(ctx, first.ID, first.Terms); !errors.Is(err, owner.ErrAnswered) {
		t.Errorf("granting a refused request gives %v, want ErrAnswered", err)
	}
	if requests, err := p.Owner.Requests(ctx); err != nil || len(requests) != 1 || requests[0].ID != second.ID {
		t.Errorf("the owner has %v pending (%v), want only %s", requests, err, second.ID)
	}
	if pending, err := p.Client.Pending(ctx); err != nil || len(pending) != 1 || pending[0].ID != second.ID {
		t.Errorf("the client has %v pending (%v), want only %s", pending, err, second.ID)
	}
	p.App.WantStatus(p.Use.Resource, http.StatusForbidden)
}

// cancellation cancels two requests. The owner hears of one cancellation only
// after granting, and must then withdraw. It hears of the other in time.
func cancellation(t *testing.T, env *fixture.Env) {
	ctx := t.Context()
	cancelCtx, cancel := context.WithCancel(ctx)
	defer cancel()
	p := env.Pair(func(c *consent.Config) { c.Store = &cancellingStore{Store: consent.NewMemoryStore(), cancel: cancel} })

	// The owner grants this request before its cancellation arrives.
	crossed := p.Ask(p.Request())
	if err := crossed.Cancel(cancelCtx); err == nil {
		t.Fatal("the cancellation was sent")
	}
	_, err := p.Owner.Grant(ctx, crossed.ID, crossed.Terms)
	env.Must(err)
	if ended := p.AwaitAcknowledged(crossed.ID); ended.Cause != revoke.Withdrawn {
		t.Errorf("the crossed consent ended as %q", ended.Cause)
	}

	pending := p.Ask(p.Request())
	env.Must(pending.Cancel(ctx))
	if _, err := pending.Wait(ctx); !errors.Is(err, consent.ErrCancelled) {
		t.Errorf("waiting gives %v, want ErrCancelled", err)
	}
	if _, err := p.Owner.Grant(ctx, pending.ID, pending.Terms); !errors.Is(err, owner.ErrAnswered) {
		t.Errorf("granting a cancelled request gives %v, want ErrAnswered", err)
	}
	env.Must(p.Handled.None())
	env.WantDenied(p.Check(), vocab.ReasonNoConsent)
	p.App.WantStatus(p.Use.Resource, http.StatusForbidden)
	awaitEmptyInboxes(p)
}

// A cancellingStore cancels a context as soon as the client has stored a
// cancellation, so that the client's first attempt to send it fails.
type cancellingStore struct {
	consent.Store
	cancel func()
}

func (s *cancellingStore) Put(ctx context.Context, e consent.Entry) error {
	if strings.Contains(string(e.Value), `"cancelled"`) {
		defer s.cancel()
	}
	return s.Store.Put(ctx, e)
}

// grantedTwice grants one request from two owners of the same Pod. That makes
// one consent, which one withdrawal ends for good.
func grantedTwice(t *testing.T, env *fixture.Env) {
	p := env.Pair()
	granted := p.AskAndGrant(p.Request())
	_, err := p.Alice.Owner().Grant(t.Context(), granted.ID, granted.Terms)
	env.Must(err)
	if all, err := p.Owner.Consents(t.Context()); err != nil || len(all) != 1 {
		t.Errorf("the owner lists %d consents (%v), want one", len(all), err)
	}
	p.Withdraw(granted.ID)
	p.App.WantStatus(p.Use.Resource, http.StatusForbidden)

	again, err := p.Owner.Grant(t.Context(), granted.ID, granted.Terms)
	if !errors.Is(err, owner.ErrAnswered) {
		t.Errorf("granting after the withdrawal gives %+v, %v; want ErrAnswered", again, err)
	}
	p.App.WantStatus(p.Use.Resource, http.StatusForbidden)
}

// overlappingConsents checks that access to a resource stays open until the last
// consent that covers it is withdrawn.
func overlappingConsents(t *testing.T, env *fixture.Env) {
	p := env.Pair()
	first, second := p.AskAndGrant(p.Request().For(vocab.Marketing)), p.AskAndGrant(p.Request())
	p.Withdraw(first.ID)
	p.AwaitAcknowledged(first.ID)
	env.Must(p.Check())
	p.App.WantStatus(p.Use.Resource, http.StatusOK)
	env.WantDenied(p.Client.Check(t.Context(), consent.Use{Resource: p.Use.Resource, Purpose: vocab.Marketing}), vocab.ReasonWithdrawn)
	env.Must(p.Handled.Are(revoke.Withdrawn, first.ID))

	p.Withdraw(second.ID)
	p.App.WantStatus(p.Use.Resource, http.StatusForbidden)
}
