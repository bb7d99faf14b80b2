package consent_test

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/solid-dco/dco/consent"
	"github.com/solid-dco/dco/consent/owner"
	"github.com/solid-dco/dco/internal/testkit/fixture"
	"github.com/solid-dco/dco/revoke"
	"github.com/solid-dco/dco/vocab"
)

// skip moves the clock on, and gives the clients time to notice.
func skip(env *fixture.Env, d time.Duration) {
	env.Advance(d)
	time.Sleep(2 * time.Second)
	synctest.Wait()
}

// A calls records the calls of a callback.
type calls[T any] struct {
	mu   sync.Mutex
	list []T
}

func (c *calls[T]) add(call T) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.list = append(c.list, call)
	return nil
}

// take returns the calls since it was last called.
func (c *calls[T]) take() (list []T) {
	c.mu.Lock()
	defer c.mu.Unlock()
	list, c.list = c.list, nil
	return list
}

type cutoffs struct{ calls[consent.Cutoff] }

func (c *cutoffs) setAsCallback(cfg *consent.Config) {
	cfg.OnRetention = func(_ context.Context, cutoff consent.Cutoff) error { return c.add(cutoff) }
	if cfg.OnRevoke == nil {
		cfg.OnRevoke = func(context.Context, revoke.Event) error { return nil }
	}
}

// wantAges wants one call for each ID since the last take, with a cut-off in the last
// fifth of that ID's period.
func (c *cutoffs) wantAges(env *fixture.Env, periods map[string]time.Duration) {
	env.TB.Helper()
	list, seen := c.take(), map[string]bool{}
	for _, cutoff := range list {
		seen[cutoff.ID] = true
		if age, period := env.Now().Sub(cutoff.Before), periods[cutoff.ID]; age >= period || age < period*4/5 {
			env.TB.Errorf("the cut-off of %s is %v ago, for a period of %v", cutoff.ID, age, period)
		}
	}
	if len(list) != len(periods) || len(seen) != len(periods) {
		env.TB.Errorf("%d calls for %d consents, want one each for %d", len(list), len(seen), len(periods))
	}
}

// A countingStore counts the calls that read or write entries.
type countingStore struct {
	consent.Store
	calls atomic.Int64
}

func (s *countingStore) Get(ctx context.Context, key string) (consent.Entry, error) {
	s.calls.Add(1)
	return s.Store.Get(ctx, key)
}

func (s *countingStore) Scan(ctx context.Context, after int64, f func(consent.Entry) error) error {
	s.calls.Add(1)
	return s.Store.Scan(ctx, after, f)
}

// rewriteAsReleased drops the fields of an entry that the first release drops.
func rewriteAsReleased(env *fixture.Env, store consent.Store, id string) {
	e, err := store.Get(env.TB.Context(), id)
	env.Must(err)
	var fields map[string]json.RawMessage
	env.Must(json.Unmarshal(e.Value, &fields))
	for _, name := range consent.OptionalFields {
		delete(fields, name)
	}
	e.Value, err = json.Marshal(fields)
	env.Must(errors.Join(err, store.Put(env.TB.Context(), e)))
}

func TestNoCopyOutlivesItsPeriod(t *testing.T) {
	for _, c := range []struct{ period, every, leastKept time.Duration }{
		{time.Second, 70 * time.Millisecond, 0},
		{time.Minute, 700 * time.Millisecond, 48 * time.Second},
		{30 * day, 7 * time.Hour, 28 * day},
	} {
		t.Run(c.period.String(), func(t *testing.T) {
			fixture.InFakeTime(t, func(t *testing.T, env *fixture.Env) {
				var got cutoffs
				p := env.Pair(got.setAsCallback)
				granted := p.AskAndGrant(p.Request().Under(vocab.Retention(2*c.period), vocab.Retention(c.period)))
				var copies []time.Time
				for start := env.Now(); env.Now().Sub(start) < 3*c.period; {
					copies = append(copies, env.Now())
					if c.every > time.Hour {
						skip(env, c.every)
					} else {
						time.Sleep(c.every)
					}
					if age := env.Now().Sub(copies[0]); age > c.period {
						t.Fatalf("a copy is %v old", age)
					}
					for _, cutoff := range got.take() {
						want := consent.Cutoff{ID: granted.ID, Subject: p.Alice.WebID, Terms: granted.Terms, Before: cutoff.Before}
						if diff := cmp.Diff(want, cutoff); diff != "" || env.Now().Sub(cutoff.Before) < c.leastKept {
							t.Fatalf("the cut-off is %v ago (-want +got):\n%s", env.Now().Sub(cutoff.Before), diff)
						}
						for len(copies) > 0 && copies[0].Before(cutoff.Before) {
							copies = copies[1:]
						}
					}
				}
			})
		})
	}
}

func TestRetentionHoldsForAProcessThatRunsAMinuteADay(t *testing.T) {
	fixture.InFakeTime(t, func(t *testing.T, env *fixture.Env) {
		var got cutoffs
		store := consent.NewMemoryStore()
		p := env.Pair(withStore(store), got.setAsCallback)
		oldest := p.AskAndGrant(p.Request().Under(vocab.Retention(10 * day))).Granted
		for range 25 {
			env.Must(p.Client.Close())
			env.Advance(day - time.Minute)
			if age := env.Now().Sub(oldest); age > 10*day {
				t.Fatalf("a copy is %v old", age)
			}
			p.Client = p.App.Client(withStore(store), got.setAsCallback)
			time.Sleep(time.Minute)
			for _, cutoff := range got.take() {
				oldest = cutoff.Before
			}
		}
	})
}

func TestRetentionCatchesUpInOneCallAndRemembersIt(t *testing.T) {
	fixture.InFakeTime(t, func(t *testing.T, env *fixture.Env) {
		var got cutoffs
		store := &countingStore{Store: consent.NewMemoryStore()}
		p := env.Pair(withStore(store)) // the callback comes later
		id := p.AskAndGrant(p.Request().Under(vocab.Retention(30 * day))).ID
		p.AskAndGrant(p.Request("no-period.ttl"))
		restart := func(downtime time.Duration) {
			env.Must(p.Client.Close())
			env.Advance(downtime)
			p.Client = p.App.Client(withStore(store), got.setAsCallback)
			time.Sleep(time.Minute)
		}
		restart(28 * day)
		got.wantAges(env, nil)
		restart(400 * day)
		got.wantAges(env, map[string]time.Duration{id: 30 * day})
		restart(time.Hour)
		before := store.calls.Load()
		time.Sleep(time.Hour)
		got.wantAges(env, nil)
		if n := store.calls.Load() - before; n != 0 {
			t.Errorf("the store was read %d times while nothing was due", n)
		}

		rewriteAsReleased(env, store, id)
		time.Sleep(time.Minute)
		got.wantAges(env, map[string]time.Duration{id: 30 * day})

		p.Withdraw(id)
		p.AwaitAcknowledged(id)
		skip(env, 100*day)
		got.wantAges(env, nil)
	})
}

func TestRetentionIsRetriedAndDoesNotWaitForOtherCallbacks(t *testing.T) {
	fixture.InFakeTime(t, func(_ *testing.T, env *fixture.Env) {
		var got cutoffs
		var tries atomic.Int64
		p := env.Pair(func(c *consent.Config) {
			c.OnGrant = func(ctx context.Context, _ *consent.Client, _ consent.Consent) error {
				<-ctx.Done()
				return ctx.Err()
			}
			c.OnRetention = func(_ context.Context, cutoff consent.Cutoff) error {
				switch tries.Add(1) {
				case 1:
					return errors.New("the database is down")
				case 2:
					panic("and now it is on fire")
				}
				return got.add(cutoff)
			}
		})
		id := p.AskAndGrant(p.Request().Under(vocab.Retention(day))).ID
		interceptAlice(p, hang)
		skip(env, day)
		got.wantAges(env, map[string]time.Duration{id: day})
	})
}

func TestReplicasShareRetentionAndTakeItOver(t *testing.T) {
	fixture.InFakeTime(t, func(t *testing.T, env *fixture.Env) {
		var got cutoffs
		var log bytes.Buffer
		store := consent.NewMemoryStore()
		p := env.Pair(withStore(store), func(c *consent.Config) { c.Logger = slog.New(slog.NewTextHandler(&log, nil)) })
		first, second := p.App.Client(withStore(store), got.setAsCallback), p.App.Client(withStore(store), got.setAsCallback)
		// The first release's names do not say which callbacks it lacks.
		_, err := store.Heartbeat(t.Context(), "RELEASEDREPLICA", 1000*day)
		env.Must(err)
		periods := map[string]time.Duration{}
		for i := range 20 {
			periods[p.AskAndGrant(p.Request(fmt.Sprint(i)).Under(vocab.Retention(30*day))).ID] = 30 * day
		}
		time.Sleep(time.Minute)
		skip(env, 30*day)
		got.wantAges(env, periods)

		env.Must(first.Close())
		skip(env, day) // the second has yet to hear that the first has gone
		time.Sleep(time.Minute)
		got.wantAges(env, periods)

		env.Must(second.Close())
		time.Sleep(time.Minute)
		env.Must(p.Client.Close())
		if n := strings.Count(log.String(), "callback=retention"); n != 1 {
			t.Errorf("the client without the callback warned %d times:\n%s", n, &log)
		}
	})
}

func TestRetentionFollowsARecordThatShortensIt(t *testing.T) {
	fixture.InFakeTime(t, func(_ *testing.T, env *fixture.Env) {
		var got cutoffs
		store := consent.NewMemoryStore()
		p := env.Pair(withStore(store))
		id := p.AskAndGrant(p.Request().Under(vocab.Retention(30 * day))).ID
		p.Use.Meets = []vocab.Condition{vocab.Retention(30 * day)}
		p.Alice.Edit(p.Alice.ConsentURL("records/"+id), "P30D", "P5D")
		env.WantDenied(p.Client.CheckNow(env.TB.Context(), p.Use), vocab.ReasonCondition)
		p.Alice.Edit(p.Alice.ConsentURL("records/"+id), "P5D", "P30D") // copies may have been read meanwhile
		env.Must(p.Client.CheckNow(env.TB.Context(), p.Use))
		synctest.Wait()
		env.Must(p.Client.Close())

		p.Client = p.App.Client(withStore(store), got.setAsCallback)
		for range 2 {
			skip(env, 5*day)
			got.wantAges(env, map[string]time.Duration{id: 5 * day})
			env.Must(p.Client.CheckNow(env.TB.Context(), p.Use))
		}
		p.Use.Meets = nil // having the callback states nothing
		env.WantDenied(p.Check(), vocab.ReasonCondition)
	})
}

func TestRetentionDoesNotTrustTheSubjectsClock(t *testing.T) {
	fixture.InFakeTime(t, func(_ *testing.T, env *fixture.Env) {
		var got cutoffs
		p := env.Pair(got.setAsCallback)
		p.Owner = p.Alice.Owner(func(c *owner.Config) { c.Now = func() time.Time { return env.Now().Add(20 * day) } })
		id := p.AskAndGrant(p.Request().Under(vocab.Retention(30 * day))).ID
		synctest.Wait()
		got.wantAges(env, map[string]time.Duration{id: 30 * day})
		skip(env, 30*day)
		got.wantAges(env, map[string]time.Duration{id: 30 * day})
	})
}

func TestDelegateIsToldOfItsOwnCopies(t *testing.T) {
	fixture.InFakeTime(t, func(t *testing.T, env *fixture.Env) {
		var byApp, byLab cutoffs
		p, lab := env.Pair(byApp.setAsCallback), env.Party("lab")
		parent := p.AskAndGrant(p.Request().Under(vocab.Retention(30 * day)).Delegable(1))
		terms := parent.Terms
		terms.Controller, terms.Delegation, terms.Conditions = lab.WebID, vocab.Delegation{}, []vocab.Condition{vocab.Retention(7 * day)}
		chain, err := p.Client.Delegate(t.Context(), parent.ID, terms)
		env.Must(err)
		delegated, err := lab.Client(byLab.setAsCallback).Add(t.Context(), chain)
		env.Must(err)
		skip(env, 7*day)
		byApp.wantAges(env, nil)
		byLab.wantAges(env, map[string]time.Duration{delegated.ID: 7 * day})
	})
}

func TestBadSettingsForDueWorkAreNamed(t *testing.T) {
	_, err := consent.NewClient(t.Context(), consent.Config{
		OnRetention: func(context.Context, consent.Cutoff) error { return nil }, WarnBefore: -1, ForgetAfter: -1,
	})
	for _, want := range []string{"OnRetention needs Config.OnRevoke", "WarnBefore is negative", "ForgetAfter is negative"} {
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
