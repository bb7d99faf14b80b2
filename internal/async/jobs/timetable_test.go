package jobs

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"runtime"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/google/go-cmp/cmp"
)

// A runningTimetable has two workers and a clock that can jump, and notes each run.
type runningTimetable struct {
	*Timetable[string]
	t     *testing.T
	start time.Time
	jump  atomic.Int64

	mu   sync.Mutex
	runs []string
}

func startTimetable(t *testing.T, job func(key string) (time.Time, error)) *runningTimetable {
	r := &runningTimetable{t: t, start: time.Now()}
	now := func() time.Time { return time.Now().Add(time.Duration(r.jump.Load())) }
	options := TimetableOptions{Now: now, Workers: 2, MaxBackoff: time.Minute, Log: slog.New(slog.DiscardHandler)}
	r.Timetable = NewTimetable(options, func(_ context.Context, key string) (time.Time, error) {
		r.mu.Lock()
		r.runs = append(r.runs, fmt.Sprint(key, " at ", time.Since(r.start).Truncate(time.Second)))
		r.mu.Unlock()
		return job(key)
	})
	go r.Run(t.Context())
	return r
}

func (r *runningTimetable) after(d time.Duration) time.Time { return r.start.Add(d) }

// wantRuns waits an hour, and then wants those runs and no key left.
func (r *runningTimetable) wantRuns(want ...string) {
	r.t.Helper()
	time.Sleep(time.Hour)
	synctest.Wait()
	if diff := cmp.Diff(want, r.runs); diff != "" {
		r.t.Errorf("(-want +got):\n%s", diff)
	}
	if len(r.slots) > 0 {
		r.t.Errorf("%d keys are left", len(r.slots))
	}
}

func TestTimetableRunsEachKeyAtItsLatestTime(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		again := time.Now().Add(9 * time.Second)
		r := startTimetable(t, func(key string) (next time.Time, _ error) {
			if key == "twice" && time.Now().Before(again) {
				next = again
			}
			return next, nil
		})
		for _, key := range []string{"later", "sooner", "removed", "twice"} {
			r.Set(key, r.after(5*time.Second))
		}
		r.Set("later", r.after(time.Minute))
		r.Set("sooner", r.after(time.Second))
		r.Set("removed", time.Time{})
		r.wantRuns("sooner at 1s", "twice at 5s", "twice at 9s", "later at 1m0s")
	})
}

func TestTimetableFollowsAClockThatJumps(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := startTimetable(t, func(string) (time.Time, error) { return time.Time{}, nil })
		r.Set("a", r.after(1000*time.Hour))
		synctest.Wait()
		r.jump.Store(int64(1000 * time.Hour))
		r.wantRuns("a at 1s")
	})
}

func TestTimetableLimitsItsWorkersAndKeepsATimeSetDuringARun(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := startTimetable(t, func(string) (time.Time, error) {
			time.Sleep(time.Minute)
			return time.Time{}, nil
		})
		for i, key := range []string{"a", "b", "c"} {
			r.Set(key, r.after(time.Duration(i)*time.Second))
		}
		time.Sleep(10 * time.Second)
		r.Set("a", r.after(20*time.Second))
		r.wantRuns("a at 0s", "b at 1s", "c at 1m0s", "a at 1m1s")
	})
}

func TestTimetableRetriesFailuresWithoutHoldingAWorker(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var failures, good atomic.Int64
		r := startTimetable(t, func(key string) (time.Time, error) {
			if key == "good" {
				good.Add(1)
				return time.Time{}, nil
			}
			if failures.Add(1)%2 == 0 {
				panic("broken")
			}
			return time.Time{}, errors.New("broken")
		})
		for i, key := range []string{"bad", "worse", "good"} {
			r.Set(key, r.after(time.Duration(i)*time.Second))
		}
		time.Sleep(time.Hour)
		if n := failures.Load(); good.Load() != 1 || n < 120 || n > 190 {
			t.Errorf("%d good runs and %d failures, want 1, and about one a minute for each of two keys", good.Load(), n)
		}
		r.Set("bad", time.Time{})
		r.Set("worse", time.Time{})
		synctest.Wait()
		r.runs = nil
		r.wantRuns()
	})
}

func TestParkedJobWaitsForUnparkEvenIfThatCameDuringItsRun(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var runs atomic.Int64
		r := startTimetable(t, func(string) (time.Time, error) {
			time.Sleep(10 * time.Second)
			if runs.Add(1) < 3 {
				return time.Time{}, ErrParked
			}
			return time.Time{}, nil
		})
		r.Set("a", r.start)
		time.Sleep(time.Minute)
		r.Unpark()
		time.Sleep(time.Second)
		r.Unpark()
		r.wantRuns("a at 0s", "a at 1m0s", "a at 1m10s")
	})
}

// BenchmarkTimetable sets a million keys, and has them all fall due at once.
func BenchmarkTimetable(b *testing.B) {
	const n = 1_000_000
	keys := make([]string, n)
	for i := range keys {
		keys[i] = fmt.Sprintf("CR-%026d", i)
	}
	heap := func() float64 {
		runtime.GC()
		var m runtime.MemStats
		runtime.ReadMemStats(&m)
		return float64(m.HeapAlloc)
	}
	for b.Loop() {
		ctx, stop := context.WithCancel(b.Context())
		var runs atomic.Int64
		options := TimetableOptions{Now: time.Now, Workers: 64, Log: slog.New(slog.DiscardHandler)}
		table := NewTimetable(options, func(context.Context, string) (time.Time, error) {
			if runs.Add(1) == n {
				stop()
			}
			return time.Now().Add(time.Hour), nil
		})
		before, start := heap(), time.Now()
		for i, key := range keys {
			table.Set(key, start.Add(-time.Duration(i*7919%n)))
		}
		b.ReportMetric((heap()-before)/n, "heap-B/key")
		table.Run(ctx)
		stop()
	}
}
