package storetest

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/solid-dco/dco/consent"
)

// setValue replaces a key's value, and returns the entry as it is then stored.
func setValue(ctx context.Context, store consent.Store, key, value string) (consent.Entry, error) {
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

// expectGet checks that Get returns exactly an entry.
func expectGet(ctx context.Context, store consent.Store, want consent.Entry) error {
	got, err := store.Get(ctx, want.Key)
	if err != nil {
		return fmt.Errorf("reading %q: %w", want.Key, err)
	}
	if !sameEntry(got, want) {
		return fmt.Errorf("got %s from Get, want %s", formatEntry(got), formatEntry(want))
	}
	return nil
}

func sameEntry(a, b consent.Entry) bool {
	return a.Key == b.Key && a.Revision == b.Revision && bytes.Equal(a.Value, b.Value)
}

func formatEntry(e consent.Entry) string {
	return fmt.Sprintf("{%q, %d bytes %.24q, revision %d}", e.Key, len(e.Value), e.Value, e.Revision)
}

func checkMissingEntry(ctx context.Context, s *storeUnderTest) error {
	if _, err := setValue(ctx, s.a, "CR-12", "v"); err != nil {
		return err
	}
	// A key may come from an application's user, so Get must accept any string.
	for _, key := range []string{"CR-1", "CR-123", "CR-1_", "%", "", "\x00\xff"} {
		if err := expectGet(ctx, s.b, consent.Entry{Key: key}); err != nil {
			return err
		}
	}
	return nil
}

func checkRoundTrip(ctx context.Context, s *storeUnderTest) error {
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
		e.Revision = stored.Revision
		if e.Revision <= 0 || !sameEntry(stored, e) {
			return fmt.Errorf("got %s from Get, want %s with a revision above zero", formatEntry(stored), formatEntry(e))
		}
		want = append(want, e)
	}
	return expectScan(ctx, s.b, 0, want)
}

// checkNoAliasing overwrites each slice that it gives to the store or gets from it.
// The stored value must not change.
func checkNoAliasing(ctx context.Context, s *storeUnderTest) error {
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
	return expectGet(ctx, s.a, consent.Entry{Key: "k", Value: []byte("value"), Revision: got.Revision})
}

// checkConflicts puts with every wrong kind of revision: none, an old one, a future
// one, and one for a key that does not exist.
func checkConflicts(ctx context.Context, s *storeUnderTest) error {
	old, err := setValue(ctx, s.a, "k", "granted")
	if err != nil {
		return err
	}
	current, err := setValue(ctx, s.a, "k", "ended")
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
			return fmt.Errorf("putting %s over %s: got %s, want ErrConflict", formatEntry(e), formatEntry(current), formatError(err))
		}
	}
	return errors.Join(expectGet(ctx, s.a, current), expectScan(ctx, s.a, 0, []consent.Entry{current}))
}

func formatError(err error) string {
	if err == nil {
		return "no error"
	}
	return strconv.Quote(err.Error())
}

// checkRacingWrites has 8 writers race to create each key, and then to replace it.
// Exactly one must win each race, and the others must get ErrConflict.
func checkRacingWrites(ctx context.Context, s *storeUnderTest) error {
	const writers = 8
	for round := range 20 {
		e, err := s.a.Get(ctx, "k"+strconv.Itoa(round/2))
		if err != nil {
			return err
		}
		var wins, winner atomic.Int64
		var ready sync.WaitGroup // holds the writers back, so that they all start together
		ready.Add(writers)
		err = inParallel(writers, writers, func(i int) error {
			ready.Done()
			ready.Wait()
			err := s.replica(i).Put(ctx, consent.Entry{Key: e.Key, Value: []byte{byte(i)}, Revision: e.Revision})
			if err == nil {
				wins.Add(1)
				winner.Store(int64(i))
			} else if !errors.Is(err, consent.ErrConflict) {
				return fmt.Errorf("a loser must get ErrConflict, and got: %w", err)
			}
			return nil
		})
		if err != nil {
			return err
		}
		if wins.Load() != 1 {
			return fmt.Errorf("%d of %d writes from revision %d succeeded", wins.Load(), writers, e.Revision)
		}
		if e, err = s.b.Get(ctx, e.Key); err != nil {
			return err
		} else if !bytes.Equal(e.Value, []byte{byte(winner.Load())}) {
			return fmt.Errorf("writer %d won, and the store has %s", winner.Load(), formatEntry(e))
		}
	}
	return nil
}

func checkRevisionsRise(ctx context.Context, s *storeUnderTest) error {
	var last consent.Entry
	for i, key := range []string{"b", "a", "b", "b", "c", "a"} {
		e, err := setValue(ctx, s.replica(i), key, "always the same")
		if err != nil {
			return err
		}
		if e.Revision <= last.Revision {
			return fmt.Errorf("%s was written after %s", formatEntry(e), formatEntry(last))
		}
		last = e
	}
	return nil
}
