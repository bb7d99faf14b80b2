package jobs

import (
	"context"
	"errors"
	"log/slog"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"
)

func TestStuckLaneHoldsUpNoOther(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p, release := NewPool(4, 2), make(chan struct{})
		var stuck, done atomic.Int64
		for range 10 {
			p.Go("slow", false, func() { stuck.Add(1); <-release })
			p.Go("quick", false, func() { done.Add(1) })
		}
		synctest.Wait()
		if stuck.Load() != 2 || done.Load() != 10 {
			t.Errorf("%d slow jobs run and %d quick ones are done, want 2 and 10", stuck.Load(), done.Load())
		}
		for _, lane := range []string{"a", "b", "c"} {
			p.Go(lane, false, func() { stuck.Add(1); <-release })
		}
		synctest.Wait()
		if stuck.Load() != 4 {
			t.Errorf("%d jobs run at once, want 4", stuck.Load())
		}
		close(release)
		synctest.Wait()
		if stuck.Load() != 13 || len(p.lanes) != 0 {
			t.Errorf("%d of 13 ran, and %d lanes are left", stuck.Load(), len(p.lanes))
		}
		p.Close()
	})
}

func TestUrgentJobGoesFirst(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p, release := NewPool(1, 1), make(chan struct{})
		var order strings.Builder
		p.Go("", false, func() { <-release })
		synctest.Wait()
		p.Go("", false, func() { order.WriteString("poll ") })
		p.Go("", true, func() { order.WriteString("hint ") })
		close(release)
		synctest.Wait()
		p.Close()
		if order.String() != "hint poll " {
			t.Errorf("the order was %q", order.String())
		}
	})
}

func TestFailingJobBacksOffUntilItIsAddedAgain(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		jobs := NewQueue(t.Context(), time.Minute, slog.New(slog.DiscardHandler))
		defer jobs.Close()
		var tries atomic.Int64
		jobs.Add("job", "", func(context.Context) error {
			tries.Add(1)
			return errors.New("no")
		})
		time.Sleep(time.Hour)
		if tries.Load() < 60 || tries.Load() > 92 {
			t.Errorf("an hour had %d tries, want about one a minute", tries.Load())
		}
		tries.Store(0)
		jobs.Add("job", "", func(context.Context) error {
			tries.Add(100)
			return nil
		})
		synctest.Wait()
		if tries.Load() < 100 || len(jobs.jobs) != 0 {
			t.Error("the new function did not run at once")
		}
	})
}

func TestSlowSeriesTakesOnePlaceInItsLane(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		q, release := NewQueue(t.Context(), time.Second, slog.New(slog.DiscardHandler)), make(chan struct{})
		defer q.Close()
		var slow, quick atomic.Int64
		for _, name := range strings.Split("abcdefgh", "") {
			q.AddInSeries("slow "+name, "host", "slow", func(context.Context) error { slow.Add(1); <-release; return nil })
			q.AddInSeries("quick "+name, "host", "quick", func(context.Context) error { quick.Add(1); return nil })
		}
		synctest.Wait()
		if slow.Load() != 1 || quick.Load() != 8 {
			t.Errorf("%d slow jobs run and %d quick ones are done, want 1 and 8", slow.Load(), quick.Load())
		}
		close(release)
		synctest.Wait()
		if slow.Load() != 8 || len(q.series) != 0 {
			t.Errorf("%d of 8 ran, and %d series are left", slow.Load(), len(q.series))
		}
	})
}
