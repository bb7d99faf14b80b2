package people

import (
	"fmt"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/solid-dco/dco/consent/portal/internal/vault"
)

func TestAccessClosesAtExpiryAfterARestart(t *testing.T) {
	inFakeTime(t, func(_ *testing.T, e *testEnv) {
		r := e.replica()
		alice := e.member(r, "alice")
		alice.grant(r, "a.ttl", 2*time.Hour)
		e.Must(r.Close()) // before it has reconciled
		e.replica()
		pass(2*time.Hour - time.Second)
		alice.wantAppGets("a.ttl", http.StatusOK)
		pass(5 * time.Second)
		alice.wantAppGets("a.ttl", http.StatusForbidden)
	})
}

func TestAnExpiryDuringAnOutageIsCarriedOutSoonAfter(t *testing.T) {
	inFakeTime(t, func(t *testing.T, e *testEnv) {
		r := e.replica()
		alice := e.member(r, "alice")
		alice.grant(r, "a.ttl", time.Hour)
		pass(30 * time.Minute)
		e.Fake.SetOffline(true)
		pass(4 * time.Hour)
		if s := alice.visit(r).Status(); !hasCome(s.AccessChange, e.Now()) {
			t.Errorf("the status is %+v, want a change that is overdue", s)
		}
		e.Fake.SetOffline(false)
		pass(10 * time.Minute)
		alice.wantAppGets("a.ttl", http.StatusForbidden)
	})
}

func TestALookAtTheInboxFindsAConsentGrantedElsewhere(t *testing.T) {
	inFakeTime(t, func(t *testing.T, e *testEnv) {
		r := e.replica()
		alice := e.member(r, "alice")
		alice.grant(r, "first.ttl", 0)
		for alice.record(r).Work.next().Sub(e.Now()) < time.Hour {
			pass(time.Minute)
		}
		pending := alice.ask("a.ttl", 30*time.Minute)
		_, err := alice.Owner().Grant(t.Context(), pending.ID, pending.Terms)
		e.Must(err)
		pass(31 * time.Minute)
		alice.wantAppGets("a.ttl", http.StatusForbidden)
	})
}

// hang holds a request until it is cancelled.
func hang(req *http.Request) (*http.Response, error) {
	<-req.Context().Done()
	return nil, req.Context().Err()
}

func TestOneReplicaReconcilesAtATimeAndAnotherTakesOver(t *testing.T) {
	inFakeTime(t, func(t *testing.T, e *testEnv) {
		store := new(faultyStore)
		var stuck atomic.Bool
		var waiting atomic.Int32
		first := e.replica(store.use, func(cfg *Config) {
			cfg.Transport = roundTripper(func(req *http.Request) (*http.Response, error) {
				if !stuck.Load() {
					return e.RoundTrip(req)
				}
				waiting.Add(1)
				defer waiting.Add(-1)
				return hang(req)
			})
		})
		alice := e.member(first, "alice")
		alice.grant(first, "a.ttl", 20*time.Minute)
		pass(20*time.Minute - time.Second)
		stuck.Store(true)
		pass(5 * time.Second)
		for range 8 { // one of them is likely to be preferred to the first
			e.replica(func(cfg *Config) {
				cfg.Transport = roundTripper(func(req *http.Request) (*http.Response, error) {
					if waiting.Load() > 0 {
						t.Errorf("%s was requested while the first replica was at work", req.URL)
					}
					return e.RoundTrip(req)
				})
			})
		}
		pass(10 * time.Second)
		alice.wantAppGets("a.ttl", http.StatusOK)

		store.down.Store(true)
		pass(replicaTTL + 2*heartbeatEvery)
		alice.wantAppGets("a.ttl", http.StatusForbidden)
	})
}

func TestHangingPodsDelayNobodyElse(t *testing.T) {
	inFakeTime(t, func(t *testing.T, e *testEnv) {
		r := e.replica()
		for i := range maxJobsPerHost + 1 {
			e.member(r, fmt.Sprint("stuck", i)).grant(r, "a.ttl", 10*time.Minute)
		}
		alice := e.member(r, "alice")
		alice.grant(r, "a.ttl", 10*time.Minute)
		pass(9 * time.Minute)
		e.setIntercept(func(req *http.Request, next http.RoundTripper) (*http.Response, error) {
			if strings.HasPrefix(req.URL.Path, "/stuck") {
				return hang(req)
			}
			return next.RoundTrip(req)
		})
		pass(time.Minute + 2*tickEvery + slowJob)
		alice.wantAppGets("a.ttl", http.StatusForbidden)
		e.Must(r.Health(t.Context()))

		began := time.Now()
		e.Must(r.Close())
		if took := time.Since(began); took > 2*storeTimeout {
			t.Errorf("Close took %v", took)
		}
	})
}

func TestAnIdlePersonCostsUnder30RequestsAnHour(t *testing.T) {
	for name, prepare := range map[string]func(*person, *Registry){
		"no consent": func(*person, *Registry) {},
		"many consents, and a request": func(p *person, r *Registry) {
			for i := range 12 {
				p.grant(r, fmt.Sprint(i, ".ttl"), 0)
			}
			p.ask("unanswered.ttl", 0)
		},
		"credentials": func(p *person, r *Registry) {
			p.grant(r, "a.ttl", 0)
			p.env.Must(p.visit(r).UseCredentials(p.env.TB.Context(), p.ClientID, p.ClientSecret))
		},
		"a notice that is never acknowledged": func(p *person, r *Registry) {
			c, lease := p.grant(r, "a.ttl", 0), p.acquire(r)
			defer lease.Release()
			p.env.Must(p.env.client.Close())
			_, err := lease.Owner.Withdraw(p.env.TB.Context(), c.ID)
			p.env.Must(err)
		},
		"a Pod that is down": func(p *person, r *Registry) {
			p.grant(r, "a.ttl", 30*time.Minute)
			p.env.Fake.SetOffline(true)
		},
	} {
		t.Run(name, func(t *testing.T) {
			inFakeTime(t, func(t *testing.T, e *testEnv) {
				const hours = 48
				r := e.replica()
				prepare(e.member(r, "alice"), r)
				e.Must(e.client.Close())
				pass(2 * busyFor)
				var requests atomic.Int64
				e.setIntercept(func(req *http.Request, next http.RoundTripper) (*http.Response, error) {
					requests.Add(1)
					return next.RoundTrip(req)
				})
				for range hours * 60 * 4 {
					e.Advance(15*time.Second - tickEvery)
					pass(tickEvery)
				}
				if perHour := requests.Load() / hours; perHour < 10 || perHour >= 30 {
					t.Errorf("%d requests an hour", perHour)
				}
			})
		})
	}
}

func TestKeysAreRotatedWithNoDowntime(t *testing.T) {
	inFakeTime(t, func(t *testing.T, e *testEnv) {
		with := func(keys ...[]byte) func(*Config) { return func(cfg *Config) { cfg.Keys = keys } }
		wantRotation := func(r *Registry, want Rotation) {
			t.Helper()
			got, err := r.Rotation(t.Context())
			if diff := cmp.Diff(want, got); diff != "" || err != nil {
				t.Errorf("%v (-want +got):\n%s", err, diff)
			}
		}
		before := e.replica(with(oldKey, newKey))
		alice := e.member(before, "alice")
		alice.grant(before, "a.ttl", time.Hour)
		pass(time.Minute)
		_, err := Open(t.Context(), e.config(newKey))
		e.wantError(err, vault.ErrWrongKey)

		during := e.replica(with(newKey, oldKey))
		pass(time.Minute)
		wantRotation(during, Rotation{Replicas: 1, Entries: 2})
		alice.visit(during)
		e.Must(before.Close())
		pass(time.Minute)
		wantRotation(during, Rotation{})

		e.Must(during.Close())
		e.replica(with(newKey))
		pass(time.Hour)
		alice.wantAppGets("a.ttl", http.StatusForbidden)
	})
}

func TestAKeyThatIsDroppedTooEarlyIsAnErrorAtStart(t *testing.T) {
	inFakeTime(t, func(t *testing.T, e *testEnv) {
		r := e.replica()
		e.member(e.replica(func(cfg *Config) { cfg.Keys = [][]byte{newKey, oldKey} }), "alice")
		pass(tickEvery)
		e.wantError(r.Health(t.Context()), vault.ErrWrongKey)
		_, err := Open(t.Context(), e.config(oldKey))
		e.wantError(err, vault.ErrWrongKey)
	})
}

func TestADamagedEntryStopsNobodyElse(t *testing.T) {
	inFakeTime(t, func(t *testing.T, e *testEnv) {
		r := e.replica()
		alice, bob := e.member(r, "alice"), e.member(r, "bob")
		entry, err := e.store.Get(t.Context(), r.keyOf(bob.WebID))
		e.Must(err)
		entry.Value = entry.Value[:len(entry.Value)-1]
		e.Must(e.store.Put(t.Context(), entry))

		r = e.replica()
		alice.grant(r, "a.ttl", 0)
		_, err = r.Visit(t.Context(), bob.cookie)
		e.wantError(err, vault.ErrDamaged)
	})
}

func TestHealthFollowsTheStore(t *testing.T) {
	inFakeTime(t, func(t *testing.T, e *testEnv) {
		store := new(faultyStore)
		r := e.replica(store.use)
		store.down.Store(true)
		e.wantError(r.Health(t.Context()), errStoreDown)
		pass(time.Minute)
		store.down.Store(false)
		pass(heartbeatEvery)
		e.Must(r.Health(t.Context()))
		e.Must(r.Close())
		e.wantError(r.Health(t.Context()), ErrClosed)
	})
}
