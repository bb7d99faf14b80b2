package watch

import (
	"context"
	"errors"
	"math"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/solid-dco/dco/internal/protocol/recordstatus"
)

func TestStatusIsFreshForMaxStaleFromTheStartOfTheRead(t *testing.T) {
	inFakeTime(t, Options{}, func(_ *testing.T, e *env) {
		const delay = 10 * time.Second
		c := e.grant()
		e.interceptReads(replyLate(delay))
		e.must(e.read(c))
		time.Sleep(maxStale - delay)
		e.wantFresh(c, true)
		time.Sleep(time.Nanosecond)
		e.wantFresh(c, false)
	})
}

func TestReplyThatTakesLongerThanMaxStaleIsNeverFresh(t *testing.T) {
	inFakeTime(t, Options{MaxStale: 5 * time.Second}, func(_ *testing.T, e *env) {
		c := e.grant()
		e.interceptReads(replyLate(6 * time.Second))
		e.must(e.read(c))
		e.wantFresh(c, false)
	})
}

// A time.Time cannot be given two clock readings that disagree, so this test
// moves one of the consent's two stamps instead.
func TestEitherClockAloneMakesAStatusStale(t *testing.T) {
	for name, shift := range map[string]struct{ monotonic, wall time.Duration }{
		"a suspend stopped the monotonic clock":          {wall: -maxStale - 1},
		"the wall clock was set back to the read":        {monotonic: -maxStale - 1},
		"the wall clock was set back to before the read": {wall: 1},
	} {
		t.Run(name, func(t *testing.T) {
			inFakeTime(t, Options{}, func(_ *testing.T, e *env) {
				c := e.grant()
				e.must(e.read(c))
				e.wantFresh(c, true)
				c.activeAtMonotonic.Add(int64(shift.monotonic))
				c.activeAtWall.Add(int64(shift.wall))
				e.wantFresh(c, false)
			})
		})
	}
}

func TestUnreadConsentIsStaleWhateverTheClockAndMaxStale(t *testing.T) {
	inFakeTime(t, Options{MaxStale: math.MaxInt64}, func(t *testing.T, e *env) {
		c := e.grant()
		for _, now := range []time.Time{e.now(), e.now().Add(time.Hour), e.now().Add(-time.Hour), time.Unix(-1, 0), {}} {
			if e.IsFresh(c, now) {
				t.Errorf("a consent that was never read is fresh at %v", now)
			}
		}
	})
}

func TestOnlyTheFirstEndingCounts(t *testing.T) {
	inFakeTime(t, Options{}, func(t *testing.T, e *env) {
		reported, marked := e.grant(), e.grant()
		first := Ending{Cause: recordstatus.Withdrawn, At: e.now()}
		e.End(reported, first)
		e.MarkEnded(marked, first)
		for _, c := range []*Consent{reported, marked} {
			e.End(c, Ending{Cause: recordstatus.Expired})
			e.MarkEnded(c, Ending{Cause: recordstatus.RecordGone})
			if diff := cmp.Diff(&first, c.Ending()); diff != "" {
				t.Errorf("the ending of %s (-want +got):\n%s", c.ID, diff)
			}
		}
		e.wantEnded("CR-1 withdrawn")
	})
}

func TestStatsCountTheConsentsThatHaveNotEnded(t *testing.T) {
	inFakeTime(t, Options{}, func(t *testing.T, e *env) {
		fresh, unreachable, withdrawn := e.grant(), e.grant(), e.grant()
		e.must(e.read(fresh))
		e.withdraw(withdrawn)
		_ = e.read(withdrawn)
		e.server.SetOffline(true)
		_ = e.read(unreachable)
		time.Sleep(7 * time.Second)
		want := Stats{Watched: 2, Stale: 1, Oldest: 7 * time.Second, Reads: 3, Failures: 1}
		if diff := cmp.Diff(want, e.Stats()); diff != "" {
			t.Errorf("-want +got:\n%s", diff)
		}
	})
}

func TestCloseForgetsEveryStatusAndStopsAllRequests(t *testing.T) {
	inFakeTime(t, Options{AlwaysOpenChannels: true}, func(t *testing.T, e *env) {
		c := e.grant()
		e.Start()
		synctest.Wait()
		e.wantFresh(c, true)
		reads := e.interceptReads(replyLate(time.Second))
		underWay, queued := e.startRead(t.Context(), c, true), e.startRead(t.Context(), c, true)

		e.Close()
		e.Close()
		e.wantFresh(c, false)
		e.wantUnknown(<-underWay)
		e.wantUnknown(<-queued)
		if err := e.read(c); !errors.Is(err, ErrClosed) {
			t.Errorf("a read after Close gives %v, want ErrClosed", err)
		}
		e.Go(func(context.Context) { t.Error("a task started after Close") })
		reads.Store(0)
		time.Sleep(time.Hour)
		if state := e.State(); reads.Load() != 0 || e.server.Sockets() != 0 || state.Push || state.Sockets != 0 {
			t.Errorf("after Close there are %d reads and %d sockets, and the state is %+v", reads.Load(), e.server.Sockets(), state)
		}
		e.wantEnded()
	})
}

func TestCloseWaitsForARunningCallbackAndStartsNoOther(t *testing.T) {
	inFakeTime(t, Options{}, func(t *testing.T, e *env) {
		var started, returned atomic.Int64
		for _, id := range []string{"a", "b", "c", "d", "e", "f"} { // more than one lane runs at once
			e.Handlers.Add(id, "lane", func(ctx context.Context) error {
				started.Add(1)
				<-ctx.Done()
				time.Sleep(time.Second)
				returned.Add(1)
				return nil
			})
		}
		e.Go(func(ctx context.Context) { // a task that stops more slowly than the callbacks
			<-ctx.Done()
			time.Sleep(time.Minute)
		})
		synctest.Wait()
		running := started.Load()
		e.Close()
		if running == 6 || started.Load() != running || returned.Load() != running {
			t.Errorf("%d callbacks were running at Close; in all, %d started and %d returned", running, started.Load(), returned.Load())
		}
	})
}
