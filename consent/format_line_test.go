package consent_test

import (
	"context"
	"os"
	"testing"

	"github.com/solid-dco/dco/internal/encoding/rdf"
	"github.com/solid-dco/dco/internal/protocol/message"
	"github.com/solid-dco/dco/internal/solid/identity"
	"github.com/solid-dco/dco/revoke"
)

func TestAFrozenLineOpensAndEndsWhole(t *testing.T) {
	const first, second = "CR-RAHYTLMOGTSR4NX2JBSE3FWEKH", "CR-5ADSC24TK4G5OXYJLTO2DWILDK"
	withLine(t, func(t *testing.T, l *lineTest) {
		l.Must(l.Client.Close())
		for _, e := range fixtureEntries(t, 2)[1:] { // the first lists the callbacks
			l.Must(l.store.Put(t.Context(), e))
		}
		l.restart()
		if pending, err := l.Client.PendingOf(t.Context(), l.Alice.WebID); err != nil || len(pending) != 1 || pending[0].Replaces != second {
			t.Errorf("PendingOf = %v, %v", pending, err)
		}
		l.wantHandled("")
		l.Must(l.Client.Relinquish(t.Context(), first))
		l.wantHandled(revoke.Relinquished, first, second)
	})
}

// A savedProfile gives the keys that it lists.
type savedProfile struct{ *identity.Profile }

func (p savedProfile) Key(_ context.Context, _, id string) (identity.Key, error) {
	if key, ok := p.Profile.Key(id); ok {
		return key, nil
	}
	return identity.Key{}, identity.ErrUnknownKey
}

func TestTheFrozenRelinquishmentVerifies(t *testing.T) {
	const lab = "https://pods.example/lab/profile/card#me"
	must := func(err error) {
		if err != nil {
			t.Fatal(err)
		}
	}
	turtle, err := os.ReadFile("testdata/v2/lab.ttl")
	must(err)
	graph, err := rdf.Parse(turtle, lab)
	must(err)
	profile, err := identity.ParseProfile(graph, lab)
	must(err)
	signed, err := os.ReadFile("testdata/v2/relinquishment.json")
	must(err)
	m, err := message.Verify(t.Context(), signed, savedProfile{profile}, message.Relinquishment)
	must(err)
	if m.Signer() != lab {
		t.Errorf("its signer is %s", m.Signer())
	}
}
