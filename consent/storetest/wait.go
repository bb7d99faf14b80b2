package storetest

import (
	"context"
	"errors"
	"fmt"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/solid-dco/dco/consent"
)

// moment is how long something is watched for, to see that it does not happen.
const moment = 50 * time.Millisecond

// waitWakes writes before, while and after the waiters begin.
func waitWakes(ctx context.Context, s *subject) error {
	var last int64
	for _, delay := range []time.Duration{moment, 0, 0, 0, time.Millisecond, moment} {
		waiting, stop := context.WithCancel(ctx)
		var g errgroup.Group
		for i := range 4 {
			g.Go(func() error { return awaitEntry(waiting, s.either(i), last) })
		}
		time.Sleep(delay)
		e, err := set(ctx, s.a, "k", "v")
		if err != nil {
			stop()
		}
		err = errors.Join(err, g.Wait())
		if stop(); err != nil {
			return err
		}
		if err := awaitEntry(ctx, s.b, last); err != nil {
			return err
		}
		last = e.Revision
	}
	return nil
}

func awaitEntry(ctx context.Context, store consent.Store, after int64) error {
	if err := store.Wait(ctx, after); err != nil {
		return fmt.Errorf("waiting for a revision above %d, which was written: %w", after, err)
	}
	list, err := collect(ctx, store, after)
	if err == nil && len(list) == 0 {
		err = fmt.Errorf("waiting for a revision above %d ended before Scan had one", after)
	}
	return err
}

func waitBlocks(ctx context.Context, s *subject) error {
	if err := blocks(ctx, s.b, 0); err != nil {
		return err
	}
	e, err := set(ctx, s.a, "k", "v")
	if err != nil {
		return err
	}
	_ = s.a.Put(ctx, consent.Entry{Key: "k"}) // a conflict is no write
	return blocks(ctx, s.b, e.Revision)
}

// blocks checks that Wait lasts as long as its context.
func blocks(ctx context.Context, store consent.Store, after int64) error {
	ctx, cancel := context.WithTimeout(ctx, moment)
	defer cancel()
	if err := store.Wait(ctx, after); !errors.Is(err, context.DeadlineExceeded) {
		return fmt.Errorf("waiting for a revision above %d, with none: got %s, want the context's error", after, outcome(err))
	}
	return nil
}
