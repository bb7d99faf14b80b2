package async

import (
	"context"
	"errors"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/google/go-cmp/cmp"
)

func TestWaitersGetAMutexOneAtATimeInOrder(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var m Mutex
		var order []int
		var waiters sync.WaitGroup
		start := time.Now()
		for i := range 5 {
			waiters.Go(func() {
				if err := m.Lock(t.Context()); err != nil {
					t.Error(err)
					return
				}
				defer m.Unlock()
				order = append(order, i)
				time.Sleep(time.Second)
			})
			synctest.Wait()
		}
		waiters.Wait()
		if diff := cmp.Diff([]int{0, 1, 2, 3, 4}, order); diff != "" {
			t.Errorf("(-want +got):\n%s", diff)
		}
		if took := time.Since(start); took != 5*time.Second {
			t.Errorf("five holders of a second each took %v", took)
		}
	})
}

func TestAWaiterThatGivesUpDoesNotHoldTheMutex(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var m Mutex
		if err := m.Lock(t.Context()); err != nil {
			t.Fatal(err)
		}
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		if err := m.Lock(ctx); !errors.Is(err, context.DeadlineExceeded) {
			t.Fatalf("locking a held mutex gives %v", err)
		}
		m.Unlock()
		for range 100 { // a select alone would pick the free lock half the time
			if err := m.Lock(ctx); !errors.Is(err, context.DeadlineExceeded) {
				t.Fatalf("locking a free mutex with an ended context gives %v", err)
			}
		}
		if err := m.Lock(t.Context()); err != nil {
			t.Error(err)
		}
	})
}

func TestAKeyedMutexSerialisesEachKeySeparately(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var k KeyedMutex
		var holders sync.WaitGroup
		start := time.Now()
		for _, key := range []string{"a", "b", "a", "b", "a"} {
			holders.Go(func() {
				unlock, err := k.Lock(t.Context(), key)
				if err != nil {
					t.Error(err)
					return
				}
				defer unlock()
				time.Sleep(time.Second)
			})
		}
		holders.Wait()
		if took := time.Since(start); took != 3*time.Second {
			t.Errorf("took %v, want a second for each holder of key a", took)
		}
		if len(k.locks) != 0 {
			t.Errorf("%d unused locks are kept", len(k.locks))
		}
	})
}

func TestAWaiterThatGivesUpLeavesTheKeyLocked(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var k KeyedMutex
		unlock, err := k.Lock(t.Context(), "a")
		if err != nil {
			t.Fatal(err)
		}
		for waiter := range 2 {
			ctx, cancel := context.WithTimeout(t.Context(), time.Second)
			_, err := k.Lock(ctx, "a")
			cancel()
			if !errors.Is(err, context.DeadlineExceeded) {
				t.Fatalf("waiter %d got %v", waiter, err)
			}
		}
		unlock()
		if len(k.locks) != 0 {
			t.Errorf("%d unused locks are kept", len(k.locks))
		}
	})
}
