package consent_test

import (
	"errors"
	"net/http"
	"testing"

	"github.com/solid-dco/dco/consent"
	"github.com/solid-dco/dco/internal/testkit/fixture"
	"github.com/solid-dco/dco/vocab"
)

func useOf(p *fixture.Pair, mode vocab.Mode, path string) consent.Use {
	return consent.Use{Resource: p.Alice.Storage + path, Purpose: vocab.ServiceProvision, Mode: mode}
}

// unlistResourceModes leaves a party's profile as earlier software would have set it up.
func unlistResourceModes(p *fixture.Party) {
	p.Edit(p.Storage+"profile/card", "ResourceModes", "Unrelated")
}

func TestEachResourceIsCheckedInItsOwnModes(t *testing.T) {
	fixture.InFakeTime(t, func(t *testing.T, env *fixture.Env) {
		store := consent.NewMemoryStore()
		sameStore := func(c *consent.Config) { c.Store = store }
		p, ctx := env.Pair(sameStore), t.Context()
		p.AskAndGrant(p.Request("health/").Append("results/", "health/notes/").Write("drafts/*.txt"))
		env.Must(p.Client.Close())
		restarted := p.App.Client(sameStore)
		for _, use := range []consent.Use{
			useOf(p, vocab.Read, "health/a"), useOf(p, vocab.Append, "results/"),
			useOf(p, vocab.Read|vocab.Append, "health/notes/a"), useOf(p, vocab.Write, "drafts/a.txt"),
		} {
			env.Must(restarted.Check(ctx, use))
			if n := testing.AllocsPerRun(10, func() { _ = restarted.Check(ctx, use) }); n != 0 {
				t.Errorf("checking %s takes %v allocations", use.Resource, n)
			}
		}
		for _, use := range []consent.Use{
			useOf(p, vocab.Append, "health/"), useOf(p, vocab.Read, "results/a"),
			useOf(p, vocab.Write, "health/notes/a"), useOf(p, vocab.Read, "drafts/a.txt"),
		} {
			env.WantDenied(restarted.Check(ctx, use), vocab.ReasonMode)
		}
	})
}

func TestAProgramThatKnowsOnlyModesAndResourcesNarrowsAnEnrolment(t *testing.T) {
	fixture.InFakeTime(t, func(t *testing.T, env *fixture.Env) {
		p, ctx := env.Pair(), t.Context()
		result := p.Alice.Put("results/a")
		for _, narrow := range []func(*vocab.Terms){
			func(t *vocab.Terms) { t.Modes = vocab.Read },
			func(t *vocab.Terms) { t.Modes &^= vocab.Append },
			func(t *vocab.Terms) { t.Resources = t.Resources[:1] },
			func(t *vocab.Terms) { t.Resources = []string{p.Use.Resource} },
		} {
			pending := p.Ask(p.Request("health/").Append("results/"))
			terms := pending.Terms
			if terms.Modes != vocab.Read|vocab.Append || len(terms.Resources) != 2 {
				t.Fatalf("its policy would see only %v on %v", terms.Modes, terms.Resources)
			}
			narrow(&terms)
			_, err := p.Owner.Grant(ctx, pending.ID, terms)
			env.Must(err)
			c, err := pending.Wait(ctx)
			env.Must(err)
			if c.Terms.Modes != vocab.Read || c.Terms.ResourceModes != nil || len(c.Terms.Resources) != 1 {
				t.Errorf("granted %+v", c.Terms)
			}
			env.Must(p.Check())
			env.WantDenied(p.Client.Check(ctx, useOf(p, vocab.Append, "results/")), vocab.ReasonNoConsent)
			p.App.WantStatus(result, http.StatusForbidden)
		}
	})
}

func TestOneSetOfModesIsNotAnsweredWithSeveral(t *testing.T) {
	fixture.InFakeTime(t, func(t *testing.T, env *fixture.Env) {
		p := env.Pair()
		pending := p.Ask(p.Request("a/", "b/").Append("a/", "b/"))
		terms := pending.Terms
		terms.ResourceModes = map[string]vocab.Mode{terms.Resources[0]: vocab.Read, terms.Resources[1]: vocab.Append}
		_, err := p.Owner.Grant(t.Context(), pending.ID, terms)
		wantErrorContaining(t, err, "asked for one set of modes")
	})
}

func TestEarlierSoftwareIsNotSentResourceModes(t *testing.T) {
	fixture.InFakeTime(t, func(t *testing.T, env *fixture.Env) {
		p, lab, ctx := env.Pair(), env.Party("lab"), t.Context()
		wantUnsupported := func(err error, parts ...string) {
			t.Helper()
			wantErrorContaining(t, err, append(parts, "different modes on different resources")...)
			if !errors.Is(err, errors.ErrUnsupported) {
				t.Errorf("%v is not ErrUnsupported", err)
			}
		}
		delegate := func(c consent.Consent, change func(*vocab.Terms)) error {
			c.Terms.Controller, c.Terms.Delegation = lab.WebID, vocab.Delegation{}
			change(&c.Terms)
			_, err := p.Client.Delegate(ctx, c.ID, c.Terms)
			return err
		}
		enrolment := p.Request("health/").Append("results/").Delegable(1)
		enrolled := p.AskAndGrant(enrolment)
		env.Must(lab.Client().Close())
		unlistResourceModes(lab)
		// Even a receipt with one set of modes comes behind the subject's.
		wantUnsupported(delegate(enrolled, func(t *vocab.Terms) { t.Modes = vocab.Read }), lab.WebID)

		uniform := p.AskAndGrant(p.Request("a/", "b/").Append("a/", "b/").Delegable(1))
		receipt := uniform.Receipt
		unlistResourceModes(p.Alice)
		env.Must(p.Client.Close())
		p.Client = p.App.Client() // with no profile in its cache
		_, err := p.Client.Add(ctx, receipt)
		env.Must(err)
		wantUnsupported(delegate(uniform, func(t *vocab.Terms) {
			t.ResourceModes = map[string]vocab.Mode{t.Resources[0]: vocab.Read, t.Resources[1]: vocab.Append}
		}), p.Alice.WebID, "make two delegations")

		request, err := enrolment.Build()
		env.Must(err)
		_, err = p.Client.Ask(ctx, request)
		wantUnsupported(err, p.Alice.WebID, "make two requests")
		if pending, err := p.Client.Pending(ctx); err != nil || len(pending) > 0 {
			t.Errorf("a request that was not sent is pending: %v, %v", pending, err)
		}
		p.Ask(p.Request("health/"))
	})
}
