package async

import (
	"context"
	"errors"
	"math"
	"testing"
	"testing/synctest"
	"time"
)

func TestBackoffDoublesUpToItsLongestWait(t *testing.T) {
	for failures, want := range map[int]time.Duration{
		0: time.Second, 1: time.Second, 2: 2 * time.Second, 3: 4 * time.Second, 6: 32 * time.Second,
		7: time.Minute, math.MaxInt: time.Minute,
	} {
		for range 100 {
			if got := Backoff(time.Second, time.Minute, failures); got < want*3/4 || got > want {
				t.Fatalf("after %d failures the wait is %v, want up to a quarter under %v", failures, got, want)
			}
		}
	}
	if got := Backoff(time.Hour, time.Minute, 1); got > time.Minute {
		t.Errorf("the first wait of %v is over the longest", got)
	}
}

func TestJitterSpreadsOverTheLastQuarter(t *testing.T) {
	least, most := time.Duration(math.MaxInt64), time.Duration(0)
	for range 1000 {
		d := Jitter(16)
		least, most = min(least, d), max(most, d)
	}
	if least != 12 || most != 16 {
		t.Errorf("Jitter(16ns) ranges from %v to %v, want 12ns to 16ns", least, most)
	}
}

func TestJitterLeavesTinyAndNegativeWaitsAlone(t *testing.T) {
	for _, d := range []time.Duration{-time.Second, 0, 3} {
		if got := Jitter(d); got != d {
			t.Errorf("Jitter(%v) = %v", d, got)
		}
	}
}

func TestSleepEndsWithItsDurationOrItsContext(t *testing.T) {
	for _, tc := range []struct {
		sleep, want time.Duration
		wantErr     error
	}{
		{time.Second, time.Second, nil},
		{time.Hour, time.Minute, context.DeadlineExceeded},
	} {
		synctest.Test(t, func(t *testing.T) {
			ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
			defer cancel()
			start := time.Now()
			err := Sleep(ctx, tc.sleep)
			if !errors.Is(err, tc.wantErr) || time.Since(start) != tc.want {
				t.Errorf("Sleep(%v) = %v after %v", tc.sleep, err, time.Since(start))
			}
		})
	}
}
