package consent_test

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/solid-dco/dco/consent"
	"github.com/solid-dco/dco/internal/testkit/fixture"
)

type warnings struct{ calls[consent.Consent] }

func (w *warnings) setAsCallback(cfg *consent.Config) {
	cfg.WarnBefore = 10 * day
	cfg.OnExpiring = func(_ context.Context, _ *consent.Client, c consent.Consent) error { return w.add(c) }
}

// want wants one call for each ID since the last take, and no other.
func (w *warnings) want(env *fixture.Env, ids ...string) {
	env.TB.Helper()
	var got []string
	for _, c := range w.take() {
		got = append(got, c.ID)
	}
	if diff := cmp.Diff(slices.Sorted(slices.Values(ids)), slices.Sorted(slices.Values(got))); diff != "" {
		env.TB.Errorf("warnings (-want +got):\n%s", diff)
	}
}

func TestWarningComesOnceAcrossReplicasAndRestarts(t *testing.T) {
	fixture.InFakeTime(t, func(_ *testing.T, env *fixture.Env) {
		var got warnings
		store := consent.NewMemoryStore()
		slow := func(c *consent.Config) {
			warn := c.OnExpiring
			c.OnExpiring = func(ctx context.Context, client *consent.Client, c consent.Consent) error {
				defer time.Sleep(time.Minute)
				return warn(ctx, client, c)
			}
		}
		p := env.Pair(withStore(store)) // it has no callback
		first := p.App.Client(withStore(store), got.setAsCallback, slow)
		p.AskAndGrant(p.Request("endless.ttl"))
		var ids []string
		for i := range 12 {
			ids = append(ids, p.AskAndGrant(p.Request(fmt.Sprint(i)).Until(env.Now().Add(30*day))).ID)
		}
		skip(env, 20*day-time.Minute)
		got.want(env)
		skip(env, time.Minute+5*time.Second)

		// Some of the consents are assigned to this replica, while the first is still warning of them.
		second := p.App.Client(withStore(store), got.setAsCallback)
		time.Sleep(2 * time.Minute)
		got.want(env, ids...)

		env.Must(errors.Join(first.Close(), second.Close()))
		p.App.Client(withStore(store), got.setAsCallback)
		time.Sleep(time.Minute)
		got.want(env)
	})
}

func TestWarningCutOffByACrashIsTakenOver(t *testing.T) {
	fixture.InFakeTime(t, func(t *testing.T, env *fixture.Env) {
		var got warnings
		store := consent.NewMemoryStore()
		p := env.Pair(withStore(store), func(c *consent.Config) {
			c.OnExpiring = func(ctx context.Context, _ *consent.Client, _ consent.Consent) error {
				<-ctx.Done()
				return ctx.Err()
			}
		})
		granted := p.AskAndGrant(p.Request().Until(env.Now().Add(30 * day)))
		skip(env, 24*day) // the default lead is 7 days
		p.App.Client(withStore(store), got.setAsCallback)
		time.Sleep(time.Minute)
		got.want(env)
		env.Must(p.Client.Close())
		time.Sleep(time.Minute)
		if diff := cmp.Diff([]consent.Consent{granted}, got.take()); diff != "" {
			t.Errorf("(-want +got):\n%s", diff)
		}
	})
}

func TestNoWarningForAConsentThatEndedUnheard(t *testing.T) {
	fixture.InFakeTime(t, func(_ *testing.T, env *fixture.Env) {
		var got warnings
		store := consent.NewMemoryStore()
		p := env.Pair(withStore(store), got.setAsCallback)
		grant := func(path string, d time.Duration) string {
			return p.AskAndGrant(p.Request(path).Until(env.Now().Add(d))).ID
		}
		withdrawn, live := grant("withdrawn", 30*day), grant("live", 30*day)
		grant("expired", 20*day)
		env.Must(p.Client.Close())
		revokeWithoutNotice(p, withdrawn)
		env.Advance(25 * day)

		// While the Pod is down, nobody knows which have ended.
		interceptAlice(p, func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusBadGateway) })
		p.App.Client(withStore(store), got.setAsCallback, noPush)
		time.Sleep(time.Minute)
		got.want(env)
		env.Fake.Intercept(nil)
		time.Sleep(5 * time.Minute)
		got.want(env, live)
	})
}

func TestShortConsentIsWarnedOfHalfwaySoRenewalsDoNotLoop(t *testing.T) {
	fixture.InFakeTime(t, func(t *testing.T, env *fixture.Env) {
		var p *fixture.Pair
		var renewals atomic.Int64
		p = env.Pair(func(c *consent.Config) {
			c.OnExpiring = func(context.Context, *consent.Client, consent.Consent) error {
				renewals.Add(1)
				p.AskAndGrant(p.Request().Until(env.Now().Add(10 * time.Minute)))
				return nil
			}
		})
		p.AskAndGrant(p.Request().Until(env.Now().Add(10 * time.Minute)))
		time.Sleep(22 * time.Minute)
		if n := renewals.Load(); n != 4 {
			t.Errorf("%d renewals in 22 minutes, want one in every 5", n)
		}
	})
}

func TestAskingAgainForTheSameEndStops(t *testing.T) {
	fixture.InFakeTime(t, func(t *testing.T, env *fixture.Env) {
		var p *fixture.Pair
		var requests atomic.Int64
		p = env.Pair(func(c *consent.Config) {
			c.OnExpiring = func(_ context.Context, _ *consent.Client, c consent.Consent) error {
				if requests.Add(1) < 10 {
					p.AskAndGrant(p.Request().Until(c.Terms.End))
				}
				return nil
			}
		})
		p.AskAndGrant(p.Request().Until(env.Now().Add(16 * time.Second)))
		time.Sleep(time.Minute)
		if n := requests.Load(); n != 4 {
			t.Errorf("%d requests, want one each at 8, 4, 2 and 1 seconds before the end", n)
		}
	})
}

// A storeWithFailingPuts fails as many writes as it is told to.
type storeWithFailingPuts struct {
	consent.Store
	failures atomic.Int64
}

func (s *storeWithFailingPuts) Put(ctx context.Context, e consent.Entry) error {
	if s.failures.Add(-1) >= 0 {
		return errors.New("the store is down")
	}
	return s.Store.Put(ctx, e)
}

func TestWarningFollowsOnGrantAndIsRepeatedOnlyIfItFails(t *testing.T) {
	fixture.InFakeTime(t, func(_ *testing.T, env *fixture.Env) {
		var got warnings
		var tries atomic.Int64
		store, finishGrant := &storeWithFailingPuts{Store: consent.NewMemoryStore()}, make(chan struct{})
		p := env.Pair(withStore(store), func(c *consent.Config) {
			c.OnGrant = func(context.Context, *consent.Client, consent.Consent) error {
				<-finishGrant
				return nil
			}
			c.OnExpiring = func(_ context.Context, _ *consent.Client, c consent.Consent) error {
				if tries.Add(1) < 3 {
					return errors.New("the mail server is down")
				}
				store.failures.Store(3)
				return got.add(c)
			}
		})
		id := p.AskAndGrant(p.Request().Until(env.Now().Add(30 * day))).ID
		skip(env, 25*day)
		got.want(env)
		close(finishGrant)
		time.Sleep(time.Minute)
		got.want(env, id)
	})
}

func TestWarningFollowsARecordThatEndsSooner(t *testing.T) {
	fixture.InFakeTime(t, func(t *testing.T, env *fixture.Env) {
		var got warnings
		p := env.Pair(got.setAsCallback)
		end := env.Now().Add(300 * day).UTC().Truncate(time.Second)
		sooner := end.Add(-270 * day)
		id := p.AskAndGrant(p.Request().Until(end)).ID
		p.Alice.Edit(p.Alice.ConsentURL("records/"+id), end.Format(time.RFC3339), sooner.Format(time.RFC3339))
		env.Must(p.Client.CheckNow(t.Context(), p.Use))
		synctest.Wait()
		skip(env, 21*day)
		if list := got.take(); len(list) != 1 || !list[0].Terms.End.Equal(sooner) {
			t.Errorf("got %+v, want one warning of an end at %v", list, sooner)
		}
	})
}
