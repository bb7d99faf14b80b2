package watch

import (
	"net/http"
	"testing"
	"testing/synctest"
	"time"

	"github.com/solid-dco/dco/vocab"
)

func TestConsentExpiresAtTheEarlierOfItsEndTimesEvenInAnOutage(t *testing.T) {
	for name, tc := range map[string]struct{ receiptEnd, recordEnd, want time.Duration }{
		"the record ends sooner": {2 * time.Minute, time.Minute, time.Minute},
		"the record ends later":  {time.Minute, 2 * time.Minute, time.Minute},
		"only the record ends":   {0, time.Minute, time.Minute},
		"only the receipt ends":  {time.Minute, 0, time.Minute},
	} {
		t.Run(name, func(t *testing.T) {
			inFakeTime(t, Options{NoPush: true}, func(t *testing.T, e *env) {
				start := e.now()
				endAfter := func(d time.Duration) time.Time {
					if d == 0 {
						return time.Time{}
					}
					return start.Add(d)
				}
				receipt := e.newReceipt()
				receipt.Terms.End = endAfter(tc.receiptEnd)
				c := e.grantReceipt(receipt)
				e.writeRecord(c, func(r *vocab.Record) { r.Terms.End = endAfter(tc.recordEnd) })
				e.must(e.read(c))
				e.server.SetOffline(true)
				e.Start()

				time.Sleep(tc.want)
				e.wantEnded()
				time.Sleep(time.Second)
				e.wantEnded("CR-1 expired")
				if end := c.Ending(); end == nil || !end.At.Equal(start.Add(tc.want)) {
					t.Errorf("the ending is %+v, want it at %v", end, start.Add(tc.want))
				}
			})
		})
	}
}

func TestConsentStaysFreshWhileInUseAndNoLonger(t *testing.T) {
	inFakeTime(t, Options{NoPush: true, PollInterval: 1000 * time.Hour}, func(_ *testing.T, e *env) {
		c := e.grant()
		e.must(e.read(c))
		e.interceptReads(replyLate(time.Second))
		e.Start()
		for range 300 {
			c.MarkUsed()
			time.Sleep(time.Second)
			e.wantFresh(c, true)
		}
		time.Sleep((inUseFactor+1)*maxStale + time.Second)
		e.wantFresh(c, false)
	})
}

func TestPollingFindsAWithdrawalWithinPollInterval(t *testing.T) {
	for name, setBack := range map[string]time.Duration{"steady clock": 0, "clock set back": 24 * time.Hour} {
		t.Run(name, func(t *testing.T) {
			inFakeTime(t, Options{NoPush: true}, func(t *testing.T, e *env) {
				c := e.grant()
				e.must(e.read(c))
				e.clockOffset.Add(-int64(setBack))
				e.Start()
				e.withdraw(c)
				time.Sleep(pollInterval + time.Second)
				e.wantEnded("CR-1 withdrawn")

				reads := e.interceptReads(replyNormally)
				time.Sleep(3 * pollInterval) // the first recheck comes later
				if reads.Load() != 0 || e.server.Sockets() != 0 {
					t.Errorf("there are %d reads after the ending, and %d sockets despite NoPush", reads.Load(), e.server.Sockets())
				}
			})
		})
	}
}

func TestPollsKeepToMaxPollRateAndReachEveryConsent(t *testing.T) {
	inFakeTime(t, Options{NoPush: true, PollInterval: time.Second, MaxPollRate: 1}, func(t *testing.T, e *env) {
		for range 10 {
			e.grant()
		}
		polled := make(chan string, 1000)
		reads := e.interceptReads(func(w http.ResponseWriter, r *http.Request, next http.Handler) {
			polled <- r.URL.Path
			next.ServeHTTP(w, r)
		})
		e.Start()
		time.Sleep(30 * time.Second)
		synctest.Wait()
		records := map[string]bool{}
		for range len(polled) {
			records[<-polled] = true
		}
		if reads.Load() > 30 || len(records) != 10 {
			t.Errorf("30 seconds had %d polls, of %d of the 10 records", reads.Load(), len(records))
		}
	})
}

func TestAnotherReplicasConsentIsReadOnlyWhenUsed(t *testing.T) {
	inFakeTime(t, Options{NoPush: true, ShouldPoll: func(string) bool { return false }}, func(_ *testing.T, e *env) {
		c := e.grant()
		e.withdraw(c)
		e.Start()
		time.Sleep(10 * pollInterval)
		e.wantEnded()
		c.MarkUsed()
		e.SweepSoon()
		e.wantEnded("CR-1 withdrawn")
	})
}
