package storetest

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/solid-dco/dco/consent"
)

func cancellation(ctx context.Context, s *subject) error {
	e, err := set(ctx, s.a, "k", "v")
	if err != nil {
		return err
	}
	over, cancel := context.WithCancel(ctx)
	cancel()
	_, getErr := s.a.Get(over, "k")
	_, scanErr := collect(over, s.a, 0)
	_, beatErr := s.a.Heartbeat(over, "A", time.Hour)
	for _, call := range []struct {
		method string
		err    error
	}{{"Get", getErr}, {"Put", s.a.Put(over, e)}, {"Scan", scanErr}, {"Heartbeat", beatErr}} {
		if !errors.Is(call.err, context.Canceled) {
			return fmt.Errorf("got %s from %s, want the context's error", outcome(call.err), call.method)
		}
	}
	return holds(ctx, s.b, e)
}

func separation(ctx context.Context, s *subject) error {
	other, err := s.openNamed(ctx, newName())
	if err != nil {
		return err
	}
	ours, err := set(ctx, s.a, "k", "ours")
	if err != nil {
		return err
	}
	err = errors.Join(
		beat(ctx, s.a, "A", time.Hour, "A"), beat(ctx, other, "B", time.Hour, "B"),
		holds(ctx, other, consent.Entry{Key: "k"}), scans(ctx, other, 0, nil), blocks(ctx, other, 0),
	)
	if err != nil {
		return err
	}
	if _, err := set(ctx, other, "k", "theirs"); err != nil {
		return err
	}
	return holds(ctx, s.b, ours)
}

func durability(ctx context.Context, s *subject) error {
	if !s.cfg.Durable {
		return nil
	}
	want, err := fill(ctx, s, 3)
	if err != nil {
		return err
	}
	latest, err := set(ctx, s.a, want[0].Key, "rewritten")
	if err != nil {
		return err
	}
	want = append(want[1:], latest)
	if err := errors.Join(s.close(), s.open(ctx)); err != nil {
		return err
	}
	if err := errors.Join(scans(ctx, s.a, 0, want), holds(ctx, s.b, latest)); err != nil {
		return err
	}
	if err := awaitEntry(ctx, s.a, want[1].Revision); err != nil {
		return err
	}
	e, err := set(ctx, s.a, "new", "v")
	if err == nil && e.Revision <= latest.Revision {
		err = fmt.Errorf("%s was written after %s", show(e), show(latest))
	}
	return err
}
