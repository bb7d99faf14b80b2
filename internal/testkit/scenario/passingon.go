package scenario

import (
	"context"
	"errors"
	"net/http"
	"sync/atomic"
	"testing"

	"github.com/solid-dco/dco/consent"
	"github.com/solid-dco/dco/internal/testkit/fixture"
	"github.com/solid-dco/dco/revoke"
	"github.com/solid-dco/dco/vocab"
)

func passingOn(t *testing.T, env *fixture.Env) {
	p, ctx, lab := env.Pair(), t.Context(), env.Party("lab")
	granted := p.AskAndGrant(p.Request().Delegable(1, lab.WebID).Disclose(vocab.Disclosure{ControllerName: "The Study"}))
	terms := granted.Terms
	terms.Controller, terms.Delegation = lab.WebID, vocab.Delegation{}
	if _, err := p.Client.PassOn(ctx, granted.ID, terms); !errors.Is(err, errors.ErrUnsupported) {
		t.Fatalf("before the lab has opted in, PassOn gives %v", err)
	}

	var handled fixture.Events
	var passed atomic.Pointer[consent.Consent]
	labClient := lab.Client(handled.SetAsHandler, func(c *consent.Config) {
		c.AcceptDelegation = func(from string, _ vocab.Terms) bool { return from == p.App.WebID }
		c.OnGrant = func(_ context.Context, _ *consent.Client, c consent.Consent) error {
			passed.Store(&c)
			return nil
		}
	})
	for range 2 { // as after an error
		_, err := p.Client.PassOn(ctx, granted.ID, terms)
		env.Must(err)
	}
	env.Eventually(func() error {
		if labClient.Stats().AwaitingAdmission != 1 {
			return errors.New("the lab has not taken the chain")
		}
		return nil
	})
	env.WantDenied(labClient.Check(ctx, p.Use), vocab.ReasonNotAdmitted)
	if passed.Load() != nil {
		t.Error("OnGrant ran before the admission")
	}

	p.Reconcile()
	env.Eventually(func() error {
		if passed.Load() == nil {
			return errors.New("the lab's OnGrant has not run")
		}
		return nil
	})
	env.Must(labClient.Check(ctx, p.Use))
	lab.WantStatus(p.Use.Resource, http.StatusOK)

	p.Withdraw(granted.ID)
	seen := p.AwaitAcknowledged(granted.ID)
	if len(seen.Recipients) != 2 || seen.Recipients[1].Terms.Disclosure.ControllerName != "" {
		t.Errorf("the subject sees %+v", seen.Recipients)
	}
	env.Must(handled.Are(revoke.Withdrawn, passed.Load().ID))
	lab.WantStatus(p.Use.Resource, http.StatusForbidden)
}
