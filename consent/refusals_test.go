package consent_test

import (
	"errors"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/solid-dco/dco/consent"
	"github.com/solid-dco/dco/internal/testkit/fixture"
)

// refuse asks, has the request refused an hour later, and waits for the refusal.
func refuse(p *fixture.Pair, b *consent.Builder) consent.Refusal {
	p.TB.Helper()
	pending := p.Ask(b)
	p.Advance(time.Hour)
	refused := p.Now().UTC()
	p.Must(p.Owner.Refuse(p.TB.Context(), pending.ID))
	if _, err := pending.Wait(p.TB.Context()); !errors.Is(err, consent.ErrRefused) {
		p.TB.Fatalf("got %v, want a refusal", err)
	}
	return consent.Refusal{ID: pending.ID, Terms: pending.Terms, Asked: pending.Asked, Refused: refused}
}

func wantRefusals(env *fixture.Env, client *consent.Client, subject string, want ...consent.Refusal) {
	env.TB.Helper()
	got, err := client.RefusalsOf(env.TB.Context(), subject)
	env.Must(err)
	if diff := cmp.Diff(want, got); diff != "" {
		env.TB.Errorf("refusals (-want +got):\n%s", diff)
	}
}

func TestRefusalsAreLookedUpBySubjectAcrossRestarts(t *testing.T) {
	fixture.InFakeTime(t, func(t *testing.T, env *fixture.Env) {
		store := consent.NewMemoryStore()
		p := env.Pair(withStore(store))
		first, second := refuse(p, p.Request()), refuse(p, p.Request("other.ttl"))
		p.AskAndGrant(p.Request())
		env.Must(p.Ask(p.Request()).Cancel(t.Context()))
		p.Ask(p.Request())
		wantRefusals(env, p.Client, p.Alice.WebID, first, second)
		wantRefusals(env, p.Client, p.App.WebID)

		env.Must(p.Client.Close())
		rewriteAsReleased(env, store, first.ID)
		first.Refused = first.Asked
		wantRefusals(env, p.App.Client(withStore(store)), "HTTPS://"+p.Alice.WebID[len("https://"):], first, second)
	})
}
