package consent_test

import (
	"errors"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/solid-dco/dco/consent"
	"github.com/solid-dco/dco/consent/owner"
	"github.com/solid-dco/dco/internal/testkit/fixture"
	"github.com/solid-dco/dco/revoke"
	"github.com/solid-dco/dco/vocab"
)

// wantGivenUp reconciles, and checks that the owner has ended a consent as relinquished.
func (l *lineTest) wantGivenUp(id string) {
	l.TB.Helper()
	l.Reconcile()
	l.App.WantStatus(l.Use.Resource, http.StatusForbidden)
	if c := l.asOwnerSees(id); c.Cause != revoke.Relinquished || c.Record.Status != vocab.Revoked {
		l.TB.Errorf("the owner has the cause %q and the status %s", c.Cause, c.Record.Status)
	}
}

func TestGivingUpStopsEveryReplicaWhileThePodIsDown(t *testing.T) {
	withLine(t, func(t *testing.T, l *lineTest) {
		id := l.AskAndGrant(l.Request()).ID
		replica := l.App.Client(l.configure)
		l.Must(errors.Join(l.Check(), replica.Check(t.Context(), l.Use)))
		l.Fake.SetOffline(true)
		l.Must(l.Client.Relinquish(t.Context(), id))
		l.WantDenied(l.Check(), vocab.ReasonRelinquished)
		synctest.Wait()
		l.WantDenied(replica.Check(t.Context(), l.Use), vocab.ReasonRelinquished)
		l.wantHandled(revoke.Relinquished, id)

		l.Must(errors.Join(replica.Close(), l.Client.Close()))
		l.Fake.SetOffline(false)
		l.restart()
		l.WantDenied(l.Check(), vocab.ReasonRelinquished)
		synctest.Wait()
		l.wantGivenUp(id)
		l.AwaitAcknowledged(id)
		l.Must(l.Client.Relinquish(t.Context(), id))
		l.wantHandled("")
		l.Reconcile()
		if n := l.Alice.CountDocuments("set-aside/") + l.Alice.CountDocuments("inbox/"); n > 0 {
			t.Errorf("%d messages were not taken", n)
		}
	})
}

func TestAccessClosesWithoutWaitingForTheHandler(t *testing.T) {
	withLine(t, func(t *testing.T, l *lineTest) {
		id := l.AskAndGrant(l.Request()).ID
		l.failFor.Store(&id)
		l.Must(errors.Join(l.Client.Relinquish(t.Context(), id), l.Client.Close()))
		l.wantGivenUp(id)
		l.restart()
		l.wantHandled("")
		wantAcknowledged(l.Pair, id, false)
	})
}

func TestALostRelinquishmentIsSentAgain(t *testing.T) {
	withLine(t, func(t *testing.T, l *lineTest) {
		id := l.AskAndGrant(l.Request()).ID
		var lose atomic.Bool
		lose.Store(true)
		l.Fake.Intercept(func(w http.ResponseWriter, r *http.Request, next http.Handler) {
			if lose.Load() && r.Method == http.MethodPost && strings.HasSuffix(r.URL.Path, "/inbox/") {
				w.Header().Set("Location", "lost")
				w.WriteHeader(http.StatusCreated)
				return
			}
			next.ServeHTTP(w, r)
		})
		l.Must(l.Client.Relinquish(t.Context(), id))
		time.Sleep(time.Minute)
		lose.Store(false)
		l.Reconcile()
		l.App.WantStatus(l.Use.Resource, http.StatusOK)
		time.Sleep(2 * time.Minute)
		l.wantGivenUp(id)
	})
}

func TestGivingUpEndsTheWholeLineAndItsOpenRenewal(t *testing.T) {
	for named := range 2 {
		withLine(t, func(t *testing.T, l *lineTest) {
			ids := []string{l.AskAndGrant(l.Request()).ID}
			ids = append(ids, l.renew(ids[0]))
			pending := l.Ask(l.Request().Replaces(ids[1]))
			l.wantHandled("")
			l.Must(l.Client.Relinquish(t.Context(), ids[named]))
			l.WantDenied(l.Check(), vocab.ReasonRelinquished)
			if _, err := pending.Wait(t.Context()); !errors.Is(err, consent.ErrCancelled) {
				t.Errorf("the open renewal: %v", err)
			}
			l.wantGivenUp(ids[1])
			l.wantHandled(revoke.Relinquished, ids...)
		})
	}
}

func TestARelinquishmentThatCrossesARenewalEndsThatToo(t *testing.T) {
	withLine(t, func(t *testing.T, l *lineTest) {
		first := l.AskAndGrant(l.Request()).ID
		pending := l.Ask(l.Request().Replaces(first))
		l.Must(l.Client.Close())
		l.loseMail.Store(true)
		l.grant(pending)
		l.Client = l.App.Client(l.configure, noPushOrPolling)
		l.Must(l.Client.Relinquish(t.Context(), first))
		l.Reconcile()
		l.App.WantStatus(l.Use.Resource, http.StatusForbidden)
		if c := l.asOwnerSees(pending.ID); c.Cause != revoke.Relinquished {
			t.Errorf("the renewal's cause is %q", c.Cause)
		}
	})
}

func TestWhoeverGivesUpEndsItForThoseAfterThemOnly(t *testing.T) {
	withLine(t, func(t *testing.T, l *lineTest) {
		id := l.AskAndGrant(l.Request().Delegable(2)).ID
		lab, sub, other, handled := l.Party("lab"), l.Party("sub"), l.Party("other"), new(fixture.Events)
		labClient, subClient, otherClient := lab.Client(handled.SetAsHandler), sub.Client(handled.SetAsHandler), other.Client()
		labID := l.delegate(l.Client, id, lab, labClient)
		subID := l.delegate(labClient, labID, sub, subClient)
		l.delegate(l.Client, id, other, otherClient)

		l.Must(labClient.Relinquish(t.Context(), labID))
		l.Reconcile()
		if subClient.CheckNow(t.Context(), l.Use) == nil {
			t.Error("the lab's own recipient can go on")
		}
		for party, status := range map[*fixture.Party]int{lab: http.StatusForbidden, sub: http.StatusForbidden, other: http.StatusOK, l.App: http.StatusOK} {
			party.WantStatus(l.Use.Resource, status)
			party.WantStatus(l.Alice.ConsentURL("records/"+id), status)
		}
		l.wantHandled("")
		l.Must(handled.Are(revoke.Relinquished, labID, subID))
		c := l.asOwnerSees(id)
		for i, want := range []owner.State{owner.Holding, owner.Acknowledged, owner.Acknowledged, owner.Holding} {
			if r := c.Recipients[i]; c.Cause != "" || r.State != want || r.Relinquished.IsZero() != (want == owner.Holding) {
				t.Errorf("%s is %s, and gave up at %v; the consent's cause is %q", r.WebID, r.State, r.Relinquished, c.Cause)
			}
		}

		l.Must(l.Client.Relinquish(t.Context(), id))
		l.wantGivenUp(id)
		other.WantStatus(l.Use.Resource, http.StatusForbidden)
		l.AwaitAcknowledged(id)
	})
}

func TestOnlyAConsentCanBeGivenUp(t *testing.T) {
	withLine(t, func(t *testing.T, l *lineTest) {
		for _, id := range []string{"", "CR-UNKNOWN", "dco.callbacks", l.Ask(l.Request()).ID} {
			if err := l.Client.Relinquish(t.Context(), id); !errors.Is(err, consent.ErrNotFound) {
				t.Errorf("Relinquish(%q) = %v", id, err)
			}
		}
		id := l.AskAndGrant(l.Request()).ID
		l.Withdraw(id)
		l.wantHandled(revoke.Withdrawn, id)
		l.Must(l.Client.Relinquish(t.Context(), id))
		l.wantHandled("")
	})
}
