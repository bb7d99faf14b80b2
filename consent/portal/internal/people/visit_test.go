package people

import (
	"bytes"
	"encoding/base64"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/solid-dco/dco/consent"
	"github.com/solid-dco/dco/consent/portal/internal/vault"
	"github.com/solid-dco/dco/internal/solid/browserlogin"
)

// storedKeys returns the keys of the entries that hold something.
func (e *testEnv) storedKeys() (keys []string) {
	e.Must(e.store.Scan(e.TB.Context(), 0, func(entry consent.Entry) error {
		if len(entry.Value) > 0 {
			keys = append(keys, entry.Key)
		}
		return nil
	}))
	return keys
}

func (e *testEnv) wantNobodyStored() {
	e.TB.Helper()
	if diff := cmp.Diff([]string{"vault"}, e.storedKeys()); diff != "" {
		e.TB.Errorf("the store's entries (-want +got):\n%s", diff)
	}
}

func TestNothingLastsAndNothingIsWrittenUntilThePersonAgrees(t *testing.T) {
	inFakeTime(t, func(t *testing.T, e *testEnv) {
		r, alice := e.replica(), e.person("alice")
		v := alice.logIn(r, true)
		e.setIntercept(func(req *http.Request, next http.RoundTripper) (*http.Response, error) {
			t.Errorf("the portal sent %s %s", req.Method, req.URL)
			return next.RoundTrip(req)
		})
		_, err := v.Acquire(t.Context())
		e.wantError(err, ErrNotSetUp)

		pass(agreeWithin + time.Minute)
		e.wantNobodyStored()
		e.wantError(v.SetUp(t.Context()), ErrLoggedOut)
	})
}

func TestSetUpWorksFromAnyReplicaAndNamesThePortal(t *testing.T) {
	inFakeTime(t, func(t *testing.T, e *testEnv) {
		a, b, alice := e.replica(), e.replica(), e.person("alice")
		form := alice.logIn(a, true).FormToken()
		var clicks sync.WaitGroup
		for _, v := range []*Visit{alice.visit(b), alice.visit(b)} {
			clicks.Go(func() { e.wantError(v.SetUp(t.Context()), nil) })
		}
		clicks.Wait()

		v, profile := alice.visit(a), alice.profile()
		if diff := cmp.Diff(Status{IsSetUp: true, LoginEnds: e.Now().Add(14 * 24 * time.Hour)}, v.Status()); diff != "" {
			t.Errorf("(-want +got):\n%s", diff)
		}
		if profile.Portal != portalURL || len(profile.Keys) != 1 || !cmp.Equal(profile.Keys[0].Public, alice.acquire(a).Key.Public()) {
			t.Errorf("the profile names %q and the keys %v", profile.Portal, profile.Keys)
		}
		if !v.IsFormToken(form) {
			t.Error("a form from before set-up is refused")
		}
	})
}

func TestASetUpThatFailsCanBeRepeatedAndIsOtherwiseErased(t *testing.T) {
	inFakeTime(t, func(t *testing.T, e *testEnv) {
		r, alice, bob := e.replica(), e.person("alice"), e.person("bob")
		visits := []*Visit{alice.logIn(r, true), bob.logIn(r, true)}
		e.Fake.SetOffline(true)
		for _, v := range visits {
			if err := v.SetUp(t.Context()); err == nil || v.Status().IsSetUp {
				t.Fatal("set-up succeeded with no Pod")
			}
		}
		e.Fake.SetOffline(false)
		e.Must(alice.visit(r).SetUp(t.Context()))
		pass(abandonAfter + time.Minute)
		if diff := cmp.Diff([]bool{true, false}, []bool{alice.record(r) != nil, bob.record(r) != nil}); diff != "" {
			t.Errorf("who is stored (-want +got):\n%s", diff)
		}
	})
}

func TestALoginIsEnoughToWithdrawThoughTheProfileCannotBeWritten(t *testing.T) {
	inFakeTime(t, func(t *testing.T, e *testEnv) {
		r, alice := e.replica(), e.person("alice")
		elsewhere, pending := alice.Owner(), alice.ask("a.ttl", 0)
		_, err := elsewhere.Grant(t.Context(), pending.ID, pending.Terms)
		e.Must(err)
		e.setIntercept(func(req *http.Request, next http.RoundTripper) (*http.Response, error) {
			if req.Method == http.MethodPatch && strings.HasPrefix(alice.WebID, req.URL.String()) {
				return &http.Response{StatusCode: http.StatusForbidden, Body: http.NoBody, Request: req}, nil
			}
			return next.RoundTrip(req)
		})
		e.Must(alice.logIn(r, true).SetUp(t.Context()))
		_, err = alice.acquire(r).Owner.Withdraw(t.Context(), pending.ID)
		e.Must(err)
		alice.wantAppGets("a.ttl", http.StatusForbidden)

		e.setIntercept(nil)
		pass(time.Minute)
		if got := alice.profile().Portal; got != portalURL {
			t.Errorf("once it can be written, the profile names %q", got)
		}
	})
}

func TestTheStoreShowsNoSecretAndNamesNobody(t *testing.T) {
	inFakeTime(t, func(t *testing.T, e *testEnv) {
		r := e.replica()
		alice, newcomer := e.member(r, "alice"), e.person("bob")
		newcomer.logIn(r, true)
		e.Must(alice.visit(r).UseCredentials(t.Context(), alice.ClientID, alice.ClientSecret))
		secrets := []string{
			"alice", alice.session.RefreshToken, alice.session.AccessToken, alice.ClientSecret, newcomer.session.RefreshToken,
			base64.StdEncoding.EncodeToString(alice.record(r).Seed),
		}
		e.Must(e.store.Scan(t.Context(), 0, func(entry consent.Entry) error {
			for _, secret := range secrets {
				if strings.Contains(entry.Key, secret) || bytes.Contains(entry.Value, []byte(secret)) {
					t.Errorf("entry %s shows %q", entry.Key, secret)
				}
			}
			return nil
		}))
	})
}

func TestAVisitEndsOnEveryReplica(t *testing.T) {
	for name, end := range map[string]func(*person, *Registry){
		"logging out": func(p *person, r *Registry) { p.env.Must(p.visit(r).LogOut(p.env.TB.Context())) },
		"expiring":    func(p *person, _ *Registry) { p.env.Advance(VisitLifetime) },
		"leaving and coming back": func(p *person, r *Registry) {
			_, err := p.visit(r).Leave(p.env.TB.Context())
			p.env.Must(err)
			p.env.Must(p.logIn(r, true).SetUp(p.env.TB.Context()))
		},
	} {
		t.Run(name, func(t *testing.T) {
			inFakeTime(t, func(t *testing.T, e *testEnv) {
				a, b, newcomer := e.replica(), e.replica(), e.person("bob")
				newcomer.logIn(a, true)
				for _, p := range []*person{newcomer, e.member(a, "alice")} {
					cookie := p.cookie
					end(p, a)
					_, err := b.Visit(t.Context(), cookie)
					e.wantError(err, ErrLoggedOut)
				}
			})
		})
	}
}

func TestTokensBelongToOneVisit(t *testing.T) {
	inFakeTime(t, func(t *testing.T, e *testEnv) {
		r := e.replica()
		alice := e.member(r, "alice")
		phone, laptop, bob := alice.visit(r), alice.logIn(r, true), e.member(r, "bob").visit(r)
		token := phone.FormToken()
		if diff := cmp.Diff([]bool{true, false, false}, []bool{phone.IsFormToken(token), laptop.IsFormToken(token), bob.IsFormToken(token)}); diff != "" {
			t.Errorf("who accepts the token (-want +got):\n%s", diff)
		}
		e.Must(phone.LogOut(t.Context()))
		alice.visit(r)

		_, err := r.Visit(t.Context(), r.Seal("visit", []byte(laptop.id+" "+alice.WebID), e.Now().Add(time.Hour)))
		e.wantError(err, ErrLoggedOut)
		_, err = r.Unseal("visit", alice.cookie)
		e.wantError(err, vault.ErrBadToken)
	})
}

func TestALoginAttemptIsUsedOnceAndThenForgotten(t *testing.T) {
	inFakeTime(t, func(t *testing.T, e *testEnv) {
		replicas, expires := []*Registry{e.replica(), e.replica()}, e.Now().Add(time.Hour)
		var uses atomic.Int32
		var racing sync.WaitGroup
		for i := range 8 {
			racing.Go(func() {
				if err := replicas[i%2].UseOnce(t.Context(), "state", expires); err == nil {
					uses.Add(1)
				}
			})
		}
		racing.Wait()
		if uses.Load() != 1 {
			t.Errorf("it was used %d times", uses.Load())
		}
		pass(time.Hour)
		e.wantError(replicas[0].UseOnce(t.Context(), "state", expires), ErrUsed)
		pass(maxClockSkew + time.Minute)
		e.wantNobodyStored()
	})
}

type countedHandler struct {
	http.Handler
	closed atomic.Int32
}

func (h *countedHandler) Close() error {
	h.closed.Add(1)
	return nil
}

func TestAnOwnerIsSharedAndClosedWhenIdle(t *testing.T) {
	inFakeTime(t, func(t *testing.T, e *testEnv) {
		r, h := e.replica(), new(countedHandler)
		alice, bob := e.member(r, "alice"), e.member(r, "bob")
		first, second := alice.acquire(r), alice.acquire(r)
		_, err := first.Handler(func() (Handler, error) { return h, nil })
		e.Must(err)
		shared, err := second.Handler(func() (Handler, error) { return nil, errors.New("built twice") })
		if first.Owner != second.Owner || shared != h || bob.acquire(r).Owner.WebID() != bob.WebID {
			t.Fatalf("the leases are mixed up (%v)", err)
		}
		first.Release()
		first.Release()
		pass(2 * keepActiveFor)
		closedInUse := h.closed.Load()
		second.Release()
		pass(keepActiveFor + time.Minute)
		if diff := cmp.Diff([]int32{0, 1}, []int32{closedInUse, h.closed.Load()}); diff != "" {
			t.Errorf("closings while in use, and once idle (-want +got):\n%s", diff)
		}
	})
}

func TestLeavingUndoesSetUpAndKeepsConsents(t *testing.T) {
	for _, after := range []time.Duration{0, 17 * time.Hour} { // the second needs a refresh, and a new refresh token
		t.Run(fmt.Sprint("after ", after), func(t *testing.T) {
			inFakeTime(t, func(t *testing.T, e *testEnv) {
				r := e.replica()
				alice := e.member(r, "alice")
				c := alice.grant(r, "a.ttl", 0)
				e.Advance(after)
				left, err := alice.visit(r).Leave(t.Context())
				e.Must(err)

				profile := alice.profile()
				if diff := cmp.Diff(Leftovers{KeyID: profile.Keys[0].ID}, left); diff != "" {
					t.Errorf("(-want +got):\n%s", diff)
				}
				if profile.Portal != "" || profile.Keys[0].Retired.IsZero() {
					t.Errorf("the profile names %q and the keys %v", profile.Portal, profile.Keys)
				}
				e.wantNobodyStored()
				_, err = r.cfg.Logins.Refresh(t.Context(), alice.session)
				e.wantError(err, browserlogin.ErrEnded)
				e.Must(e.verify(c.Receipt))

				_, err = alice.Owner().Withdraw(t.Context(), c.ID)
				e.Must(err)
				alice.wantAppGets("a.ttl", http.StatusForbidden)
			})
		})
	}
}

func TestLeavingErasesThoughThePodIsDown(t *testing.T) {
	inFakeTime(t, func(t *testing.T, e *testEnv) {
		a, b := e.replica(), e.replica()
		alice, h := e.member(a, "alice"), new(countedHandler)
		lease := alice.acquire(b)
		_, err := lease.Handler(func() (Handler, error) { return h, nil })
		e.Must(err)
		lease.Release()

		e.Fake.SetOffline(true)
		left, err := alice.visit(a).Leave(t.Context())
		if err != nil || left.Key == nil || left.Link == nil || left.Login == nil {
			t.Errorf("got %+v, %v, want three leftovers", left, err)
		}
		e.wantNobodyStored()
		pass(2 * tickEvery)
		if h.closed.Load() != 1 {
			t.Error("the other replica still holds the key")
		}
	})
}

func TestCredentialsAreCheckedAndOutlastTheLogin(t *testing.T) {
	inFakeTime(t, func(t *testing.T, e *testEnv) {
		r := e.replica()
		alice, bob := e.member(r, "alice"), e.person("bob")
		v := alice.logIn(r, false)
		for _, c := range []struct{ ID, Secret string }{{}, {alice.ClientID, "wrong"}, {"unknown", "wrong"}, {bob.ClientID, bob.ClientSecret}} {
			e.wantError(v.UseCredentials(t.Context(), c.ID, c.Secret), ErrBadCredentials)
		}
		if alice.visit(r).Status().HasCredentials {
			t.Fatal("bad credentials were kept")
		}
		e.Must(v.UseCredentials(t.Context(), alice.ClientID, alice.ClientSecret))
		if diff := cmp.Diff(Status{IsSetUp: true, HasCredentials: true}, v.Status()); diff != "" {
			t.Errorf("(-want +got):\n%s", diff)
		}
		alice.grant(r, "a.ttl", 3*time.Hour)
		pass(3*time.Hour + time.Minute)
		alice.wantAppGets("a.ttl", http.StatusForbidden)

		e.Must(v.ForgetCredentials(t.Context()))
		if s := v.Status(); !s.LoginEnded || s.HasCredentials {
			t.Errorf("without them the status is %+v", s)
		}
	})
}

func TestRefusedCredentialsGiveWayToTheLogin(t *testing.T) {
	inFakeTime(t, func(t *testing.T, e *testEnv) {
		r := e.replica()
		alice := e.member(r, "alice")
		e.Must(alice.visit(r).UseCredentials(t.Context(), alice.ClientID, alice.ClientSecret))
		alice.grant(r, "a.ttl", time.Hour)
		e.setIntercept(func(req *http.Request, next http.RoundTripper) (*http.Response, error) {
			if _, secret, _ := req.BasicAuth(); secret == alice.ClientSecret {
				req.SetBasicAuth("deleted", secret)
			}
			return next.RoundTrip(req)
		})
		pass(time.Hour + time.Minute)
		alice.wantAppGets("a.ttl", http.StatusForbidden)
		if s := alice.visit(r).Status(); s.HasCredentials || !s.CredentialsRefused || s.LoginEnded {
			t.Errorf("the status is %+v", s)
		}
	})
}

func TestAHugeLoginIsNotStored(t *testing.T) {
	inFakeTime(t, func(t *testing.T, e *testEnv) {
		session := browserlogin.Session{WebID: e.app.WebID, AccessToken: strings.Repeat("a", maxLoginSize)}
		if _, err := e.replica().LogIn(t.Context(), session); err == nil {
			t.Error("it was accepted")
		}
		e.wantNobodyStored()
	})
}
