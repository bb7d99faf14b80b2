package people

import (
	"testing"
	"time"
)

func TestWhenToReconcileNext(t *testing.T) {
	now := time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC)
	in := func(d time.Duration) time.Time { return now.Add(d) }
	const upkeep = 100 * upkeepSpacing
	for name, c := range map[string]struct {
		before   work
		outcome  outcome
		from, to time.Duration
	}{
		"upkeep, by its cost":  {work{}, outcome{}, upkeep, upkeep * 11 / 10},
		"an expiry, on time":   {work{}, outcome{accessChange: in(time.Minute)}, time.Minute, time.Minute},
		"a retry after an act": {work{Requested: now}, outcome{requested: now, retry: in(time.Minute)}, time.Minute, time.Minute},
		"a retry while idle":   {work{}, outcome{retry: in(time.Minute)}, upkeep, upkeep * 11 / 10},
		"a failure at expiry":  {work{AccessChange: now}, outcome{failed: true, outage: true}, firstRetry / 2, firstRetry},
		"an outage before a known expiry": {
			work{AccessChange: in(time.Minute)}, outcome{failed: true, outage: true}, time.Minute, time.Minute,
		},
		"access that fell due meanwhile": {work{}, outcome{accessChange: now}, firstRetry / 2, firstRetry},
		"access that stays overdue": {
			work{AccessChange: in(-time.Hour), Ended: in(-time.Hour), Failures: 20}, outcome{accessChange: now}, overdueRetry, overdueRetry,
		},
		"an act during the reconcile": {work{Requested: in(time.Second)}, outcome{requested: in(-time.Second)}, time.Second, time.Second},
	} {
		c.outcome.began, c.outcome.ended, c.outcome.requests = now, now, 100
		if got := c.before.after(c.outcome).next().Sub(now); got < c.from || got > c.to {
			t.Errorf("%s: it waits %v, want %v to %v", name, got, c.from, c.to)
		}
	}
}
