package consent_test

import (
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/solid-dco/dco/consent/owner"
	"github.com/solid-dco/dco/internal/solid/identity"
	"github.com/solid-dco/dco/internal/solid/podhttp"
	"github.com/solid-dco/dco/receipt"
	"github.com/solid-dco/dco/revoke"
	"github.com/solid-dco/dco/vocab"
)

// restoreBackup puts a backup back under an owner that remembers nothing.
func (l *lineTest) restoreBackup(restore func()) {
	l.Must(l.Owner.Close())
	restore()
	l.Owner = l.Alice.Owner()
}

// overwriteProfile saves the profile as a tool would that knows nothing of consent.
func (l *lineTest) overwriteProfile() {
	body := fmt.Sprintf("<%s> <http://www.w3.org/ns/pim/space#storage> <%s>; <http://www.w3.org/ns/solid/terms#oidcIssuer> <%s>.", l.Alice.WebID, l.Alice.Storage, l.Fake.URL()+"/")
	l.Must(l.Alice.HTTP.Put(l.TB.Context(), l.Alice.Storage+"profile/card", "text/turtle", []byte(body), podhttp.Precondition{}))
}

func TestALineStaysEndedThoughABackupIsFromBeforeItsRenewal(t *testing.T) {
	for cause, end := range map[revoke.Cause]func(*lineTest, string){
		revoke.Withdrawn:    func(l *lineTest, id string) { l.Withdraw(id) },
		revoke.Relinquished: func(l *lineTest, id string) { l.Must(l.Client.Relinquish(l.TB.Context(), id)) },
	} {
		t.Run(string(cause), func(t *testing.T) {
			withLine(t, func(_ *testing.T, l *lineTest) {
				first := l.AskAndGrant(l.Request()).ID
				restore := l.Fake.Backup(l.Alice.Storage)
				second := l.renew(first)
				l.wantHandled("")
				end(l, second)
				l.wantHandled(cause, first, second)
				l.AwaitAcknowledged(second)
				l.restoreBackup(restore)
				l.App.WantStatus(l.Use.Resource, http.StatusOK)

				time.Sleep(10 * time.Minute)
				l.Reconcile()
				l.App.WantStatus(l.Use.Resource, http.StatusForbidden)
				l.AwaitAcknowledged(first)
				l.wantHandled("")
			})
		})
	}
}

func TestAWithdrawalEndsARenewalThatABackupHasLost(t *testing.T) {
	withLine(t, func(t *testing.T, l *lineTest) {
		first := l.AskAndGrant(l.Request()).ID
		restore := l.Fake.Backup(l.Alice.Storage)
		second := l.renew(first)
		l.wantHandled("")
		l.restoreBackup(restore)

		l.failFor.Store(&second)
		l.Withdraw(first)
		l.wantHandled(revoke.Withdrawn, first)
		l.WantDenied(l.Check(), vocab.ReasonWithdrawn)
		l.Reconcile()
		if l.asOwnerSees(first).Recipients[0].State == owner.Acknowledged {
			t.Error("acknowledged while the renewal's handler fails")
		}
		l.failFor.Store(nil)
		time.Sleep(time.Minute) // for the backoff
		l.wantHandled(revoke.Withdrawn, second)
		l.AwaitAcknowledged(first)
	})
}

func TestDeletingAReplacedRecordLeavesTheRenewal(t *testing.T) {
	withLine(t, func(t *testing.T, l *lineTest) {
		first := l.AskAndGrant(l.Request()).ID
		pending := l.Ask(l.Request().Replaces(first))
		l.Must(l.Client.Close())
		l.grant(pending)
		l.Must(l.Alice.HTTP.Delete(t.Context(), l.Alice.ConsentURL("records/"+first), podhttp.Precondition{}))
		l.restart()
		for range 2 {
			l.Reconcile()
			time.Sleep(time.Hour)
		}
		l.Must(l.Check())
		l.wantHandled("")
		l.Withdraw(first)
		l.wantHandled(revoke.Withdrawn, first, pending.ID)
	})
}

func TestAConsentWhoseRecordIsDeletedCanBeGivenUp(t *testing.T) {
	withLine(t, func(t *testing.T, l *lineTest) {
		id := l.AskAndGrant(l.Request()).ID
		l.Must(l.Alice.HTTP.Delete(t.Context(), l.Alice.ConsentURL("records/"+id), podhttp.Precondition{}))
		l.Must(l.Client.Relinquish(t.Context(), id))
		l.wantHandled(revoke.Relinquished, id)
		l.AwaitAcknowledged(id)
		l.App.WantStatus(l.Use.Resource, http.StatusForbidden)
	})
}

func TestAConsentGivenUpWhileTheProfileIsOverwrittenClosesOnceThatIsRepaired(t *testing.T) {
	withLine(t, func(t *testing.T, l *lineTest) {
		id := l.AskAndGrant(l.Request()).ID
		l.overwriteProfile()
		l.restart()
		if err := l.Client.Relinquish(t.Context(), id); !errors.Is(err, errors.ErrUnsupported) {
			t.Errorf("Relinquish = %v", err)
		}
		l.wantHandled(revoke.Relinquished, id)
		l.Owner = l.Alice.Owner()
		time.Sleep(10 * time.Minute)
		l.wantGivenUp(id)
	})
}

func TestARenewalOutlastsAnOverwrittenProfile(t *testing.T) {
	withLine(t, func(_ *testing.T, l *lineTest) {
		first := l.AskAndGrant(l.Request()).ID
		pending := l.Ask(l.Request().Replaces(first))
		l.Must(l.Client.Close())
		l.grant(pending)
		l.overwriteProfile()
		l.restart()
		l.WantUnavailable(l.Check())
		l.wantHandled("")

		l.Owner = l.Alice.Owner()
		l.Reconcile()
		time.Sleep(10 * time.Minute)
		l.Must(l.Check())
		l.wantHandled("")
	})
}

func TestARenewalWhoseKeyIsRemovedIsAcknowledgedOnlyOnceTheEarlierCopiesHaveGone(t *testing.T) {
	withLine(t, func(t *testing.T, l *lineTest) {
		first := l.AskAndGrant(l.Request()).ID
		pending := l.Ask(l.Request().Replaces(first))
		l.Must(l.Client.Close())
		l.grant(pending)
		oldKey, err := identity.KeyID(l.Alice.WebID, l.Alice.Key.Public())
		l.Must(err)
		l.Alice.Key, err = receipt.GenerateKey()
		l.Must(err)
		l.Owner = l.Alice.Owner()
		l.Must(l.Owner.RemoveKey(t.Context(), oldKey))
		l.Withdraw(pending.ID)

		l.failFor.Store(&first)
		l.restart()
		time.Sleep(time.Minute) // a key that is not listed is looked for again
		l.wantHandled(revoke.Withdrawn, pending.ID)
		l.Reconcile()
		if l.asOwnerSees(pending.ID).Recipients[0].State == owner.Acknowledged {
			t.Error("acknowledged while the earlier consent's handler fails")
		}
		l.failFor.Store(nil)
		time.Sleep(10 * time.Minute) // for the backoff
		l.wantHandled(revoke.RecordGone, first)
		l.AwaitAcknowledged(pending.ID)
	})
}

func TestARenewalThatLostARaceDoesNotEndTheLineThoughItIsHeardOfFirst(t *testing.T) {
	for n, more := int64(1), true; more && !t.Failed(); n++ {
		withLine(t, func(t *testing.T, l *lineTest) {
			first := l.AskAndGrant(l.Request()).ID
			one, other := l.Ask(l.Request().Replaces(first)), l.Ask(l.Request().Replaces(first))
			l.Must(l.Client.Close())
			var otherErr error
			granting, happened := l.interruptedOwner(n, func() {
				l.loseMail.Store(true)
				defer l.loseMail.Store(false)
				_, otherErr = l.Owner.Grant(t.Context(), other.ID, other.Terms)
			})
			_, _ = granting.Grant(t.Context(), one.ID, one.Terms)
			if more = happened() && otherErr == nil; !more {
				return
			}
			l.restart()
			time.Sleep(10 * time.Second)
			l.Must(l.Check())
			if slices.ContainsFunc(l.handled, func(call string) bool { return !strings.HasPrefix(call, one.ID) }) {
				t.Errorf("after request %d, the handler ran for %q, and only %s lost", n, l.handled, one.ID)
			}
		})
	}
}
