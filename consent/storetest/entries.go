package storetest

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"sync/atomic"

	"golang.org/x/sync/errgroup"

	"github.com/solid-dco/dco/consent"
)

// set replaces a key's value, and returns the entry as it is then stored.
func set(ctx context.Context, store consent.Store, key, value string) (consent.Entry, error) {
	e, err := store.Get(ctx, key)
	if err == nil {
		err = store.Put(ctx, consent.Entry{Key: key, Value: []byte(value), Revision: e.Revision})
	}
	if err == nil {
		e, err = store.Get(ctx, key)
	}
	if err != nil {
		return e, fmt.Errorf("writing %q: %w", key, err)
	}
	return e, nil
}

// holds checks that Get returns exactly an entry.
func holds(ctx context.Context, store consent.Store, want consent.Entry) error {
	got, err := store.Get(ctx, want.Key)
	if err != nil {
		return fmt.Errorf("reading %q: %w", want.Key, err)
	}
	if !same(got, want) {
		return fmt.Errorf("got %s from Get, want %s", show(got), show(want))
	}
	return nil
}

func same(a, b consent.Entry) bool {
	return a.Key == b.Key && a.Revision == b.Revision && bytes.Equal(a.Value, b.Value)
}

func show(e consent.Entry) string {
	return fmt.Sprintf("{%q, %d bytes %.24q, revision %d}", e.Key, len(e.Value), e.Value, e.Revision)
}

func missingEntry(ctx context.Context, s *subject) error {
	if _, err := set(ctx, s.a, "CR-12", "v"); err != nil {
		return err
	}
	// An application may pass on any ID that it was asked for.
	for _, key := range []string{"CR-1", "CR-123", "CR-1_", "%", "", "\x00\xff"} {
		if err := holds(ctx, s.b, consent.Entry{Key: key}); err != nil {
			return err
		}
	}
	return nil
}

func roundTrip(ctx context.Context, s *subject) error {
	var everyByte []byte
	for b := range 256 {
		everyByte = append(everyByte, byte(b))
	}
	var want []consent.Entry
	for _, e := range []consent.Entry{
		{Key: "CR-a", Value: []byte(`{"z": 1.0,  "a": "é'"}` + "\n")},
		{Key: "CR-A", Value: everyByte},
		{Key: "empty"},
		{Key: strings.Repeat("K_-9", 16), Value: bytes.Repeat(everyByte, 8<<10)},
	} {
		if err := s.a.Put(ctx, e); err != nil {
			return fmt.Errorf("creating %q: %w", e.Key, err)
		}
		stored, err := s.b.Get(ctx, e.Key)
		if err != nil {
			return err
		}
		if e.Revision = stored.Revision; e.Revision <= 0 || !same(stored, e) {
			return fmt.Errorf("got %s from Get, want %s with a revision above zero", show(stored), show(e))
		}
		want = append(want, e)
	}
	return scans(ctx, s.b, 0, want)
}

func noAliasing(ctx context.Context, s *subject) error {
	given := []byte("value")
	if err := s.a.Put(ctx, consent.Entry{Key: "k", Value: given}); err != nil {
		return err
	}
	clear(given)
	got, err := s.a.Get(ctx, "k")
	if err != nil {
		return err
	}
	clear(got.Value)
	if err := s.a.Scan(ctx, 0, func(e consent.Entry) error { clear(e.Value); return nil }); err != nil {
		return err
	}
	return holds(ctx, s.a, consent.Entry{Key: "k", Value: []byte("value"), Revision: got.Revision})
}

func conflicts(ctx context.Context, s *subject) error {
	old, err := set(ctx, s.a, "k", "granted")
	if err != nil {
		return err
	}
	current, err := set(ctx, s.a, "k", "ended")
	if err != nil {
		return err
	}
	for _, e := range []consent.Entry{
		{Key: "k"},
		{Key: "k", Revision: old.Revision},
		{Key: "k", Revision: current.Revision + 1},
		{Key: "missing", Revision: current.Revision},
	} {
		e.Value = []byte("revived")
		if err := s.b.Put(ctx, e); !errors.Is(err, consent.ErrConflict) {
			return fmt.Errorf("putting %s over %s: got %s, want ErrConflict", show(e), show(current), outcome(err))
		}
	}
	return errors.Join(holds(ctx, s.a, current), scans(ctx, s.a, 0, []consent.Entry{current}))
}

func outcome(err error) string {
	if err == nil {
		return "no error"
	}
	return strconv.Quote(err.Error())
}

// racingWrites races to create each key, and then to replace it.
func racingWrites(ctx context.Context, s *subject) error {
	const writers = 8
	for round := range 20 {
		e, err := s.a.Get(ctx, "k"+strconv.Itoa(round/2))
		if err != nil {
			return err
		}
		var wins, winner atomic.Int64
		var g errgroup.Group
		start := make(chan struct{})
		for i := range writers {
			g.Go(func() error {
				<-start
				err := s.either(i).Put(ctx, consent.Entry{Key: e.Key, Value: []byte{byte(i)}, Revision: e.Revision})
				if err == nil {
					wins.Add(1)
					winner.Store(int64(i))
				} else if !errors.Is(err, consent.ErrConflict) {
					return fmt.Errorf("a loser must get ErrConflict, and got: %w", err)
				}
				return nil
			})
		}
		close(start)
		if err := g.Wait(); err != nil {
			return err
		}
		if wins.Load() != 1 {
			return fmt.Errorf("%d of %d writes from revision %d succeeded", wins.Load(), writers, e.Revision)
		}
		if e, err = s.b.Get(ctx, e.Key); err != nil {
			return err
		} else if !bytes.Equal(e.Value, []byte{byte(winner.Load())}) {
			return fmt.Errorf("writer %d won, and the store has %s", winner.Load(), show(e))
		}
	}
	return nil
}

func risingRevisions(ctx context.Context, s *subject) error {
	var last consent.Entry
	for i, key := range []string{"b", "a", "b", "b", "c", "a"} {
		e, err := set(ctx, s.either(i), key, "always the same")
		if err != nil {
			return err
		}
		if e.Revision <= last.Revision {
			return fmt.Errorf("%s was written after %s", show(e), show(last))
		}
		last = e
	}
	return nil
}
