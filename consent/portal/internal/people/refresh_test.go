package people

import (
	"context"
	"errors"
	"io"
	"net/http"
	"sync"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/solid-dco/dco/internal/solid/browserlogin"
)

// untilRotation is an age at which the fake server replaces a refresh token.
const untilRotation = 17 * time.Hour

// onRefresh counts the uses of each refresh token, and has f send each refresh.
func (e *testEnv) onRefresh(f interceptor) *tally {
	uses := new(tally)
	e.setIntercept(func(req *http.Request, next http.RoundTripper) (*http.Response, error) {
		token := refreshTokenOf(req)
		if token == "" {
			return next.RoundTrip(req)
		}
		uses.add(token, 1)
		return f(req, next)
	})
	return uses
}

func slowly(req *http.Request, next http.RoundTripper) (*http.Response, error) {
	time.Sleep(3 * time.Second)
	return next.RoundTrip(req)
}

func fresh(ctx context.Context, r *Registry, rec *record) error {
	_, err := storedLogin{r, rec}.Fresh(ctx, "")
	return err
}

func (p *person) wantUsedOnce(uses *tally) {
	p.env.TB.Helper()
	if n := uses.get(p.session.RefreshToken); n != 1 {
		p.env.TB.Errorf("the refresh token was used %d times", n)
	}
}

// wantLoginWorks fails the test unless the stored login can be refreshed again.
func (p *person) wantLoginWorks(r *Registry) {
	p.env.TB.Helper()
	p.env.Advance(2 * time.Hour)
	p.env.Must(fresh(p.env.TB.Context(), r, p.record(r)))
}

func TestReplicasShareOneRefresh(t *testing.T) {
	inFakeTime(t, func(t *testing.T, e *testEnv) {
		replicas := []*Registry{e.replica(), e.replica(), e.replica()}
		alice := e.member(replicas[0], "alice")
		rec, uses := alice.record(replicas[0]), e.onRefresh(slowly)
		e.Advance(untilRotation)
		var racing sync.WaitGroup
		for i := range 12 {
			racing.Go(func() { e.wantError(fresh(t.Context(), replicas[i%3], rec), nil) })
		}
		racing.Wait()
		alice.wantLoginWorks(replicas[1])
		alice.wantUsedOnce(uses)
	})
}

func TestARefreshWithAnUnknownOutcomeEndsTheLoginUntilTheNext(t *testing.T) {
	inFakeTime(t, func(t *testing.T, e *testEnv) {
		r := e.replica()
		alice := e.member(r, "alice")
		expiry := alice.grant(r, "a.ttl", 3*time.Hour).Terms.End
		uses := e.onRefresh(func(req *http.Request, next http.RoundTripper) (*http.Response, error) {
			if resp, err := next.RoundTrip(req); err == nil {
				resp.Body.Close()
			}
			return nil, io.ErrUnexpectedEOF
		})
		pass(4 * time.Hour)
		alice.wantUsedOnce(uses)
		alice.wantAppGets("a.ttl", http.StatusOK)
		v := alice.visit(r)
		if s := v.Status(); !s.LoginEnded || s.AccessChange.Sub(expiry).Abs() > time.Second {
			t.Errorf("the status is %+v, want an ended login and a change at %v", s, expiry)
		}
		_, err := v.Acquire(t.Context())
		e.wantError(err, ErrLoginEnded)

		alice.logIn(r, true)
		pass(time.Minute)
		alice.wantAppGets("a.ttl", http.StatusForbidden)
		if s := alice.visit(r).Status(); s.LoginEnded || !s.AccessChange.IsZero() {
			t.Errorf("after catching up the status is %+v", s)
		}
	})
}

func TestALoginSurvivesAnOutageOfTheProvider(t *testing.T) {
	inFakeTime(t, func(_ *testing.T, e *testEnv) {
		r := e.replica()
		alice := e.member(r, "alice")
		e.Fake.SetOffline(true)
		pass(3 * time.Hour)
		e.Fake.SetOffline(false)
		alice.wantLoginWorks(r)
	})
}

func TestALoginSurvivesFaultsOfTheStore(t *testing.T) {
	t.Run("the reply to the claim is lost", func(t *testing.T) {
		inFakeTime(t, func(t *testing.T, e *testEnv) {
			store := new(faultyStore)
			r := e.replica(store.use)
			alice := e.member(r, "alice")
			uses := e.onRefresh(slowly)
			e.Advance(untilRotation)
			store.loseReplies.Store(1)
			e.wantError(fresh(t.Context(), r, alice.record(r)), errStoreDown)
			alice.wantLoginWorks(r)
			alice.wantUsedOnce(uses)
		})
	})
	t.Run("it is down until after the claim has expired", func(t *testing.T) {
		inFakeTime(t, func(t *testing.T, e *testEnv) {
			store := new(faultyStore)
			cutOff, other := e.replica(store.use), e.replica()
			alice := e.member(cutOff, "alice")
			uses := e.onRefresh(func(req *http.Request, next http.RoundTripper) (*http.Response, error) {
				store.down.Store(true)
				return next.RoundTrip(req)
			})
			e.Advance(untilRotation)
			rec, done := alice.record(other), make(chan error, 1)
			go func() { done <- fresh(t.Context(), cutOff, rec) }()
			pass(2 * claimLifetime)
			if len(done) > 0 {
				t.Fatalf("the refresh returned %v before it was stored", <-done)
			}
			e.wantError(fresh(t.Context(), other, rec), ErrLoginEnded)

			e.setIntercept(nil)
			store.down.Store(false)
			e.Must(<-done)
			alice.wantLoginWorks(other)
			alice.wantUsedOnce(uses)
		})
	})
}

func TestARefreshOutlastsItsCallerAndHoldsUpClose(t *testing.T) {
	inFakeTime(t, func(t *testing.T, e *testEnv) {
		r := e.replica()
		alice := e.member(r, "alice")
		uses := e.onRefresh(slowly)
		e.Advance(untilRotation)
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		e.wantError(fresh(ctx, r, alice.record(r)), context.DeadlineExceeded)
		e.Must(r.Close())
		alice.wantLoginWorks(e.replica())
		alice.wantUsedOnce(uses)
	})
}

func TestLeavingDuringARefreshRevokesTheNewToken(t *testing.T) {
	inFakeTime(t, func(t *testing.T, e *testEnv) {
		r := e.replica()
		alice := e.member(r, "alice")
		e.onRefresh(slowly)
		e.Advance(2 * time.Hour) // the server gives the same token back, so the test knows it
		rec, done := alice.record(r), make(chan error)
		go func() { done <- fresh(t.Context(), r, rec) }()
		pass(time.Second / 2)
		_, err := alice.visit(r).Leave(t.Context())
		e.Must(err)
		e.wantError(<-done, ErrLoggedOut)
		e.wantNobodyStored()
		_, err = r.cfg.Logins.Refresh(t.Context(), alice.session)
		e.wantError(err, browserlogin.ErrEnded)
	})
}

func TestALoginLastsAsLongAsStatusSays(t *testing.T) {
	for name, c := range map[string]struct{ remember, credentials bool }{
		"remembered": {remember: true}, "not remembered": {}, "unused, beside credentials": {true, true},
	} {
		t.Run(name, func(t *testing.T) {
			inFakeTime(t, func(t *testing.T, e *testEnv) {
				r, alice := e.replica(), e.person("alice")
				v := alice.logIn(r, c.remember)
				e.Must(v.SetUp(t.Context()))
				ends := v.Status().LoginEnds
				if c.credentials {
					e.Must(v.UseCredentials(t.Context(), alice.ClientID, alice.ClientSecret))
				}
				hasLoginAt := func(at time.Time) bool {
					for e.Now().Before(at) {
						e.Advance(min(at.Sub(e.Now()), time.Hour))
						pass(tickEvery)
					}
					err := fresh(t.Context(), r, alice.record(r))
					if !errors.Is(err, ErrLoginEnded) {
						e.Must(err)
					}
					return err == nil
				}
				got := []bool{hasLoginAt(ends.Add(-10 * time.Minute)), hasLoginAt(ends.Add(2 * time.Hour))}
				if diff := cmp.Diff([]bool{true, false}, got); diff != "" {
					t.Errorf("a login before and after %v (-want +got):\n%s", ends, diff)
				}
			})
		})
	}
}
