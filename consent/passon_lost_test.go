package consent_test

import (
	"testing"
	"time"

	"github.com/solid-dco/dco/revoke"
)

func TestADelegateThatABackupHasLostIsAdmittedAgain(t *testing.T) {
	for name, wasAdmitted := range map[string]bool{"after its admission": true, "before its admission": false} {
		t.Run(name, func(t *testing.T) {
			withLab(t, func(t *testing.T, l *labTest) {
				lab, restore := l.startLab(), l.Fake.Backup(l.Alice.Storage)
				id := l.passOn()
				if wasAdmitted {
					l.Reconcile()
					l.Must(lab.CheckNow(t.Context(), l.Use))
				}
				restore()
				time.Sleep(10 * time.Minute)
				l.Reconcile()
				l.Must(lab.CheckNow(t.Context(), l.Use))

				l.Withdraw(l.parent.ID)
				if c := l.AwaitAcknowledged(l.parent.ID); len(c.Recipients) != 2 {
					t.Errorf("the person sees %+v", c.Recipients)
				}
				l.Must(l.labHandled.Are(revoke.Withdrawn, id))
			})
		})
	}
}

func TestADelegateRemindsASubjectWhoIsAwayLessAndLessOften(t *testing.T) {
	withLab(t, func(t *testing.T, l *labTest) {
		l.startLab()
		l.passOn()
		time.Sleep(8 * time.Hour)
		if n := l.Alice.CountDocuments("inbox/"); n < 4 || n > 10 {
			t.Errorf("the inbox has %d chains after 8 hours, want 4 to 10", n)
		}
	})
}
