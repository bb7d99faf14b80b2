package flight_test

import (
	"context"
	"errors"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/solid-dco/dco/internal/async/flight"
)

// newCountingCache returns a cache whose loads take a second and yield 1, 2, 3...
func newCountingCache(size int) (*flight.Cache[int32], *atomic.Int32) {
	loads := new(atomic.Int32)
	return flight.NewCache(size, time.Minute, time.Now, func(ctx context.Context, key string) (int32, error) {
		n := loads.Add(1)
		select {
		case <-time.After(time.Second):
		case <-ctx.Done():
			return 0, ctx.Err()
		}
		if key == "bad" {
			return 0, errors.New("bad")
		}
		return n, nil
	}), loads
}

func wantValue(t *testing.T, c *flight.Cache[int32], key string, n int32) {
	t.Helper()
	if got, err := c.Get(t.Context(), key); got != n || err != nil {
		t.Errorf("Get(%q) = %d, %v; want %d", key, got, err, n)
	}
}

func TestOneCallersCancellationDoesNotFailTheRest(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c, _ := newCountingCache(10)
		ctx, cancel := context.WithCancel(t.Context())
		var wg sync.WaitGroup
		wg.Go(func() {
			if _, err := c.Get(ctx, "k"); !errors.Is(err, context.Canceled) {
				t.Errorf("the first caller got %v", err)
			}
		})
		synctest.Wait()
		for range 200 {
			wg.Go(func() { wantValue(t, c, "k", 1) })
		}
		synctest.Wait()
		cancel()
		wg.Wait()
	})
}

func TestACallEndsWithItsLastCaller(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var g flight.Group[int]
		var ended atomic.Bool
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		_, err := g.Do(ctx, "k", func(ctx context.Context) (int, error) {
			<-ctx.Done()
			ended.Store(true)
			return 0, ctx.Err()
		})
		n, _ := g.Do(t.Context(), "k", func(context.Context) (int, error) { return 2, nil })
		synctest.Wait()
		if !errors.Is(err, context.DeadlineExceeded) || !ended.Load() || n != 2 {
			t.Errorf("error %v, ended %t, next result %d", err, ended.Load(), n)
		}
	})
}

func TestAgeIsCountedFromWhenTheLoadBegan(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c, _ := newCountingCache(10)
		wantValue(t, c, "k", 1)
		time.Sleep(59*time.Second - 1)
		wantValue(t, c, "k", 1)
		time.Sleep(time.Nanosecond)
		wantValue(t, c, "k", 2)
	})
}

func TestSettingTheClockBackExtendsNothing(t *testing.T) {
	now, loads := time.Unix(1e9, 0), int32(0)
	c := flight.NewCache(1, time.Minute, func() time.Time { return now }, func(context.Context, string) (int32, error) {
		loads++
		return loads, nil
	})
	wantValue(t, c, "k", 1)
	now = now.Add(-time.Hour)
	wantValue(t, c, "k", 2)
}

func TestErrorsAreNotKept(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c, loads := newCountingCache(10)
		for i := range int32(2) {
			if _, err := c.Get(t.Context(), "bad"); err == nil || loads.Load() != i+1 {
				t.Errorf("%v after %d loads", err, loads.Load())
			}
		}
	})
}

func TestAFullCacheDropsItsOldest(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c, _ := newCountingCache(3)
		for i := range int32(4) {
			wantValue(t, c, strconv.Itoa(int(i)), i+1)
		}
		wantValue(t, c, "1", 2)
		wantValue(t, c, "0", 5)
	})
}

func TestForgetDiscardsALoadUnderWay(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c, _ := newCountingCache(10)
		var wg sync.WaitGroup
		wg.Go(func() { wantValue(t, c, "k", 1) })
		synctest.Wait()
		c.Forget("k")
		wg.Wait()
		wantValue(t, c, "k", 2)
	})
}

func TestGetSinceDoesNotReturnAnEarlierLoad(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c, _ := newCountingCache(10)
		var wg sync.WaitGroup
		wg.Go(func() { wantValue(t, c, "k", 1) })
		synctest.Wait()
		mark := c.Mark()
		for range 20 {
			wg.Go(func() {
				if n, recent, err := c.GetSince(t.Context(), "k", mark); n != 2 || !recent || err != nil {
					t.Errorf("GetSince = %d, %t, %v", n, recent, err)
				}
			})
		}
		wg.Wait()
	})
}

func TestReloadsAreRateLimited(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c, loads := newCountingCache(10)
		wantValue(t, c, "k", 1)
		for i := range 100 {
			if _, recent, err := c.GetSince(t.Context(), "k", c.Mark()); recent != (i < 8) || err != nil {
				t.Fatalf("reload %d: recent %t, %v", i, recent, err)
			}
		}
		time.Sleep(2 * time.Second)
		if _, recent, _ := c.GetSince(t.Context(), "k", c.Mark()); !recent || loads.Load() != 10 {
			t.Errorf("in the next window: recent %t after %d loads", recent, loads.Load())
		}
	})
}
