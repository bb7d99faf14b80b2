package scenarios_test

import (
	"context"
	"errors"
	"io"
	"net/http"
	"sync"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/solid-dco/dco/consent"
	"github.com/solid-dco/dco/consent/podtest"
	"github.com/solid-dco/dco/internal/interop/rig"
	"github.com/solid-dco/dco/revoke"
	"github.com/solid-dco/dco/vocab"
)

func TestPodtestOnTheRealServer(t *testing.T) {
	for _, system := range []rig.System{rig.WAC, rig.ACP} {
		t.Run(string(system), func(t *testing.T) {
			t.Parallel()
			useWholeAPI(t, podtest.At(t, rig.CSS(t, system)))
		})
	}
}

// useWholeAPI calls every method of a Pod, as two people and one application.
func useWholeAPI(t *testing.T, alice *podtest.Pod) {
	ctx, bob := t.Context(), alice.Person("Bob Ó Sé")
	if bob.Subject() == alice.Subject() || alice.Person("Bob Ó Sé") != bob || bob.Config("app").WebID != alice.Config("app").WebID {
		t.Fatal("want two people, who share the application")
	}
	var mu sync.Mutex
	lastCallback := map[string]string{} // by consent ID
	record := func(id, callback string) error {
		mu.Lock()
		defer mu.Unlock()
		lastCallback[id] = callback
		return nil
	}
	client := alice.Client(consent.Config{
		OnGrant:  func(_ context.Context, _ *consent.Client, c consent.Consent) error { return record(c.ID, "granted") },
		OnRefuse: func(_ context.Context, p *consent.Pending) error { return record(p.ID, "refused") },
		OnRevoke: func(_ context.Context, e revoke.Event) error { return record(e.ID, string(e.Cause)) },
	})
	wantCallback := func(id, want string) {
		t.Helper()
		mu.Lock()
		defer mu.Unlock()
		if got := lastCallback[id]; got != want {
			t.Errorf("the last callback of %s is %q, want %q", id, got, want)
		}
	}
	ask := func(person *podtest.Pod) string {
		t.Helper()
		request, err := consent.NewRequest(person.Subject()).Read("health/").For(vocab.ServiceProvision, vocab.Marketing).Until(person.Now().Add(time.Hour)).Build()
		must(t, err)
		pending, err := client.Ask(ctx, request)
		must(t, err)
		return pending.ID
	}
	wantCheck := func(person *podtest.Pod, purpose vocab.Purpose, want error) {
		t.Helper()
		if err := client.Check(ctx, consent.Use{Resource: person.URL("health/steps.txt"), Purpose: purpose}); !errors.Is(err, want) {
			t.Errorf("a use for %s gives %v, want %v", purpose, err, want)
		}
	}

	// Bob refuses, and Alice grants less than was asked.
	steps := alice.Put("health/steps.txt", "8042")
	bob.Put("health/steps.txt", "12")
	askedOfAlice, askedOfBob := ask(alice), ask(bob)
	narrow := func(terms *vocab.Terms) { terms.Purposes = []vocab.Purpose{vocab.ServiceProvision} }
	if diff := cmp.Diff([]string{askedOfBob, askedOfBob, askedOfAlice}, []string{bob.Request().ID, bob.Refuse(), alice.Grant(narrow)}); diff != "" {
		t.Errorf("the requests shown, refused and granted (-want +got):\n%s", diff)
	}
	alice.Settle(client)
	wantCallback(askedOfAlice, "granted")
	wantCallback(askedOfBob, "refused")
	wantCheck(alice, vocab.Marketing, consent.ErrDenied)
	wantCheck(bob, vocab.ServiceProvision, consent.ErrDenied)
	resp, err := client.HTTP(vocab.ServiceProvision).Get(steps)
	must(t, err)
	defer resp.Body.Close()
	if body, _ := io.ReadAll(resp.Body); resp.StatusCode != http.StatusOK || string(body) != "8042" {
		t.Errorf("reading gives %s %q", resp.Status, body)
	}

	// An outage makes a stale check fail, until it is over.
	alice.SetOffline(true)
	alice.Advance(time.Minute)
	wantCheck(alice, vocab.ServiceProvision, consent.ErrUnavailable)
	alice.SetOffline(false)

	// Withdrawals arrive after the sockets are cut, and with none at all.
	for _, fault := range []func(){bob.DropSockets, func() { bob.SetPush(false) }} {
		ask(bob)
		id := bob.Grant()
		wantCheck(bob, vocab.ServiceProvision, nil)
		fault()
		bob.Withdraw(id)
		wantCallback(id, "withdrawn")
		wantCheck(bob, vocab.ServiceProvision, consent.ErrDenied)
	}
	bob.SetPush(true)

	// Alice's consent has outlasted all that, and expires.
	wantCheck(alice, vocab.ServiceProvision, nil)
	bob.Advance(2 * time.Hour)
	alice.Await(askedOfAlice)
	wantCallback(askedOfAlice, "expired")
	wantCheck(alice, vocab.ServiceProvision, consent.ErrDenied)

	bob.Close()
	if _, err := alice.Owner().Requests(ctx); err == nil {
		t.Error("Alice's side still works after Close")
	}
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
