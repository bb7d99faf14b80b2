package async

import (
	"context"
	"math/rand/v2"
	"time"
)

// Backoff returns how long to wait after a number of failures in a row. The
// wait starts at first, doubles up to longest, and is shortened by [Jitter].
func Backoff(first, longest time.Duration, failures int) time.Duration {
	d := first
	for ; failures > 1 && d < longest; failures-- {
		d *= 2
	}
	return Jitter(min(d, longest))
}

// Jitter shortens d by up to a quarter at random, so that callers who failed
// together do not retry together.
func Jitter(d time.Duration) time.Duration { return d - rand.N(max(d, 0)/4+1) }

// Sleep waits for d, or returns the context's error as soon as it ends.
func Sleep(ctx context.Context, d time.Duration) error {
	timer := time.NewTimer(d)
	defer timer.Stop()
	select {
	case <-timer.C:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}
