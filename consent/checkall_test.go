package consent_test

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/solid-dco/dco/consent"
	"github.com/solid-dco/dco/internal/solid/podhttp"
	"github.com/solid-dco/dco/internal/testkit/fixture"
	"github.com/solid-dco/dco/vocab"
)

// A cohort is several people who have each let one application read health/.
type cohort struct {
	people []*fixture.Pair
	ids    []string
	uses   []consent.Use // one for each person
	client *consent.Client
}

// newCohort returns a cohort whose statuses are stale. The first person is Alice.
func newCohort(env *fixture.Env, size int, changes ...func(*consent.Config)) *cohort {
	first := env.Pair(changes...)
	c := &cohort{client: first.Client}
	for i := range size {
		p := *first
		if i > 0 {
			p.Alice = env.Party(fmt.Sprint("person-", i))
			p.Owner = p.Alice.Owner()
		}
		pending := p.Ask(p.Request("health/"))
		granted, err := p.Owner.Grant(env.TB.Context(), pending.ID, pending.Terms)
		env.Must(err)
		_, err = p.Client.Add(env.TB.Context(), granted.Receipt)
		env.Must(err)
		c.people, c.ids = append(c.people, &p), append(c.ids, pending.ID)
		c.uses = append(c.uses, consent.Use{Subject: p.Alice.WebID, Resource: p.Alice.Storage + "health/steps.txt", Purpose: vocab.ServiceProvision})
	}
	sleepUntilIdle()
	return c
}

func (c *cohort) checkAllWithin(tb testing.TB, limit time.Duration) []consent.Decision {
	ctx, cancel := context.WithTimeout(tb.Context(), limit)
	defer cancel()
	return c.client.CheckAll(ctx, c.uses)
}

func wantAllowedBy(tb testing.TB, d consent.Decision, id string) {
	tb.Helper()
	if d.Err() != nil || d.ConsentID() != id {
		tb.Errorf("got %q and %v, want it allowed by %s", d.ConsentID(), d.Err(), id)
	}
}

func TestTheZeroDecisionAllowsNothing(t *testing.T) {
	var d consent.Decision
	if !errors.Is(d.Err(), consent.ErrUnavailable) || d.ConsentID() != "" {
		t.Errorf("got %q and %v", d.ConsentID(), d.Err())
	}
}

func TestCheckAllAgreesWithCheck(t *testing.T) {
	fixture.InFakeTime(t, func(t *testing.T, env *fixture.Env) {
		p := env.Pair()
		env.Fake.Intercept(func(w http.ResponseWriter, r *http.Request, next http.Handler) {
			if r.URL.Path == "/alice/health/bob/" {
				w.Header().Set("Link", `<http://www.w3.org/ns/pim/space#Storage>; rel="type"`)
				return
			}
			next.ServeHTTP(w, r)
		})
		live := grantAndWait(p, p.Request("health/", "notes/*.txt"))
		p.Withdraw(grantAndWait(p, p.Request("health/fitness.ttl", "withdrawn/")).ID)
		grantAndWait(p, p.Request("expired/").Until(env.Now().Add(time.Minute)))
		env.Must(p.Alice.HTTP.Delete(t.Context(), p.Alice.ConsentURL("records/"+grantAndWait(p, p.Request("gone/")).ID), podhttp.Precondition{}))
		p.Alice.Edit(p.Alice.ConsentURL("records/"+grantAndWait(p, p.Request("edited/")).ID), "edited/", "edited/a")
		sleepUntilIdle()

		var uses []consent.Use
		for _, path := range strings.Fields(`health/ health/fitness.ttl health/a/b?c other/../health/a health/bob/diary health/a.acl health/%zz
			notes/a.txt notes/a.ttl withdrawn/a expired/a gone/a edited/a edited/b private`) {
			use := consent.Use{Subject: p.Alice.WebID, Resource: p.Alice.Storage + path, Purpose: vocab.ServiceProvision}
			otherPurpose, otherMode, otherSubject, spaced := use, use, use, use
			otherPurpose.Purpose, otherMode.Mode, otherSubject.Subject, spaced.Subject = vocab.Marketing, vocab.Write, p.App.WebID, " "+use.Subject
			uses = append(uses, use, otherPurpose, otherMode, otherSubject, spaced)
		}
		for range 2 { // the second time from memory
			allowed := 0
			for i, got := range p.Client.CheckAll(t.Context(), uses) {
				denial, denied := errors.AsType[*vocab.Denial](p.Client.Check(t.Context(), uses[i]))
				switch {
				case !denied && got.Err() == nil:
					allowed++
					if !strings.Contains(uses[i].Resource, "edited") {
						wantAllowedBy(t, got, live.ID)
					}
				case !denied || got.ConsentID() != "":
					t.Errorf("%+v: got %q and %v, and Check gives %v", uses[i], got.ConsentID(), got.Err(), denial)
				default:
					env.WantDenied(got.Err(), denial.Reason)
				}
			}
			if allowed != 12 {
				t.Errorf("%d uses are allowed, want 12", allowed)
			}
		}
		if uses[4].Subject != " "+p.Alice.WebID {
			t.Error("CheckAll changed its argument")
		}
	})
}

func TestCheckAllDeniesAUseWithNoSubject(t *testing.T) {
	fixture.InFakeTime(t, func(t *testing.T, env *fixture.Env) {
		p := env.Pair()
		grantAndWait(p, p.Request())
		for _, p.Use.Subject = range []string{"", " \t"} {
			env.WantDenied(p.Client.CheckAll(t.Context(), []consent.Use{p.Use})[0].Err(), vocab.ReasonInvalidUse)
		}
	})
}

func TestCheckAllReadsEachRecordOnceAndConcurrently(t *testing.T) {
	fixture.InFakeTime(t, func(t *testing.T, env *fixture.Env) {
		const people, roundTrip = 16, 50 * time.Millisecond
		c := newCohort(env, people, noPushOrPolling)
		for range 5 {
			c.uses = append(c.uses, c.uses...)
		}
		var reads atomic.Int64
		env.Fake.Intercept(func(w http.ResponseWriter, r *http.Request, next http.Handler) {
			if strings.Contains(r.URL.Path, "/records/") {
				reads.Add(1)
			}
			time.Sleep(roundTrip)
			next.ServeHTTP(w, r)
		})
		// The first batch also finds who owns each folder, in up to four requests.
		for _, maxRoundTrips := range []time.Duration{4, people / 8} {
			reads.Store(0)
			start := time.Now()
			for i, d := range c.client.CheckAll(t.Context(), c.uses) {
				wantAllowedBy(t, d, c.ids[i%people])
			}
			if took := time.Since(start); reads.Load() != people || took > maxRoundTrips*roundTrip {
				t.Errorf("the batch read %d records in %v, want %d within %v", reads.Load(), took, people, maxRoundTrips*roundTrip)
			}
			sleepUntilIdle()
		}
	})
}

func TestCheckAllIsAsOfItsReturn(t *testing.T) {
	// With a deadline, there is no time to read anything again. With none, the
	// batch ends when the read of Alice's record times out.
	for limit, want := range map[time.Duration]time.Duration{20 * time.Second: 20 * time.Second, time.Hour: 30 * time.Second} {
		fixture.InFakeTime(t, func(t *testing.T, env *fixture.Env) {
			c := newCohort(env, 4, noPushOrPolling, func(c *consent.Config) { c.MaxStale = 2 * time.Second })
			var isDown atomic.Bool
			env.Fake.Intercept(func(w http.ResponseWriter, r *http.Request, next http.Handler) {
				switch {
				case strings.HasPrefix(r.URL.Path, "/alice/"):
					hang(w, r)
				case strings.HasPrefix(r.URL.Path, "/person-2/") && isDown.Load():
					w.WriteHeader(http.StatusBadGateway)
				default:
					next.ServeHTTP(w, r)
				}
			})
			time.AfterFunc(15*time.Second, func() {
				revokeWithoutNotice(c.people[1], c.ids[1])
				isDown.Store(true)
			})
			start := time.Now()
			got := c.checkAllWithin(t, limit)
			if took := time.Since(start); took != want {
				t.Errorf("it took %v, want %v", took, want)
			}
			env.WantUnavailable(got[0].Err())
			env.WantDenied(got[1].Err(), vocab.ReasonWithdrawn)
			env.WantUnavailable(got[2].Err())
			wantAllowedBy(t, got[3], c.ids[3])
			if !errors.Is(got[0].Err(), context.DeadlineExceeded) {
				t.Errorf("%v does not give the cause", got[0].Err())
			}
		})
	}
}

func TestCheckAllNoticesTheTimeThatDecidingTakes(t *testing.T) {
	for jump, check := range map[time.Duration]func(*fixture.Env, error){
		time.Minute: (*fixture.Env).WantUnavailable,
		time.Second: func(env *fixture.Env, err error) { env.WantDenied(err, vocab.ReasonExpired) },
	} {
		fixture.InFakeTime(t, func(t *testing.T, env *fixture.Env) {
			var nextJump atomic.Int64 // happens just after the clock is next read
			p := env.Pair(noPushOrPolling, func(c *consent.Config) {
				c.Now = func() time.Time {
					defer env.Advance(time.Duration(nextJump.Swap(0)))
					return env.Now()
				}
			})
			p.Use.Subject = p.Alice.WebID
			end := env.Now().Add(time.Hour).Truncate(time.Second)
			grantAndWait(p, p.Request().Until(end))
			time.Sleep(time.Until(end) - max(0, 2*(jump-time.Second)) - time.Millisecond)
			env.Must(p.Check())
			synctest.Wait()
			env.Fake.SetOffline(true)
			nextJump.Store(int64(jump))
			check(env, p.Client.CheckAll(t.Context(), []consent.Use{p.Use})[0].Err())
		})
	}
}

func TestManyPodsThatHangDoNotStarveTheRest(t *testing.T) {
	fixture.InFakeTime(t, func(t *testing.T, env *fixture.Env) {
		c := newCohort(env, 20, noPushOrPolling)
		env.Fake.Intercept(func(w http.ResponseWriter, r *http.Request, next http.Handler) {
			if strings.HasPrefix(r.URL.Path, "/person-") {
				hang(w, r)
			}
			next.ServeHTTP(w, r)
		})
		got := c.checkAllWithin(t, 3*time.Second)
		wantAllowedBy(t, got[0], c.ids[0])
		for _, d := range got[1:] {
			env.WantUnavailable(d.Err())
		}
	})
}

func TestCheckAllWithNoTimeLeftAnswersFromMemory(t *testing.T) {
	fixture.InFakeTime(t, func(t *testing.T, env *fixture.Env) {
		c := newCohort(env, 2, noPushOrPolling)
		env.Must(c.client.Check(t.Context(), c.uses[0]))
		before := c.client.Stats()
		got := c.checkAllWithin(t, 0)
		synctest.Wait()
		wantAllowedBy(t, got[0], c.ids[0])
		env.WantUnavailable(got[1].Err())
		if after := c.client.Stats(); after.Reads != before.Reads || after.Hits != before.Hits+1 {
			t.Errorf("the statistics went from %+v to %+v", before, after)
		}

		env.Must(c.client.Close())
		if err := c.checkAllWithin(t, time.Minute)[0].Err(); !errors.Is(err, consent.ErrClosed) {
			t.Errorf("after Close, got %v", err)
		}
	})
}

func TestCheckAllFindsARenewalThatTheClientHasNotHeardOf(t *testing.T) {
	fixture.InFakeTime(t, func(t *testing.T, env *fixture.Env) {
		c := newCohort(env, 1, noPushOrPolling)
		p := c.people[0]
		renewal := p.Ask(p.Request("health/").Replaces(c.ids[0]))
		sleepUntilIdle()
		_, err := p.Owner.Grant(t.Context(), renewal.ID, renewal.Terms)
		env.Must(err)
		wantAllowedBy(t, c.client.CheckAll(t.Context(), c.uses)[0], renewal.ID)
	})
}
