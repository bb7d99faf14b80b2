package storetest

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/solid-dco/dco/consent"
)

func checkCancellation(ctx context.Context, s *storeUnderTest) error {
	e, err := setValue(ctx, s.a, "k", "v")
	if err != nil {
		return err
	}
	cancelled, cancel := context.WithCancel(ctx)
	cancel()
	_, getErr := s.a.Get(cancelled, "k")
	_, scanErr := scanAll(cancelled, s.a, 0)
	_, heartbeatErr := s.a.Heartbeat(cancelled, "A", time.Hour)
	for _, call := range []struct {
		method string
		err    error
	}{{"Get", getErr}, {"Put", s.a.Put(cancelled, e)}, {"Scan", scanErr}, {"Heartbeat", heartbeatErr}} {
		if !errors.Is(call.err, context.Canceled) {
			return fmt.Errorf("got %s from %s, want the context's error", formatError(call.err), call.method)
		}
	}
	return expectGet(ctx, s.b, e)
}

// checkStoresAreSeparate checks that stores with different names share no entries,
// replicas or wake-ups.
func checkStoresAreSeparate(ctx context.Context, s *storeUnderTest) error {
	other, err := s.openNamed(ctx, randomStoreName())
	if err != nil {
		return err
	}
	ours, err := setValue(ctx, s.a, "k", "ours")
	if err != nil {
		return err
	}
	err = errors.Join(
		expectHeartbeat(ctx, s.a, "A", time.Hour, "A"), expectHeartbeat(ctx, other, "B", time.Hour, "B"),
		expectGet(ctx, other, consent.Entry{Key: "k"}), expectScan(ctx, other, 0, nil), expectWaitBlocks(ctx, other, 0),
	)
	if err != nil {
		return err
	}
	if _, err := setValue(ctx, other, "k", "theirs"); err != nil {
		return err
	}
	return expectGet(ctx, s.b, ours)
}

// checkDurability closes and reopens the store. The entries must be the same, and
// revisions must continue from where they were.
func checkDurability(ctx context.Context, s *storeUnderTest) error {
	if !s.cfg.Durable {
		return nil
	}
	want, err := writeEntries(ctx, s, 3)
	if err != nil {
		return err
	}
	latest, err := setValue(ctx, s.a, want[0].Key, "rewritten")
	if err != nil {
		return err
	}
	want = append(want[1:], latest)
	if err := errors.Join(s.close(), s.open(ctx)); err != nil {
		return err
	}
	if err := errors.Join(expectScan(ctx, s.a, 0, want), expectGet(ctx, s.b, latest)); err != nil {
		return err
	}
	if err := expectWaitReturns(ctx, s.a, want[1].Revision); err != nil {
		return err
	}
	e, err := setValue(ctx, s.a, "new", "v")
	if err == nil && e.Revision <= latest.Revision {
		err = fmt.Errorf("%s was written after %s", formatEntry(e), formatEntry(latest))
	}
	return err
}
