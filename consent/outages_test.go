package consent_test

import (
	"fmt"
	"net/http"
	"regexp"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/solid-dco/dco/consent"
	"github.com/solid-dco/dco/internal/protocol/message"
	"github.com/solid-dco/dco/internal/solid/identity"
	"github.com/solid-dco/dco/internal/testkit/fixture"
	"github.com/solid-dco/dco/revoke"
	"github.com/solid-dco/dco/vocab"
)

const day = 24 * time.Hour

// interceptAlice passes every request for Alice's Pod to f, and counts them.
func interceptAlice(p *fixture.Pair, f http.HandlerFunc) *atomic.Int64 {
	var requests atomic.Int64
	p.Fake.Intercept(func(w http.ResponseWriter, r *http.Request, next http.Handler) {
		if !strings.HasPrefix(r.URL.Path, "/alice/") {
			next.ServeHTTP(w, r)
			return
		}
		requests.Add(1)
		f(w, r)
	})
	return &requests
}

func hang(_ http.ResponseWriter, r *http.Request) {
	<-r.Context().Done()
	panic(http.ErrAbortHandler)
}

func replyWithAge(seconds string) func(http.ResponseWriter, *http.Request, http.Handler) {
	return func(w http.ResponseWriter, r *http.Request, next http.Handler) {
		w.Header().Set("Age", seconds)
		next.ServeHTTP(w, r)
	}
}

func TestAgeCountsTowardsStaleness(t *testing.T) {
	fixture.InFakeTime(t, func(t *testing.T, env *fixture.Env) {
		p := env.Pair(noPushOrPolling)
		id := grantAndWait(p, p.Request()).ID
		sleepUntilIdle()
		interceptRecordReads(p, replyWithAge("3000"))
		env.WantUnavailable(p.Check())

		interceptRecordReads(p, replyWithAge("20"))
		env.Must(p.Check())
		env.WantUnavailable(p.Client.CheckNow(t.Context(), p.Use))
		env.Fake.SetOffline(true)
		time.Sleep(10 * time.Second)
		env.Must(p.Check())
		time.Sleep(time.Nanosecond)
		env.WantUnavailable(p.Check())

		env.Fake.SetOffline(false)
		interceptRecordReads(p, replyWithAge("3000"))
		revokeWithoutNotice(p, id)
		env.WantDenied(p.Check(), vocab.ReasonWithdrawn) // a withdrawal counts at any age
	})
}

func TestHangingPodHoldsUpOnlyItsFirstCheck(t *testing.T) {
	fixture.InFakeTime(t, func(t *testing.T, env *fixture.Env) {
		p := env.Pair(noPush)
		neighbour := *p
		neighbour.Alice = env.Party("bob")
		neighbour.Owner, neighbour.Use.Resource = neighbour.Alice.Owner(), neighbour.Alice.Put("health/fitness.ttl")
		grantAndWait(&neighbour, neighbour.Request())
		var uses []consent.Use
		for i := range 20 {
			uses = append(uses, consent.Use{Resource: grantAndWait(p, p.Request(fmt.Sprint(i))).Terms.Resources[0], Purpose: p.Use.Purpose})
		}
		interceptAlice(p, hang)
		time.Sleep(maxStale + time.Second)
		env.WantUnavailable(p.Client.Check(t.Context(), uses[0]))
		env.Must(neighbour.Check())

		for range 30 {
			began := time.Now()
			for _, use := range uses {
				env.WantUnavailable(p.Client.Check(t.Context(), use))
				env.WantUnavailable(p.Client.CheckNow(t.Context(), use))
			}
			misses := p.Client.Stats().Misses
			env.Must(neighbour.Check())
			if took := time.Since(began); took > time.Second || p.Client.Stats().Misses != misses {
				t.Fatalf("the checks took %v, or the neighbour's status was not kept fresh", took)
			}
			time.Sleep(7 * time.Second)
		}

		env.Fake.Intercept(nil)
		time.Sleep(31 * time.Second)
		for _, use := range uses {
			env.Must(p.Client.Check(t.Context(), use))
		}
	})
}

func TestHangingPodDelaysNoNeighboursAcknowledgement(t *testing.T) {
	fixture.InFakeTime(t, func(_ *testing.T, env *fixture.Env) {
		p, end := env.Pair(), env.Now().Add(time.Minute)
		neighbour := *p
		neighbour.Alice = env.Party("bob")
		neighbour.Owner = neighbour.Alice.Owner()
		id := grantAndWait(&neighbour, neighbour.Request()).ID
		for i := range 10 {
			grantAndWait(p, p.Request(fmt.Sprint(i)).Until(end))
		}
		interceptAlice(p, hang)
		time.Sleep(time.Until(end) + 2*time.Second)
		neighbour.Withdraw(id)
		time.Sleep(2 * time.Second)
		wantAcknowledged(&neighbour, id, true)
	})
}

func TestNoticeIsVerifiedWithoutTheSubjectsServer(t *testing.T) {
	subjectKey := regexp.MustCompile(`,"subjectKey":"[^"]*"`)
	for name, gone := range map[string]http.HandlerFunc{
		"it hangs":           hang,
		"it is not found":    http.NotFound,
		"its name is parked": func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, "<html>For sale</html>") },
	} {
		t.Run(name, func(t *testing.T) {
			fixture.InFakeTime(t, func(t *testing.T, env *fixture.Env) {
				store := consent.NewMemoryStore()
				p := env.Pair(withStore(store))
				id := grantAndWait(p, p.Request()).ID
				env.Must(p.Client.Close())

				// An entry of the first release gets its key at the next start.
				e, err := store.Get(t.Context(), id)
				env.Must(err)
				e.Value = subjectKey.ReplaceAll(e.Value, nil)
				env.Must(store.Put(t.Context(), e))
				runFor(p, store, time.Second)

				p.Withdraw(id)
				interceptAlice(p, gone)
				runFor(p, store, 10*time.Second)
				env.Must(p.Handled.Are(revoke.Withdrawn, id))
			})
		})
	}
}

func TestStoredKeyDoesNotOutliveItsRemoval(t *testing.T) {
	fixture.InFakeTime(t, func(t *testing.T, env *fixture.Env) {
		p := env.Pair()
		id := grantAndWait(p, p.Request()).ID
		keyID, err := identity.KeyID(p.Alice.WebID, p.Alice.Key.Public())
		env.Must(err)
		env.Must(identity.RemoveKey(t.Context(), p.Alice.HTTP, p.Alice.WebID, keyID))
		time.Sleep(identity.TTL + time.Second)

		notice, err := message.Sign(message.Message{
			Kind: message.Notice, ID: id, Record: p.Alice.ConsentURL("records/" + id), Cause: string(revoke.Withdrawn),
			Terms: vocab.Terms{Subject: p.Alice.WebID, Controller: p.App.WebID}, Time: env.Now(),
		}, p.Alice.Key)
		env.Must(err)
		_, err = p.Alice.HTTP.Post(t.Context(), p.App.ConsentURL("notices/"), "", "application/ld+json", notice)
		env.Must(err)
		time.Sleep(time.Minute)
		env.Must(p.Check())
		if n := p.App.CountDocuments("set-aside/"); n != 1 {
			t.Errorf("%d messages were set aside, want the notice", n)
		}
	})
}

// runFor runs a client on the store for a while, and returns its last statistics.
func runFor(p *fixture.Pair, store consent.Store, d time.Duration) consent.Stats {
	client := p.App.Client(withStore(store), p.Handled.SetAsHandler)
	defer client.Close()
	time.Sleep(d)
	synctest.Wait()
	return client.Stats()
}

func TestDeletedAccountIsFinishedWithByAClientThatRunsAMinuteADay(t *testing.T) {
	fixture.InFakeTime(t, func(t *testing.T, env *fixture.Env) {
		store := consent.NewMemoryStore()
		p := env.Pair(withStore(store))
		id := grantAndWait(p, p.Request()).ID
		env.Must(p.Client.Close())
		requests := interceptAlice(p, http.NotFound)
		runDays := func(n int) (stats consent.Stats) {
			for range n {
				time.Sleep(day)
				stats = runFor(p, store, time.Minute)
			}
			return stats
		}
		runDays(1)
		env.Must(p.Handled.None())
		if stats := runDays(1); stats.Unfinished != 1 {
			t.Errorf("on the second day %d are unfinished, want the acknowledgement", stats.Unfinished)
		}
		env.Must(p.Handled.Are(revoke.RecordGone, id))
		if stats := runDays(7); stats.Unfinished != 0 {
			t.Error("after a week the acknowledgement is still tried")
		}
		requests.Store(0)
		runDays(1)
		if requests.Load() != 0 {
			t.Errorf("the deleted account still gets %d requests", requests.Load())
		}
	})
}

func TestRecordThatAnotherReplicaSawAgainStartsItsWaitAnew(t *testing.T) {
	fixture.InFakeTime(t, func(t *testing.T, env *fixture.Env) {
		shared := withStore(consent.NewMemoryStore())
		p := env.Pair(shared, noPushOrPolling)
		grantAndWait(p, p.Request())
		other := p.App.Client(shared, noPushOrPolling)
		sleepUntilIdle()
		interceptAlice(p, http.NotFound)
		for range 3 {
			env.WantDenied(p.Check(), vocab.ReasonRecordGone)
		}
		sleepUntilIdle()
		env.Fake.Intercept(nil)
		env.Must(other.Check(t.Context(), p.Use))

		time.Sleep(2 * time.Hour)
		interceptAlice(p, http.NotFound)
		env.WantDenied(p.Check(), vocab.ReasonRecordGone)
		synctest.Wait()
		env.Must(p.Handled.None())
	})
}

func TestRecipientRestoresAWithdrawalThatABackupUndid(t *testing.T) {
	fixture.InFakeTime(t, func(_ *testing.T, env *fixture.Env) {
		p := env.Pair()
		id := grantAndWait(p, p.Request()).ID
		restore := env.Fake.Backup(p.Alice.Storage)
		p.Withdraw(id)
		p.AwaitAcknowledged(id)
		time.Sleep(20 * time.Minute)
		env.Must(p.Owner.Close())
		restore()
		p.Owner = p.Alice.Owner()
		p.Reconcile()
		p.App.WantStatus(p.Use.Resource, http.StatusOK)

		time.Sleep(20 * time.Minute)
		p.Reconcile()
		p.App.WantStatus(p.Use.Resource, http.StatusForbidden)
		p.AwaitAcknowledged(id)
		env.Must(p.Handled.Are(revoke.Withdrawn, id))
	})
}

func TestReceiptOfAWithdrawnConsentHasItsRecordReadAtAnyAge(t *testing.T) {
	fixture.InFakeTime(t, func(t *testing.T, env *fixture.Env) {
		p := env.Pair()
		granted := grantAndWait(p, p.Request())
		restore := env.Fake.Backup(p.Alice.Storage)
		p.Withdraw(granted.ID)
		p.AwaitAcknowledged(granted.ID)
		env.Must(p.Owner.Close())
		env.Advance(90 * day)
		restore()

		_, err := p.Alice.HTTP.Post(t.Context(), p.App.ConsentURL("notices/"), "", "application/ld+json", granted.Receipt)
		env.Must(err)
		time.Sleep(time.Minute)
		p.Owner = p.Alice.Owner()
		p.Reconcile()
		p.App.WantStatus(p.Use.Resource, http.StatusForbidden)
	})
}
