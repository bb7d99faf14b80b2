package watch

import (
	"errors"
	"testing"
	"testing/synctest"
	"time"

	"github.com/solid-dco/dco/internal/protocol/recordstatus"
	"github.com/solid-dco/dco/vocab"
)

func TestWithdrawnRecordIsReadSeldomAndThenNoMore(t *testing.T) {
	inFakeTime(t, Options{NoPush: true}, func(t *testing.T, e *env) {
		withdrawn, expired := e.grant(), e.grant()
		e.withdraw(withdrawn)
		e.wantDenial(e.read(withdrawn), vocab.ReasonWithdrawn)
		e.End(expired, Ending{Cause: recordstatus.Expired, At: e.now()})
		reads := e.interceptReads(replyNormally)
		for range 40 * 24 * 6 {
			e.sweep(e.now())
			time.Sleep(10 * time.Minute)
		}
		synctest.Wait()
		if n := reads.Load(); n < 30 || n > 40 || len(e.rechecks) != 0 {
			t.Errorf("there were %d reads in 40 days, and %d rechecks are left", n, len(e.rechecks))
		}
	})
}

func TestFailingMessageIsTriedSeldomAndGivenUpAfterAWeek(t *testing.T) {
	inFakeTime(t, Options{}, func(t *testing.T, e *env) {
		var attempts Attempts
		began, sent := time.Now(), 0
		send := func() error {
			sent++
			return errors.New("there is no such account")
		}
		for e.Attempt(t.Context(), "CR-1", &attempts, send) != nil && sent < 1000 {
			time.Sleep(5 * time.Minute)
		}
		if days := time.Since(began).Hours() / 24; days < 7 || days > 8 || sent > 70 {
			t.Errorf("it was given up after %.1f days and %d attempts", days, sent)
		}
	})
}

func TestForgetStatusOutdatesAReadUnderWay(t *testing.T) {
	inFakeTime(t, Options{}, func(t *testing.T, e *env) {
		c := e.grant()
		e.interceptReads(replyLate(time.Second))
		result := e.startRead(t.Context(), c, false)
		e.ForgetStatus(c)
		e.must(<-result)
		e.wantFresh(c, false)
		e.must(e.read(c))
		e.wantFresh(c, true)
	})
}
