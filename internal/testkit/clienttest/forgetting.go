package clienttest

import (
	"errors"
	"fmt"
	"regexp"
	"time"

	"github.com/solid-dco/dco/consent"
	"github.com/solid-dco/dco/internal/solid/podhttp"
	"github.com/solid-dco/dco/internal/testkit/fixture"
	"github.com/solid-dco/dco/revoke"
	"github.com/solid-dco/dco/vocab"
)

// ForgetAfter is the period that [Forgetting] gives its clients.
const ForgetAfter = 10 * 24 * time.Hour

// markerForm matches the whole of a forgotten entry, as its key, a space and its value.
var markerForm = regexp.MustCompile(`^CR-[A-Z2-7]{26} \{"version":1,"phase":("refused"|"cancelled"|"ended","ending":\{"cause":"withdrawn","at":"0001-01-01T00:00:00Z"\})\}\n$`)

// Forgetting has a withdrawn consent, a refused request and a cancelled one forgotten in
// an empty store, and checks that the consent cannot be revived. It returns the pair,
// whose client has been restarted, and the consent.
func Forgetting(env *fixture.Env, store consent.Store) (*fixture.Pair, consent.Consent) {
	env.TB.Helper()
	ctx := env.TB.Context()
	forgetful := func(c *consent.Config) { c.Store, c.ForgetAfter = store, ForgetAfter }
	p := env.Pair(forgetful)
	granted := p.AskAndGrant(p.Request().Disclose(vocab.Disclosure{SubjectName: "Alice"}))
	record, err := p.Alice.HTTP.Get(ctx, p.Alice.ConsentURL("records/"+granted.ID), "text/turtle")
	env.Must(err)
	env.Must(p.Ask(p.Request("cancelled.ttl")).Cancel(ctx))
	refused := p.Ask(p.Request("refused.ttl"))
	env.Must(p.Owner.Refuse(ctx, refused.ID))
	if _, err := refused.Wait(ctx); !errors.Is(err, consent.ErrRefused) {
		env.TB.Fatalf("got %v, want a refusal", err)
	}
	p.Withdraw(granted.ID)
	p.AwaitAcknowledged(granted.ID)
	env.Eventually(func() error {
		if n := p.Client.Stats().Unfinished; n > 0 {
			return fmt.Errorf("%d entries are unfinished", n)
		}
		return nil
	})
	wantMarkers := func(want int) error {
		markers := map[string]bool{}
		err := store.Scan(ctx, 0, func(e consent.Entry) error {
			if markerForm.MatchString(e.Key + " " + string(e.Value)) {
				markers[e.Key] = true
			} else if want > 0 && e.Key != "dco.callbacks" {
				return fmt.Errorf("%s is not a marker: %.200s", e.Key, e.Value)
			}
			return nil
		})
		if err == nil && len(markers) != want {
			err = fmt.Errorf("the store has %d markers, want %d", len(markers), want)
		}
		return err
	}
	env.Must(wantMarkers(0))
	env.Advance(ForgetAfter)
	env.Eventually(func() error { return wantMarkers(3) })

	env.Must(p.Client.Close())
	p.Client = p.App.Client(forgetful, p.Handled.SetAsHandler)
	env.Must(p.Alice.HTTP.Put(ctx, record.URL, "text/turtle", record.Body, podhttp.Precondition{}))
	_, err = p.Client.Add(ctx, granted.Receipt)
	env.WantDenied(err, vocab.ReasonWithdrawn)
	_, err = p.Alice.HTTP.Post(ctx, p.App.ConsentURL("notices/"), "", "application/ld+json", granted.Receipt)
	env.Must(err)
	env.Eventually(func() error {
		if n := p.App.CountDocuments("notices/"); n > 0 {
			return fmt.Errorf("%d messages are unread", n)
		}
		return nil
	})
	env.WantDenied(p.Client.CheckNow(ctx, p.Use), vocab.ReasonNoConsent)
	if n := p.App.CountDocuments("set-aside/"); n > 0 {
		env.TB.Errorf("%d copies of the receipt were set aside", n)
	}
	env.Must(errors.Join(wantMarkers(3), p.Handled.Are(revoke.Withdrawn, granted.ID)))
	return p, granted
}
