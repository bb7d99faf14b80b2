package consent_test

import (
	"bytes"
	"os"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/solid-dco/dco/consent"
	"github.com/solid-dco/dco/internal/testkit/fixture"
)

// The fixture was written 25 days after fixtureTime. It has the callbacks' entry, a marker
// of each phase, a refusal of that day, and a consent of 30 days that has been warned of,
// whose record has cut its retention period to 10 days.
func TestFrozenEntriesOfDueWorkKeepTheirMeaning(t *testing.T) {
	data, err := os.ReadFile("testdata/v1/lifetime.txt")
	if err != nil {
		t.Fatal(err)
	}
	fixture.InFakeTime(t, func(t *testing.T, env *fixture.Env) {
		store := consent.NewMemoryStore()
		for line := range bytes.Lines(data) {
			key, value, _ := bytes.Cut(line, []byte(" "))
			env.Must(store.Put(t.Context(), consent.Entry{Key: string(key), Value: value}))
		}
		env.Advance(time.Until(fixtureTime.Add(25*day + 2*time.Hour)))
		var erased cutoffs
		var warned warnings
		alice := env.Party("alice")
		alice.Owner()
		client := env.Party("app").Client(withStore(store), erased.setAsCallback, warned.setAsCallback, forgetAfter(2*day))
		consents, err := client.Consents(t.Context())
		if err != nil || len(consents) != 1 {
			t.Fatalf("got %d consents and %v, want one", len(consents), err)
		}
		publishRecord(env, alice, consents[0].Receipt)
		time.Sleep(time.Minute)
		erased.wantAges(env, nil)
		skip(env, day)
		erased.wantAges(env, map[string]time.Duration{consents[0].ID: 10 * day})
		warned.want(env)
		refusals, err := client.RefusalsOf(t.Context(), alice.WebID)
		if err != nil || len(refusals) != 1 || refusals[0].Refused.Sub(refusals[0].Asked) != time.Hour {
			t.Fatalf("got %+v and %v, want one refusal, an hour after its request", refusals, err)
		}

		skip(env, 2*day)
		markers := map[string]int{}
		env.Must(store.Scan(t.Context(), 0, func(e consent.Entry) error {
			if e.Key != callbacksKey && e.Key != consents[0].ID {
				markers[string(bytes.TrimSpace(e.Value))]++
			}
			return nil
		}))
		want := map[string]int{
			`{"version":1,"phase":"refused"}`:   2, // the frozen one, and one that is written now
			`{"version":1,"phase":"cancelled"}`: 1,
			`{"version":1,"phase":"ended","ending":{"cause":"withdrawn","at":"0001-01-01T00:00:00Z"}}`: 1,
		}
		if diff := cmp.Diff(want, markers); diff != "" {
			t.Errorf("(-frozen +now):\n%s", diff)
		}
	})
}
