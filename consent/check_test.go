package consent_test

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/solid-dco/dco/consent"
	"github.com/solid-dco/dco/internal/testkit/fixture"
	"github.com/solid-dco/dco/vocab"
)

func TestCheckGivesTheReason(t *testing.T) {
	fixture.InFakeTime(t, func(t *testing.T, env *fixture.Env) {
		p := env.Pair()
		grantAndWait(p, p.Request("health/", "notes/*.txt"))
		for path, want := range map[string]vocab.Reason{
			"health/":                  "",
			"health/a/b.ttl?x=1#y":     "",
			"other/../health/%61.ttl":  "",
			"notes/a.txt":              "",
			"notes/a/b.txt":            vocab.ReasonResource,
			"health":                   vocab.ReasonNoConsent,
			"health/../private.ttl":    vocab.ReasonNoConsent,
			"health/a.ttl.acl":         vocab.ReasonReserved,
			"health/dco-consent/inbox": vocab.ReasonReserved,
			"health/%zz":               vocab.ReasonInvalidUse,
		} {
			for range 2 { // the second time from memory
				err := p.Client.Check(t.Context(), consent.Use{Resource: p.Alice.Storage + path, Purpose: vocab.ServiceProvision})
				if want != "" {
					env.WantDenied(err, want)
				} else if err != nil {
					t.Errorf("%s: %v", path, err)
				}
			}
		}
		env.WantDenied(p.Client.Check(t.Context(), consent.Use{}), vocab.ReasonInvalidUse)
		env.WantDenied(p.Client.Check(t.Context(), consent.Use{Resource: p.Use.Resource, Purpose: vocab.SellDataToThirdParties}), vocab.ReasonPurpose)
	})
}

func TestSubjectsAreKeptApart(t *testing.T) {
	fixture.InFakeTime(t, func(t *testing.T, env *fixture.Env) {
		store := consent.NewMemoryStore()
		durable := func(c *consent.Config) { c.Store = store }
		p := env.Pair(durable)
		bob := *p
		bob.Alice = env.Party("bob")
		bob.Owner = bob.Alice.Owner()
		live, open := grantAndWait(p, p.Request()), p.Ask(p.Request())
		p.Withdraw(grantAndWait(p, p.Request()).ID)
		grantAndWait(&bob, bob.Request())
		bob.Ask(bob.Request())

		for range 2 { // the second time after a restart
			p.Use.Subject = p.Alice.WebID
			env.Must(p.Check())
			p.Use.Subject = bob.Alice.WebID
			env.WantDenied(p.Check(), vocab.ReasonNoConsent)
			p.Use.Subject = " \t"
			env.WantDenied(p.Check(), vocab.ReasonInvalidUse)
			if got, err := p.Client.ConsentsOf(t.Context(), p.Alice.WebID); err != nil || len(got) != 1 || got[0].ID != live.ID {
				t.Errorf("her consents are %v (%v)", got, err)
			}
			if got, err := p.Client.PendingOf(t.Context(), p.Alice.WebID); err != nil || len(got) != 1 || got[0].ID != open.ID {
				t.Errorf("her requests are %v (%v)", got, err)
			}
			env.Must(p.Client.Close())
			p.Client = p.App.Client(durable)
		}
	})
}

func TestContainerConsentStopsAtANestedStorage(t *testing.T) {
	fixture.InFakeTime(t, func(t *testing.T, env *fixture.Env) {
		p := env.Pair()
		env.Fake.Intercept(func(w http.ResponseWriter, r *http.Request, next http.Handler) {
			if r.URL.Path == "/alice/guests/bob/" {
				w.Header().Set("Link", `<http://www.w3.org/ns/pim/space#Storage>; rel="type"`)
				return
			}
			next.ServeHTTP(w, r)
		})
		grantAndWait(p, p.Request("guests/"))
		use := consent.Use{Resource: p.Alice.Storage + "guests/list.ttl", Purpose: vocab.ServiceProvision}
		env.Must(p.Client.Check(t.Context(), use))
		use.Resource = p.Alice.Storage + "guests/bob/diary.ttl"
		env.WantDenied(p.Client.Check(t.Context(), use), vocab.ReasonResource)
	})
}

func TestCachedCheckDoesNotAllocate(t *testing.T) {
	fixture.InFakeTime(t, func(t *testing.T, env *fixture.Env) {
		p := env.Pair(noPush)
		grantAndWait(p, p.Request("health/fitness.ttl", "diary/", "notes/*.txt").Under(vocab.LocalOnly()))
		for _, path := range []string{"health/fitness.ttl", "diary/2026/may.ttl", "notes/a.txt"} {
			url := p.Alice.Storage + path
			allocs := testing.AllocsPerRun(200, func() {
				use := consent.Use{Resource: url, Purpose: vocab.ServiceProvision, Meets: []vocab.Condition{vocab.LocalOnly()}}
				env.Must(p.Client.Check(t.Context(), use))
			})
			if allocs != 0 {
				t.Errorf("checking %s makes %v allocations", path, allocs)
			}
		}
	})
}

func TestConsentInSteadyUseNeverWaits(t *testing.T) {
	for _, every := range []time.Duration{time.Second, 14 * time.Second, 29 * time.Second, 100 * time.Second} {
		fixture.InFakeTime(t, func(t *testing.T, env *fixture.Env) {
			p := env.Pair(noPush)
			grantAndWait(p, p.Request())
			interceptRecordReads(p, delayReply(time.Second))
			for range 50 {
				env.Must(p.Check())
				time.Sleep(every)
			}
			if stats := p.Client.Stats(); stats.Hits != 50 || stats.Misses != 0 || stats.Consents != 1 || stats.Stale != 0 || stats.OldestStatus == 0 {
				t.Errorf("with a use every %v: %+v", every, stats)
			}
			env.Must(p.Client.Close())
			time.Sleep(time.Second)
		})
	}
}

func TestSocketsRequestsAndPollsAreCapped(t *testing.T) {
	fixture.InFakeTime(t, func(t *testing.T, env *fixture.Env) {
		const consents = 60
		p := env.Pair(func(c *consent.Config) { c.MaxChannels, c.MaxPollRate = 5, 1 })
		for i := range consents {
			p.AskAndGrant(p.Request(fmt.Sprint(i)))
		}
		synctest.Wait()
		if env.Fake.Sockets() != 5+1 {
			t.Errorf("%d sockets are open, want five on records and one on the inbox", env.Fake.Sockets())
		}

		var inFlight, maxInFlight atomic.Int64
		reads := interceptRecordReads(p, func(w http.ResponseWriter, r *http.Request, next http.Handler) {
			maxInFlight.Store(max(maxInFlight.Load(), inFlight.Add(1)))
			defer inFlight.Add(-1)
			time.Sleep(100 * time.Millisecond)
			next.ServeHTTP(w, r)
		})
		for i := range consents {
			go func() {
				_ = p.Client.CheckNow(t.Context(), consent.Use{Resource: p.Alice.Storage + fmt.Sprint(i), Purpose: vocab.ServiceProvision})
			}()
		}
		time.Sleep(time.Hour)
		if maxInFlight.Load() != 8 || env.Fake.Sockets() != 1 {
			t.Errorf("%d requests ran at once, and %d sockets outlived their use", maxInFlight.Load(), env.Fake.Sockets()-1)
		}

		// With no push each would be polled twice a minute.
		env.Fake.SetPush(false)
		reads.Store(0)
		time.Sleep(10 * time.Minute)
		if reads.Load() < 550 || reads.Load() > 601 {
			t.Errorf("ten minutes at one poll a second made %d polls", reads.Load())
		}
		env.Must(p.Client.Close())
		time.Sleep(time.Second)
	})
}

func TestPollsAreJittered(t *testing.T) {
	fixture.InFakeTime(t, func(t *testing.T, env *fixture.Env) {
		p := env.Pair(noPush)
		for i := range 40 {
			p.AskAndGrant(p.Request(fmt.Sprint(i)))
		}
		sleepUntilIdle()
		reads := interceptRecordReads(p, func(w http.ResponseWriter, r *http.Request, next http.Handler) { next.ServeHTTP(w, r) })
		var total int64
		for range 60 {
			time.Sleep(time.Second)
			n := reads.Swap(0)
			total += n
			if n > 20 {
				t.Errorf("%d of 40 consents were polled in one second", n)
			}
		}
		if total < 40 {
			t.Errorf("a minute had only %d polls", total)
		}
	})
}

func TestSlugNeedsConsentToo(t *testing.T) {
	fixture.InFakeTime(t, func(_ *testing.T, env *fixture.Env) {
		p := env.Pair()
		grantAndWait(p, consent.NewRequest(p.Alice.WebID).Append("health/").For(vocab.ServiceProvision))
		post := func(slug string) error {
			req := httptest.NewRequest(http.MethodPost, p.Alice.Storage+"health/", strings.NewReader("x"))
			req.RequestURI, req.Header = "", http.Header{"Slug": {slug}, "Content-Type": {"text/plain"}}
			resp, err := p.Client.HTTP(vocab.ServiceProvision).Do(req)
			if err != nil {
				return err
			}
			return resp.Body.Close()
		}
		env.Must(post("my notes"))
		env.WantDenied(post("fitness$.a-b"), vocab.ReasonReserved)
	})
}

func TestRedirectNeedsConsentToo(t *testing.T) {
	fixture.InFakeTime(t, func(t *testing.T, env *fixture.Env) {
		p := env.Pair()
		p.Alice.Put("private.ttl")
		grantAndWait(p, p.Request("health/"))
		env.Fake.Intercept(func(w http.ResponseWriter, r *http.Request, next http.Handler) {
			if strings.HasSuffix(r.URL.Path, "/private.ttl") {
				t.Error("the redirect was followed")
			}
			if to := r.URL.Query().Get("to"); to != "" {
				http.Redirect(w, r, p.Alice.Storage+to, http.StatusFound)
				return
			}
			next.ServeHTTP(w, r)
		})
		get := func(to string) error {
			resp, err := p.Client.HTTP(vocab.ServiceProvision).Get(p.Alice.Storage + "health/moved?to=" + to)
			if err != nil {
				return err
			}
			if resp.StatusCode != http.StatusOK {
				t.Errorf("the reply is %s", resp.Status)
			}
			return resp.Body.Close()
		}
		env.Must(get("health/fitness.ttl"))
		env.WantDenied(get("private.ttl"), vocab.ReasonNoConsent)
	})
}
