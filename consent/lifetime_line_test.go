package consent_test

import (
	"context"
	"errors"
	"sync/atomic"
	"testing"
	"time"

	"github.com/solid-dco/dco/consent"
	"github.com/solid-dco/dco/internal/testkit/fixture"
	"github.com/solid-dco/dco/revoke"
	"github.com/solid-dco/dco/vocab"
)

func TestRetentionGoesOnForEachConsentOfALine(t *testing.T) {
	fixture.InFakeTime(t, func(_ *testing.T, env *fixture.Env) {
		var got cutoffs
		store := consent.NewMemoryStore()
		p := env.Pair(withStore(store), got.setAsCallback, forgetAfter(day))
		grant := func(b *consent.Builder) string {
			id := p.AskAndGrant(b).ID
			time.Sleep(time.Minute)
			return id
		}
		unlimited := grant(p.Request())
		month := grant(p.Request().Replaces(unlimited).Under(vocab.Retention(30 * day)))
		year := grant(p.Request().Replaces(month).Under(vocab.Retention(365 * day)))
		skip(env, 30*day)
		got.wantAges(env, map[string]time.Duration{unlimited: 30 * day, month: 30 * day})

		env.Must(p.Client.Close())
		env.Advance(400 * day)
		p.Client = p.App.Client(withStore(store), got.setAsCallback, forgetAfter(day))
		time.Sleep(time.Minute)
		got.wantAges(env, map[string]time.Duration{unlimited: 30 * day, month: 30 * day, year: 365 * day})

		week := grant(p.Request().Replaces(year).Under(vocab.Retention(7 * day)))
		got.wantAges(env, map[string]time.Duration{unlimited: 7 * day, month: 7 * day, year: 7 * day})
		endless := grant(p.Request().Replaces(week))
		skip(env, 7*day)
		got.wantAges(env, map[string]time.Duration{unlimited: 7 * day, month: 7 * day, year: 7 * day, week: 7 * day})

		p.Withdraw(endless)
		p.AwaitAcknowledged(endless)
		time.Sleep(time.Minute)
		skip(env, 7*day)
		got.wantAges(env, nil)
	})
}

func TestShorterPeriodOfARecordOutlastsARenewal(t *testing.T) {
	fixture.InFakeTime(t, func(t *testing.T, env *fixture.Env) {
		var got cutoffs
		p := env.Pair(got.setAsCallback)
		old := p.AskAndGrant(p.Request().Under(vocab.Retention(30 * day))).ID
		p.Alice.Edit(p.Alice.ConsentURL("records/"+old), "P30D", "P5D")
		p.Use.Meets = []vocab.Condition{vocab.Retention(day)}
		env.Must(p.Client.CheckNow(t.Context(), p.Use))
		time.Sleep(time.Minute)
		p.AskAndGrant(p.Request().Replaces(old).Under(vocab.Retention(30 * day)))
		time.Sleep(time.Minute)
		skip(env, 5*day)
		got.wantAges(env, map[string]time.Duration{old: 5 * day})
	})
}

func TestNoWarningForAConsentThatHasARenewal(t *testing.T) {
	for name, unheard := range map[string]bool{"heard": false, "granted while no client ran": true} {
		t.Run(name, func(t *testing.T) {
			fixture.InFakeTime(t, func(t *testing.T, env *fixture.Env) {
				var got warnings
				store := consent.NewMemoryStore()
				p := env.Pair(withStore(store), got.setAsCallback)
				end := env.Now().Add(30 * day)
				now, later := p.AskAndGrant(p.Request("now").Until(end)).ID, p.AskAndGrant(p.Request("later").Until(end)).ID
				renewals := []*consent.Pending{
					p.Ask(p.Request("now").Replaces(now).Until(end.Add(30 * day))),
					p.Ask(p.Request("later").Replaces(later).From(end).Until(end.Add(30 * day))),
				}
				if unheard {
					env.Must(p.Client.Close())
				}
				for _, r := range renewals {
					_, err := p.Owner.Grant(t.Context(), r.ID, r.Terms)
					env.Must(err)
				}
				time.Sleep(time.Minute)
				env.Advance(25 * day)
				if unheard {
					p.App.Client(withStore(store), got.setAsCallback, noPush)
				}
				time.Sleep(time.Minute)
				got.want(env)
				skip(env, 30*day)
				got.want(env, renewals[0].ID, renewals[1].ID)
			})
		})
	}
}

func TestRenewalThatEndsNoLaterIsNotWarnedOfAgain(t *testing.T) {
	fixture.InFakeTime(t, func(t *testing.T, env *fixture.Env) {
		var p *fixture.Pair
		var renewals atomic.Int64
		p = env.Pair(func(c *consent.Config) {
			c.OnExpiring = func(_ context.Context, _ *consent.Client, c consent.Consent) error {
				if renewals.Add(1) == 1 {
					p.AskAndGrant(p.Request().Replaces(c.ID).Until(c.Terms.End))
				}
				return nil
			}
		})
		p.AskAndGrant(p.Request().Until(env.Now().Add(10 * time.Minute)))
		time.Sleep(11 * time.Minute)
		if n := renewals.Load(); n != 1 {
			t.Errorf("%d renewals, want 1", n)
		}
	})
}

func TestLineIsForgottenOnlyAfterItsLastConsent(t *testing.T) {
	fixture.InFakeTime(t, func(t *testing.T, env *fixture.Env) {
		store := consent.NewMemoryStore()
		p := env.Pair(withStore(store), forgetAfter(day))
		first := p.AskAndGrant(p.Request())
		second := p.AskAndGrant(p.Request().Replaces(first.ID)).ID
		time.Sleep(time.Minute)
		last := p.AskAndGrant(p.Request().Replaces(second)).ID
		time.Sleep(time.Minute)
		skip(env, 100*day)
		wantForgotten(env, store, false, first.ID, second, last)

		p.Withdraw(last)
		time.Sleep(time.Minute)
		env.Must(p.Handled.Are(revoke.Withdrawn, first.ID, second, last))
		skip(env, day-time.Hour)
		wantForgotten(env, store, false, first.ID, second, last)
		skip(env, 2*time.Hour)
		wantForgotten(env, store, true, first.ID, second, last)
		if _, err := p.Client.Add(t.Context(), first.Receipt); !errors.Is(err, consent.ErrDenied) {
			t.Errorf("got %v, want a denial", err)
		}
	})
}

func TestRenewalOfAnExpiredAndForgottenConsentStandsAlone(t *testing.T) {
	fixture.InFakeTime(t, func(t *testing.T, env *fixture.Env) {
		store := consent.NewMemoryStore()
		p := env.Pair(withStore(store), forgetAfter(time.Hour))
		old := p.AskAndGrant(p.Request().Until(env.Now().Add(time.Minute))).ID
		renewal := p.Ask(p.Request().Replaces(old))
		time.Sleep(5 * time.Minute)
		skip(env, 2*time.Hour)
		wantForgotten(env, store, true, old)

		env.Must(p.Client.Close())
		p.Client = p.App.Client(withStore(store), forgetAfter(time.Hour), p.Handled.SetAsHandler)
		_, err := p.Owner.Grant(t.Context(), renewal.ID, renewal.Terms)
		env.Must(err)
		time.Sleep(time.Minute)
		env.Must(p.Check())
		wantForgotten(env, store, true, old)

		p.Withdraw(renewal.ID)
		time.Sleep(time.Minute)
		skip(env, 2*time.Hour)
		time.Sleep(time.Minute)
		env.Must(p.Client.Close())
		if paths := findInMemory(p.Client, "alice"); paths != nil {
			t.Errorf("the person is named at %q", paths)
		}
	})
}
