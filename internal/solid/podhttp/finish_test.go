package podhttp

import (
	"context"
	"testing"
	"testing/synctest"
	"time"
)

func TestAWriteOutlivesItsCallerForAWhile(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		caller, giveUp := context.WithCancel(t.Context())
		write, done := LetFinish(caller)
		defer done()
		giveUp()
		began := time.Now()
		<-write.Done()
		if took := time.Since(began); took != finishGrace {
			t.Errorf("the write was cut off after %v", took)
		}
		if next, _ := LetFinish(caller); next.Err() == nil {
			t.Error("a further write may begin")
		}
	})
}
