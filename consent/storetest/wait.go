package storetest

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/solid-dco/dco/consent"
)

// shortWait is how long a check waits to see that something does not happen.
const shortWait = 50 * time.Millisecond

// checkWaitWakes checks that Wait returns for a write, whether that comes after the
// call of Wait, at the same time or before it.
func checkWaitWakes(ctx context.Context, s *storeUnderTest) error {
	var last int64
	for _, delay := range []time.Duration{shortWait, 0, 0, 0, time.Millisecond, shortWait} {
		waiting, stop := context.WithCancel(ctx)
		var waiters sync.WaitGroup
		waitErrs := make([]error, 4)
		for i := range waitErrs {
			waiters.Go(func() { waitErrs[i] = expectWaitReturns(waiting, s.replica(i), last) })
		}
		time.Sleep(delay)
		e, err := setValue(ctx, s.a, "k", "v")
		if err != nil {
			stop()
		}
		waiters.Wait()
		stop()
		if err := errors.Join(err, cmp.Or(waitErrs...)); err != nil {
			return err
		}
		if err := expectWaitReturns(ctx, s.b, last); err != nil {
			return err
		}
		last = e.Revision
	}
	return nil
}

// expectWaitReturns checks that Wait returns, and that Scan then finds an entry
// above after.
func expectWaitReturns(ctx context.Context, store consent.Store, after int64) error {
	if err := store.Wait(ctx, after); err != nil {
		return fmt.Errorf("waiting for a revision above %d, which was written: %w", after, err)
	}
	list, err := scanAll(ctx, store, after)
	if err == nil && len(list) == 0 {
		err = fmt.Errorf("waiting for a revision above %d ended before Scan had one", after)
	}
	return err
}

func checkWaitBlocks(ctx context.Context, s *storeUnderTest) error {
	if err := expectWaitBlocks(ctx, s.b, 0); err != nil {
		return err
	}
	e, err := setValue(ctx, s.a, "k", "v")
	if err != nil {
		return err
	}
	_ = s.a.Put(ctx, consent.Entry{Key: "k"}) // this conflicts, so it must not wake anyone
	return expectWaitBlocks(ctx, s.b, e.Revision)
}

// expectWaitBlocks checks that Wait does not return until its context ends.
func expectWaitBlocks(ctx context.Context, store consent.Store, after int64) error {
	ctx, cancel := context.WithTimeout(ctx, shortWait)
	defer cancel()
	if err := store.Wait(ctx, after); !errors.Is(err, context.DeadlineExceeded) {
		return fmt.Errorf("waiting for a revision above %d, with none: got %s, want the context's error", after, formatError(err))
	}
	return nil
}
