package compat

import (
	"context"
	"errors"
	"sync/atomic"

	"github.com/solid-dco/dco/consent"
	"github.com/solid-dco/dco/consent/owner"
	"github.com/solid-dco/dco/internal/interop/compat/peer"
	"github.com/solid-dco/dco/internal/testkit/fixture"
	"github.com/solid-dco/dco/receipt"
	"github.com/solid-dco/dco/vocab"
)

// Under the released owner, today's study delivers a chain to today's lab. It also hands one to
// the released application, which passes that on to the lab.
func passingOnAmongReleases(s *session) {
	ctx, labParty, study := s.t.Context(), s.Party("lab"), s.Party("study").Client()
	var grants atomic.Int64
	lab := labParty.Client(func(c *consent.Config) {
		c.AcceptDelegation = func(string, vocab.Terms) bool { return true }
		c.OnGrant = func(context.Context, *consent.Client, consent.Consent) error {
			grants.Add(1)
			return nil
		}
	})
	awaitGrants := func(n int64) {
		s.Eventually(func() error {
			if grants.Load() != n {
				return errors.New("the lab's OnGrant has not run")
			}
			return nil
		})
	}
	asking := fixture.Pair{Env: s.Env, Alice: s.alice, Client: study}
	pending := asking.Ask(asking.Request().Delegable(2).Disclose(vocab.Disclosure{ControllerName: "The Study"}))
	s.owner.do("Grant", owner.Request{ID: pending.ID, Terms: pending.Terms})
	granted, err := pending.Wait(ctx)
	s.Must(err)

	terms := granted.Terms
	terms.Controller, terms.Delegation = labParty.WebID, vocab.Delegation{}
	_, err = study.PassOn(ctx, granted.ID, terms)
	s.Must(err)
	s.owner.do("Reconcile", peer.None{})
	awaitGrants(1)
	s.Must(lab.Check(ctx, s.use))

	terms.Controller, terms.Delegation.Depth, terms.Disclosure.ControllerContact = s.app.WebID, 1, "app@example.org"
	if _, err := study.PassOn(ctx, granted.ID, terms); !errors.Is(err, errors.ErrUnsupported) {
		s.t.Errorf("for a released recipient, PassOn gives %v", err)
	}
	chain, err := study.Delegate(ctx, granted.ID, terms)
	s.Must(err)
	id := call[string](s.client, "Add", chain)
	s.owner.do("Reconcile", peer.None{})
	s.wantCheck(s.use, "")

	terms.Controller, terms.Delegation.Depth = labParty.WebID, 0 // and it has both earlier disclosures
	chain = call[[]byte](s.client, "Delegate", peer.Delegation{ID: id, Terms: terms})
	verified, err := receipt.NewVerifier(receipt.VerifierConfig{AllowHosts: s.Hosts()}).Verify(ctx, chain)
	s.Must(err)
	wantEqual(s.t, "the disclosure as the released version reads it", terms.Disclosure, call[vocab.Terms](s.client, "Verify", chain).Disclosure)
	wantEqual(s.t, "the disclosure as it is read today", vocab.Disclosure{}, verified.Terms.Disclosure)
	s.owner.do("Reconcile", peer.None{})
	_, err = lab.Add(ctx, chain)
	s.Must(err)
	awaitGrants(2)
}
