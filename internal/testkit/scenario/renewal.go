package scenario

import (
	"context"
	"errors"
	"net/http"
	"sync/atomic"
	"testing"

	"github.com/solid-dco/dco/consent"
	"github.com/solid-dco/dco/internal/protocol/recordstatus"
	"github.com/solid-dco/dco/internal/testkit/fixture"
	"github.com/solid-dco/dco/revoke"
	"github.com/solid-dco/dco/vocab"
)

func renewalAndGivingUp(t *testing.T, env *fixture.Env) {
	var narrowed atomic.Pointer[revoke.Event]
	var ended fixture.Events
	p, ctx := env.Pair(func(c *consent.Config) {
		c.OnRevoke = func(ctx context.Context, e revoke.Event) error {
			if e.Cause == revoke.Replaced {
				narrowed.Store(&e)
				return nil
			}
			return ended.Handle(ctx, e)
		}
	}), t.Context()
	dropped := consent.Use{Resource: p.Alice.Put("health/sleep.ttl"), Purpose: vocab.ServiceProvision}
	first := p.AskAndGrant(p.Request("health/"))
	second := p.AskAndGrant(p.Request().Replaces(first.ID))
	env.Must(p.Check())
	p.App.WantStatus(p.Use.Resource, http.StatusOK)
	p.App.WantStatus(dropped.Resource, http.StatusForbidden)
	env.WantDenied(p.Client.Check(ctx, dropped), vocab.ReasonReplaced)
	p.AwaitAcknowledged(first.ID)
	if e := narrowed.Load(); e == nil || e.ID != first.ID || !e.StillAllowed.Allows(p.Use, e.At) || e.StillAllowed.Allows(dropped, e.At) {
		t.Errorf("the handler was told %+v", e)
	}
	// A client whose inbox has lost the receipt finds it in this way.
	id, linkErr := recordstatus.FetchSuccessor(ctx, p.App.HTTP, p.Alice.ConsentURL("records/"+first.ID))
	receipt, err := recordstatus.FetchReceipt(ctx, p.App.HTTP, p.Alice.ConsentURL("records/"+id))
	if err := errors.Join(linkErr, err); err != nil || string(receipt) != string(second.Receipt) {
		t.Errorf("the records lead to %s: %v", receipt, err)
	}

	env.Must(p.Client.Relinquish(ctx, second.ID))
	env.WantDenied(p.Check(), vocab.ReasonRelinquished)
	if c := p.AwaitAcknowledged(second.ID); c.Cause != revoke.Relinquished {
		t.Errorf("the subject sees the cause %q", c.Cause)
	}
	p.Reconcile()
	p.App.WantStatus(p.Use.Resource, http.StatusForbidden)
	env.Must(ended.Are(revoke.Relinquished, first.ID, second.ID))
}
