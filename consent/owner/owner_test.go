package owner_test

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/solid-dco/dco/consent"
	"github.com/solid-dco/dco/consent/owner"
	"github.com/solid-dco/dco/internal/solid/podhttp"
	"github.com/solid-dco/dco/internal/testkit/fixture"
	"github.com/solid-dco/dco/revoke"
	"github.com/solid-dco/dco/vocab"
)

func TestRecipientGoesFromPendingToAcknowledged(t *testing.T) {
	fixture.InFakeTime(t, func(t *testing.T, s *fixture.Env) {
		store := consent.NewMemoryStore()
		durable := func(c *consent.Config) { c.Store = store }
		p := s.Pair(durable)
		id := p.AskAndGrant(p.Request()).ID
		wantState := func(want owner.State) owner.Recipient {
			t.Helper()
			c, err := p.Owner.Consent(t.Context(), id)
			s.Must(err)
			if c.Recipients[0].State != want {
				t.Errorf("the recipient is %s, want %s", c.Recipients[0].State, want)
			}
			return c.Recipients[0]
		}
		wantState(owner.Holding)
		s.Must(p.Client.Close())

		var attempts atomic.Int64
		s.Fake.Intercept(func(w http.ResponseWriter, r *http.Request, next http.Handler) {
			if r.Method == http.MethodPost {
				attempts.Add(1)
				w.WriteHeader(http.StatusInternalServerError)
				return
			}
			next.ServeHTTP(w, r)
		})
		p.Withdraw(id)
		p.App.WantStatus(p.Use.Resource, http.StatusForbidden)
		for range 600 {
			time.Sleep(time.Second)
			p.Reconcile()
		}
		if r := wantState(owner.Pending); !strings.Contains(r.Problem, "500") || attempts.Load() < 6 || attempts.Load() > 9 {
			t.Errorf("after %d attempts in ten minutes, the problem is %q", attempts.Load(), r.Problem)
		}

		s.Fake.Intercept(nil)
		time.Sleep(time.Hour)
		p.Reconcile()
		wantState(owner.Delivered)
		time.Sleep(24 * time.Hour)
		wantState(owner.Overdue)
		p.App.Client(durable, p.Handled.SetAsHandler)
		synctest.Wait()
		if r := wantState(owner.Acknowledged); len(r.Acknowledgement) == 0 {
			t.Error("the signed acknowledgement was not kept")
		}
	})
}

func TestRunClosesAccessAtExpiry(t *testing.T) {
	fixture.InFakeTime(t, func(t *testing.T, s *fixture.Env) {
		p := s.Pair()
		p.AskAndGrant(p.Request().Until(s.Now().Add(time.Hour)))
		time.Sleep(2 * time.Hour)
		p.App.WantStatus(p.Use.Resource, http.StatusOK) // with no gate, nothing else closes it

		ctx, stop := context.WithCancel(t.Context())
		var wg sync.WaitGroup
		wg.Go(func() { p.Owner.Run(ctx, time.Minute) })
		defer wg.Wait()
		defer stop()
		synctest.Wait()
		p.App.WantStatus(p.Use.Resource, http.StatusForbidden)

		p.AskAndGrant(p.Request().Until(s.Now().Add(time.Hour)))
		time.Sleep(62 * time.Minute)
		p.App.WantStatus(p.Use.Resource, http.StatusForbidden)
	})
}

func TestRacingOwnersGiveOneAnswer(t *testing.T) {
	for range 20 {
		fixture.InFakeTime(t, func(t *testing.T, s *fixture.Env) {
			p := s.Pair()
			pending, second := p.Ask(p.Request()), p.Alice.Owner()
			var grantErr, refuseErr error
			var wg sync.WaitGroup
			wg.Go(func() { _, grantErr = p.Owner.Grant(t.Context(), pending.ID, pending.Terms) })
			wg.Go(func() { refuseErr = second.Refuse(t.Context(), pending.ID) })
			wg.Wait()
			_, err := pending.Wait(t.Context())
			switch {
			case grantErr == nil && errors.Is(refuseErr, owner.ErrAnswered) && err == nil:
				p.App.WantStatus(p.Use.Resource, http.StatusOK)
			case refuseErr == nil && errors.Is(grantErr, owner.ErrAnswered) && errors.Is(err, consent.ErrRefused):
				p.App.WantStatus(p.Use.Resource, http.StatusForbidden)
			default:
				t.Errorf("granting gives %v, refusing %v, and waiting %v", grantErr, refuseErr, err)
			}
		})
	}
}

func TestWithdrawalThatOvertakesAGrantLeavesNoAccess(t *testing.T) {
	for _, crash := range []bool{false, true} {
		fixture.InFakeTime(t, func(t *testing.T, s *fixture.Env) {
			p := s.Pair()
			pending := p.Ask(p.Request())
			ctx, kill := context.WithCancel(t.Context())
			defer kill()
			var once sync.Once
			slow := p.Alice.Owner(func(c *owner.Config) {
				c.Transport = fixture.RoundTripper(func(r *http.Request) (*http.Response, error) {
					if r.Method != http.MethodGet && r.URL.String() == p.Use.Resource+".acl" {
						once.Do(func() { p.Withdraw(pending.ID) })
						if crash {
							defer kill()
						}
					}
					return s.Transport.RoundTrip(r)
				})
			})
			_, err := slow.Grant(ctx, pending.ID, pending.Terms)
			if crash {
				p.App.WantStatus(p.Use.Resource, http.StatusOK)
				time.Sleep(6 * time.Minute)
				p.Reconcile()
			} else {
				s.Must(err)
			}
			p.App.WantStatus(p.Use.Resource, http.StatusForbidden)
		})
	}
}

func TestWithdrawalSurvivesADamagedPod(t *testing.T) {
	fixture.InFakeTime(t, func(t *testing.T, s *fixture.Env) {
		p, ctx := s.Pair(), t.Context()
		id := p.AskAndGrant(p.Request()).ID
		p.Alice.Edit(p.Alice.ConsentURL("records/"+id), "dco:status", "dco:status <")
		p.Withdraw(id)
		p.AwaitAcknowledged(id)
		p.App.WantStatus(p.Use.Resource, http.StatusForbidden)
		if p.Alice.CountDocuments("set-aside/") != 1 {
			t.Error("the unreadable record was not kept")
		}

		orphan := p.AskAndGrant(p.Request()).ID
		s.Must(p.Alice.HTTP.Delete(ctx, p.Alice.ConsentURL("ledgers/"+orphan), podhttp.Precondition{}))
		if all, err := p.Owner.Consents(ctx); len(all) != 1 || err == nil || !strings.Contains(err.Error(), orphan) {
			t.Errorf("listing gives %d consents and %v", len(all), err)
		}
		if _, err := p.Owner.Withdraw(ctx, orphan); !errors.Is(err, owner.ErrUnfinished) || errors.Is(err, owner.ErrNotFound) {
			t.Errorf("withdrawing with no ledger gives %v", err)
		}
		s.WantDenied(p.Client.CheckNow(ctx, p.Use), vocab.ReasonWithdrawn)
		p.App.WantStatus(p.Use.Resource, http.StatusForbidden)
	})
}

func TestUnknownIDsAreNotFound(t *testing.T) {
	fixture.InFakeTime(t, func(t *testing.T, s *fixture.Env) {
		p, ctx := s.Pair(), t.Context()
		refused := p.Ask(p.Request())
		s.Must(p.Owner.Refuse(ctx, refused.ID))
		for _, id := range []string{"", "CR-UNKNOWN", "../../health/fitness.ttl", refused.ID} {
			_, withdrawErr := p.Owner.Withdraw(ctx, id)
			_, readErr := p.Owner.Consent(ctx, id)
			if !errors.Is(withdrawErr, owner.ErrNotFound) || !errors.Is(readErr, owner.ErrNotFound) {
				t.Errorf("%q: withdrawing gives %v, and reading %v", id, withdrawErr, readErr)
			}
		}
		if _, err := p.Owner.Grant(ctx, "CR-UNKNOWN", refused.Terms); !errors.Is(err, owner.ErrNotFound) {
			t.Errorf("granting gives %v", err)
		}
	})
}

func TestListingReadsOnlyWhatChanged(t *testing.T) {
	fixture.InFakeTime(t, func(t *testing.T, s *fixture.Env) {
		s.Fake.SetCoarseETags(true)
		p := s.Pair()
		var id string
		for i := range 20 {
			id = p.AskAndGrant(p.Request(fmt.Sprint(i))).ID
		}
		s.Must(p.Client.Close())
		var requests atomic.Int64
		s.Fake.Intercept(func(w http.ResponseWriter, r *http.Request, next http.Handler) {
			requests.Add(1)
			next.ServeHTTP(w, r)
		})
		ended := func() (n int) {
			all, err := p.Owner.Consents(t.Context())
			s.Must(err)
			for _, c := range all {
				if c.Cause == revoke.Withdrawn {
					n++
				}
			}
			return n
		}

		// An edit of the same size within the same second does not show in a listing.
		p.Alice.Edit(p.Alice.ConsentURL("records/"+id), "dco:Active", "dco:Active ")
		ended()
		p.Alice.Edit(p.Alice.ConsentURL("records/"+id), "dco:Active ", "dco:Revoked")
		time.Sleep(3 * time.Second)
		if ended() != 1 {
			t.Error("the edit was missed")
		}
		requests.Store(0)
		ended()
		if requests.Load() != 3 {
			t.Errorf("listing 20 unchanged consents took %d requests, want three listings", requests.Load())
		}
	})
}

func TestGateCanReadEveryRecord(t *testing.T) {
	fixture.InFakeTime(t, func(_ *testing.T, s *fixture.Env) {
		p, gate := s.Pair(), s.Party("gate")
		before := p.AskAndGrant(p.Request()).ID
		p.Owner = p.Alice.Owner(func(c *owner.Config) { c.Gate = gate.WebID })
		for _, id := range []string{before, p.AskAndGrant(p.Request()).ID} {
			gate.WantStatus(p.Alice.ConsentURL("records/"+id), http.StatusOK)
			gate.WantStatus(p.Alice.ConsentURL("ledgers/"+id), http.StatusForbidden)
		}
	})
}
