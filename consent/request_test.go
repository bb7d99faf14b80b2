package consent_test

import (
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/solid-dco/dco/consent"
	"github.com/solid-dco/dco/internal/testkit/fixture"
	"github.com/solid-dco/dco/vocab"
)

func wantErrorContaining(t *testing.T, err error, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if err == nil || !strings.Contains(err.Error(), part) {
			t.Errorf("the error does not mention %q:\n%v", part, err)
		}
	}
}

func TestBuildReportsEveryProblemAtOnce(t *testing.T) {
	now := time.Now()
	_, err := consent.NewRequest("alice").
		Read("", "a?b", "../bob/", "100%", "a.ttl.acl").Write("b.ttl").
		From(now).Until(now.Add(-time.Hour)).
		Under(vocab.LocalOnly()).Delegable(1).
		Build()
	wantErrorContaining(t, err, `"alice"`, "is empty", "has a query", `".."`, "%25", "a.ttl.acl", "purpose", "before", "ocal")
	if strings.Contains(err.Error(), ".invalid") {
		t.Errorf("the error shows a stand-in:\n%v", err)
	}
}

func TestBuildRefusesAZeroEnd(t *testing.T) {
	_, err := consent.NewRequest("https://alice.example/#me").Read("a").For(vocab.Marketing).Until(time.Time{}).Build()
	wantErrorContaining(t, err, "Until")
}

func TestAskResolvesEveryPartOfTheRequest(t *testing.T) {
	fixture.InFakeTime(t, func(t *testing.T, env *fixture.Env) {
		p := env.Pair()
		start := env.Now().UTC()
		paths := []string{"/my notes/", p.Use.Resource, "photos/**/*.jpg"}
		disclosure := vocab.Disclosure{ControllerName: `"Fit" <b>`, Description: "line\nbreak"}
		b := consent.NewRequest(p.Alice.WebID).Read(paths...).Append(paths...).For(vocab.Marketing, "https://app.example/ns#Coaching").
			From(start).Until(start.Add(time.Hour)).Under(vocab.Retention(time.Hour)).Delegable(1, "https://lab.example/#id").
			Holding(vocab.DataAge).Disclose(disclosure)
		request, err := b.Build()
		env.Must(err)
		b.Write("later").For(vocab.Advertising) // a built request does not change

		pending, err := p.Client.Ask(t.Context(), request)
		env.Must(err)
		want := vocab.Terms{
			Subject: p.Alice.WebID, Controller: p.App.WebID,
			Resources: []string{p.Use.Resource, p.Alice.Storage + "my%20notes/"}, Patterns: []string{p.Alice.Storage + "photos/**/*.jpg"},
			Modes: vocab.Read | vocab.Append, Purposes: []vocab.Purpose{"https://app.example/ns#Coaching", vocab.Marketing},
			Start: start, End: start.Add(time.Hour), Conditions: []vocab.Condition{vocab.Retention(time.Hour)},
			Delegation: vocab.Delegation{Depth: 1, Recipients: []string{"https://lab.example/#id"}},
			Categories: []vocab.Category{vocab.DataAge}, Disclosure: disclosure,
		}
		if diff := cmp.Diff(want, pending.Terms); diff != "" {
			t.Errorf("-want +asked:\n%s", diff)
		}
		if got := p.AskAndGrant(consent.NewRequest(p.Alice.WebID).Read("/").For(vocab.Marketing)).Terms.Resources; got[0] != p.Alice.Storage {
			t.Errorf(`"/" is %v`, got)
		}
	})
}

func TestAskFailsClearly(t *testing.T) {
	fixture.InFakeTime(t, func(t *testing.T, env *fixture.Env) {
		p := env.Pair()
		ask := func(b *consent.Builder) error {
			request, err := b.Build()
			env.Must(err)
			_, err = p.Client.Ask(t.Context(), request)
			return err
		}
		_, err := p.Client.Ask(t.Context(), consent.Request{})
		wantErrorContaining(t, err, "NewRequest")
		wantErrorContaining(t, ask(p.Request().Until(env.Now().Add(-time.Second))), "has passed")
		if err := ask(consent.NewRequest(env.Party("bob").WebID).Read("a").For(vocab.Marketing)); !errors.Is(err, consent.ErrNotSetUp) {
			t.Errorf("asking a person with no inbox gives %v", err)
		}

		env.Fake.SetOffline(true)
		env.WantUnavailable(ask(p.Request()))
		if pending, err := p.Client.Pending(t.Context()); err != nil || len(pending) > 0 {
			t.Errorf("a request that was not sent is pending: %v, %v", pending, err)
		}
	})
}

func TestNewClientNamesWhatIsWrong(t *testing.T) {
	_, err := consent.NewClient(t.Context(), consent.Config{AllowHosts: []string{"http://localhost:3000"}})
	wantErrorContaining(t, err, "not a URL", "Config.WebID", "Config.Login", "Config.Key")
	_, err = consent.NewClient(t.Context(), consent.Config{MaxStale: -1})
	wantErrorContaining(t, err, "Config.MaxStale")

	fixture.InFakeTime(t, func(t *testing.T, env *fixture.Env) {
		store := consent.NewMemoryStore()
		p := env.Pair(func(c *consent.Config) { c.Store = store })
		p.AskAndGrant(p.Request())
		cfg := env.Party("other").Config()
		cfg.Store = store
		_, err = consent.NewClient(t.Context(), cfg)
		wantErrorContaining(t, err, "its own store")

		empty := cfg
		empty.Login = consent.ClientCredentials("id", "")
		_, err = consent.NewClient(t.Context(), empty)
		wantErrorContaining(t, err, "secret is empty")

		cfg.Store = consent.NewMemoryStore()
		env.Must(cfg.Store.Put(t.Context(), consent.Entry{Key: "CR-1", Value: []byte(`{"version":2,"phase":7}`)}))
		_, err = consent.NewClient(t.Context(), cfg)
		wantErrorContaining(t, err, "format version 2")
	})
}
