package recordstatus_test

import (
	"math"
	"testing"
	"time"

	"github.com/solid-dco/dco/internal/protocol/recordstatus"
)

func TestStatusIsFreshOnlyIfBothClocksAgree(t *testing.T) {
	const maxStale = 30 * time.Second
	for _, tc := range []struct {
		name            string
		monotonic, wall time.Duration
		want            bool
	}{
		{"just read", 0, 0, true},
		{"exactly maxStale old", maxStale, maxStale, true},
		{"too old by the monotonic clock", maxStale + 1, 0, false},
		{"too old by the wall clock", 0, maxStale + 1, false},
		{"negative by the monotonic clock", -1, 0, false},
		{"negative by the wall clock", 0, -1, false},
		{"the smallest ages", math.MinInt64, math.MinInt64, false},
		{"the largest ages", math.MaxInt64, math.MaxInt64, false},
	} {
		if got := recordstatus.IsFresh(tc.monotonic, tc.wall, maxStale); got != tc.want {
			t.Errorf("%s: IsFresh = %v, want %v", tc.name, got, tc.want)
		}
	}
}
