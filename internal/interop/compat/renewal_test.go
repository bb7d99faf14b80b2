package compat

import (
	"errors"
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/solid-dco/dco/consent"
	"github.com/solid-dco/dco/consent/owner"
	"github.com/solid-dco/dco/internal/fakepod"
	"github.com/solid-dco/dco/internal/interop/compat/peer"
	"github.com/solid-dco/dco/internal/testkit/fixture"
	"github.com/solid-dco/dco/internal/testkit/gatetest"
	"github.com/solid-dco/dco/revoke"
	"github.com/solid-dco/dco/vocab"
)

func renewalAmongReleases(t *testing.T, released string) {
	ctx := t.Context()
	s := newSession(t, gatetest.Fake(t, fakepod.Options{}).URL, released, released) // its client is the onward recipient
	store, handled, study := consent.NewMemoryStore(), new(fixture.Events), s.Party("study")
	p := fixture.Pair{Env: s.Env, Alice: s.alice, App: study, Use: s.use}
	p.Client = study.Client(handled.SetAsHandler, func(c *consent.Config) { c.Store = store })
	wantError := func(err error, text string) {
		t.Helper()
		if !strings.Contains(fmt.Sprint(err), text) {
			t.Errorf("got %v, want an error with %q", err, text)
		}
	}

	// The released owner is not asked to renew, and is not told of a relinquishment.
	pending := p.Ask(p.Request())
	s.owner.do("Grant", owner.Request{ID: pending.ID, Terms: pending.Terms})
	_, err := pending.Wait(ctx)
	s.Must(err)
	renewal, err := p.Request().Replaces(pending.ID).Build()
	s.Must(err)
	if _, err := p.Client.Ask(ctx, renewal); !errors.Is(err, errors.ErrUnsupported) {
		t.Errorf("Ask = %v", err)
	}
	if err := p.Client.Relinquish(ctx, pending.ID); !errors.Is(err, errors.ErrUnsupported) {
		t.Errorf("Relinquish = %v", err)
	}
	s.WantDenied(p.Check(), vocab.ReasonRelinquished)
	s.Eventually(func() error { return handled.Are(revoke.Relinquished, pending.ID) })
	wantEqual(t, "the released owner's cause", "", s.consents()[0].Cause)
	study.WantStatus(s.use.Resource, http.StatusOK)

	// After an update it is.
	p.Owner = s.alice.Owner()
	s.Must(p.Client.Relinquish(ctx, pending.ID))
	p.AwaitAcknowledged(pending.ID)
	study.WantStatus(s.use.Resource, http.StatusForbidden)

	// A renewal ends a released recipient's part, and a released verifier refuses its receipt.
	first := p.AskAndGrant(p.Request().Delegable(1))
	first.Terms.Controller, first.Terms.Delegation = s.app.WebID, vocab.Delegation{}
	chain, err := p.Client.Delegate(ctx, first.ID, first.Terms)
	s.Must(err)
	p.Reconcile()
	passedID := call[string](s.client, "Add", chain)
	s.wantCheck(s.use, "")
	second := p.AskAndGrant(p.Request().Replaces(first.ID))
	p.AwaitAcknowledged(first.ID)
	wantEqual(t, "the recipient's endings", []peer.Ending{{ID: passedID, Cause: revoke.Replaced}}, call[[]peer.Ending](s.client, "Handled", peer.None{}))
	s.wantCheck(s.use, vocab.ReasonWithdrawn)
	wantError(s.client.rpc.Call("Client.Verify", second.Receipt, new(vocab.Terms)), `unknown key "replaces"`)

	// The released owner, back on that Pod, refuses the new messages and leaves the line alone.
	p.Ask(p.Request().Replaces(second.ID))
	wantEqual(t, "the released owner's requests", nil, call[[]owner.Request](s.owner, "Requests", peer.None{}))
	wantError(s.owner.rpc.Call("Owner.Reconcile", peer.None{}, new(peer.None)), "format version 2")
	s.Must(p.Client.CheckNow(ctx, s.use))
	study.WantStatus(s.use.Resource, http.StatusOK)
	junk := s.alice.CountDocuments("set-aside/")
	s.Must(p.Client.Relinquish(ctx, second.ID))
	call[[]owner.Request](s.owner, "Requests", peer.None{})
	if s.alice.CountDocuments("set-aside/") <= junk {
		t.Error("the released owner did not set the relinquishment aside")
	}

	// A released replica does not start on the store.
	var entries []consent.Entry
	s.Must(store.Scan(ctx, 0, func(e consent.Entry) error {
		entries = append(entries, e)
		return nil
	}))
	s.Must(p.Client.Close())
	replica := start(t, s.Env, released, "Client", study)
	replica.do("Store", entries)
	wantError(replica.rpc.Call("Client.Start", replica.config, new(peer.None)), "format version 2")
}
