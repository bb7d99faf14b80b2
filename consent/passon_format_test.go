package consent_test

import (
	"bytes"
	"os"
	"testing"
	"time"

	"github.com/solid-dco/dco/consent"
	"github.com/solid-dco/dco/internal/protocol/message"
	"github.com/solid-dco/dco/internal/testkit/fixture"
	"github.com/solid-dco/dco/vocab"
)

// Each line of the fixture is whose store it is from, a key and a value. The application
// has passed one consent on, and the lab awaits its admission.
func TestFrozenDelegationEntriesAreResumed(t *testing.T) {
	frozen, err := os.ReadFile("testdata/v1/delegation.txt")
	if err != nil {
		t.Fatal(err)
	}
	fixture.InFakeTime(t, func(t *testing.T, env *fixture.Env) {
		ctx := t.Context()
		env.Advance(time.Hour)
		l := &labTest{appStore: consent.NewMemoryStore(), labStore: consent.NewMemoryStore(), labParty: env.Party("lab")}
		stores := map[string]consent.Store{"app": l.appStore, "lab": l.labStore}
		for line := range bytes.Lines(frozen) {
			parts := bytes.SplitN(line, []byte(" "), 3)
			env.Must(stores[string(parts[0])].Put(ctx, consent.Entry{Key: string(parts[1]), Value: parts[2]}))
		}
		l.Pair = env.Pair(withStore(l.appStore))
		lab := l.startLab()
		held, err := lab.Consents(ctx)
		env.Must(err)
		if len(held) != 1 || !held[0].AwaitsAdmission {
			t.Fatalf("the lab holds %+v", held)
		}
		want, err := message.ParseChain(held[0].Receipt)
		env.Must(err)
		parent, err := l.Client.Consent(ctx, want.Root().ID)
		env.Must(err)

		publishRecord(env, l.Alice, parent.Receipt)
		parent.Terms.Controller, parent.Terms.Delegation = l.labParty.WebID, vocab.Delegation{}
		chain, err := l.Client.PassOn(ctx, parent.ID, parent.Terms)
		env.Must(err)
		got, err := message.ParseChain(chain)
		env.Must(err)
		if got.Leaf().Digest() != want.Leaf().Digest() {
			t.Errorf("a retry signed %+v, want %+v", got.Leaf().Message, want.Leaf().Message)
		}
		l.wantGranted()

		publishRecord(env, l.Alice, chain)
		time.Sleep(5 * time.Minute)
		l.wantGranted(held[0].ID)
	})
}
