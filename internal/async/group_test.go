package async

import (
	"context"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"
)

func TestCloseCancelsTasksAndWaitsForThem(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g := NewGroup()
		var finished atomic.Int32
		for range 3 {
			g.Go(func(ctx context.Context) {
				<-ctx.Done()
				time.Sleep(time.Second)
				finished.Add(1)
			})
		}
		time.Sleep(time.Hour)
		if finished.Load() != 0 || g.Context().Err() != nil {
			t.Fatal("the tasks were cancelled before Close")
		}
		g.Close()
		if finished.Load() != 3 || g.Context().Err() == nil {
			t.Errorf("after Close, %d of 3 tasks have finished and the context's error is %v", finished.Load(), g.Context().Err())
		}
		g.Close()
	})
}

func TestAClosedGroupStartsNoTask(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g := NewGroup()
		// Close is waiting for this task when it calls Go, which must not deadlock.
		g.Go(func(ctx context.Context) {
			<-ctx.Done()
			if g.Go(func(context.Context) { t.Error("a task started during Close") }) {
				t.Error("Go reported true during Close")
			}
		})
		g.Close()
		if g.Go(func(context.Context) { t.Error("a task started after Close") }) {
			t.Error("Go reported true after Close")
		}
	})
}

func TestCloseWaitsForEveryTaskThatGoAccepted(t *testing.T) {
	for range 100 {
		g := NewGroup()
		var accepted, finished atomic.Int32
		var callers sync.WaitGroup
		for range 8 {
			callers.Go(func() {
				if g.Go(func(context.Context) { finished.Add(1) }) {
					accepted.Add(1)
				}
			})
		}
		g.Close()
		finishedAtClose := finished.Load()
		callers.Wait()
		if accepted.Load() != finishedAtClose {
			t.Fatalf("Go accepted %d tasks, and Close waited for %d", accepted.Load(), finishedAtClose)
		}
	}
}
