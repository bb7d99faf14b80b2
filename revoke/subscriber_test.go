package revoke_test

import (
	"context"
	"errors"
	"net/http"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/solid-dco/dco/consent"
	"github.com/solid-dco/dco/internal/testkit/fixture"
	"github.com/solid-dco/dco/revoke"
)

// grantAndCloseClient returns a granted consent that no client is watching.
func grantAndCloseClient(env *fixture.Env) (*fixture.Pair, consent.Consent) {
	p := env.Pair()
	c := p.AskAndGrant(p.Request())
	synctest.Wait()
	env.Must(p.Client.Close())
	return p, c
}

func subscribe(p *fixture.Pair, as *fixture.Party, handler revoke.Handler) *revoke.Subscriber {
	sub, err := revoke.NewSubscriber(p.TB.Context(), revoke.Config{
		WebID: as.WebID, Login: as.Login, Key: as.Key, OnRevoke: handler, AllowHosts: p.Hosts(), Transport: p.Transport,
	})
	p.Must(err)
	p.TB.Cleanup(func() { _ = sub.Close() })
	return sub
}

func TestFallsBackToPollingAndReturnsToPush(t *testing.T) {
	fixture.InFakeTime(t, func(t *testing.T, env *fixture.Env) {
		p, c := grantAndCloseClient(env)
		env.Fake.SetPush(false)
		sub := subscribe(p, p.App, p.Handled.Handle)
		env.Must(sub.Watch(t.Context(), c.Receipt))
		time.Sleep(time.Minute)
		if state := sub.State(); state.Push || state.Err == nil || !strings.Contains(state.Err.Error(), "WebSocket") || state.Sockets != 0 {
			t.Errorf("with no channel on offer, the state is %+v", state)
		}

		p.Alice.Edit(p.Alice.ConsentURL("records/"+c.ID), "dco:Active", "dco:Revoked")
		time.Sleep(31 * time.Second)
		env.Must(p.Handled.Are(revoke.Withdrawn, c.ID))
		p.AwaitAcknowledged(c.ID)

		back := time.Now()
		env.Fake.SetPush(true)
		time.Sleep(5 * time.Minute)
		if state := sub.State(); !state.Push || state.Err != nil || state.Since.Before(back) || state.Sockets != 1 {
			t.Errorf("with push back, the state is %+v", state)
		}
	})
}

func TestHandlesAWithdrawalFromBeforeItWatched(t *testing.T) {
	fixture.InFakeTime(t, func(t *testing.T, env *fixture.Env) {
		p, c := grantAndCloseClient(env)
		p.Withdraw(c.ID)
		failures := 3
		sub := subscribe(p, p.App, func(ctx context.Context, e revoke.Event) error {
			failures--
			if failures >= 0 {
				return errors.New("not yet")
			}
			return p.Handled.Handle(ctx, e)
		})
		synctest.Wait()
		if p.App.CountDocuments("notices/") != 1 {
			t.Error("a notice for a receipt that was not watched yet was taken")
		}
		for range 2 {
			env.Must(sub.Watch(t.Context(), c.Receipt))
		}
		p.AwaitAcknowledged(c.ID)
		env.Must(p.Handled.Are(revoke.Withdrawn, c.ID))
		synctest.Wait()
		if p.App.CountDocuments("notices/") != 0 {
			t.Error("the notice was left")
		}
	})
}

func TestRefusesAReceiptThatIsNotItsOwn(t *testing.T) {
	fixture.InFakeTime(t, func(t *testing.T, env *fixture.Env) {
		p, c := grantAndCloseClient(env)
		sub := subscribe(p, env.Party("other"), p.Handled.Handle)
		if err := sub.Watch(t.Context(), c.Receipt); err == nil || !strings.Contains(err.Error(), "was issued to") {
			t.Errorf("got %v", err)
		}
	})
}

func TestWatchWithdrawAndCloseTogether(t *testing.T) {
	for range 20 {
		fixture.InFakeTime(t, func(t *testing.T, env *fixture.Env) {
			p, c := grantAndCloseClient(env)
			sub := subscribe(p, p.App, p.Handled.Handle)
			var wg sync.WaitGroup
			wg.Go(func() { _ = sub.Watch(t.Context(), c.Receipt) })
			wg.Go(func() { _, _ = p.Owner.Withdraw(t.Context(), c.ID) })
			wg.Go(func() { _ = sub.Close() })
			wg.Wait()
			synctest.Wait()
			if sub.Watch(t.Context(), c.Receipt) == nil || sub.State().Push || env.Fake.Sockets() != 0 {
				t.Error("the subscriber works after Close")
			}
		})
	}
}

func TestNeedsAHandler(t *testing.T) {
	if _, err := revoke.NewSubscriber(t.Context(), revoke.Config{}); err == nil || !strings.Contains(err.Error(), "OnRevoke") {
		t.Errorf("got %v", err)
	}
}

func TestNoticeCountsAfterTheSubjectsServerHasGone(t *testing.T) {
	fixture.InFakeTime(t, func(t *testing.T, env *fixture.Env) {
		p, c := grantAndCloseClient(env)
		env.Must(subscribe(p, p.App, p.Handled.Handle).Watch(t.Context(), c.Receipt))
		env.Fake.Intercept(func(w http.ResponseWriter, r *http.Request, next http.Handler) {
			if strings.HasPrefix(r.URL.Path, "/alice/") && !strings.Contains(r.Header.Get("Authorization"), p.Alice.WebID) {
				panic(http.ErrAbortHandler)
			}
			next.ServeHTTP(w, r)
		})
		time.Sleep(time.Hour)
		p.Withdraw(c.ID)
		time.Sleep(time.Minute)
		env.Must(p.Handled.Are(revoke.Withdrawn, c.ID))
	})
}
