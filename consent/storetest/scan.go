package storetest

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"time"

	"github.com/solid-dco/dco/consent"
)

// manyEntries is more entries than a store is likely to read at a time.
const manyEntries = 1100

func scanAll(ctx context.Context, store consent.Store, after int64) (list []consent.Entry, err error) {
	err = store.Scan(ctx, after, func(e consent.Entry) error {
		list = append(list, e)
		return nil
	})
	return list, err
}

// expectScan checks that a Scan from after gives exactly want, in order.
func expectScan(ctx context.Context, store consent.Store, after int64, want []consent.Entry) error {
	got, err := scanAll(ctx, store, after)
	if err != nil {
		return err
	}
	for i := range min(len(got), len(want)) {
		if !sameEntry(got[i], want[i]) {
			return fmt.Errorf("entry %d of a Scan after %d is %s, want %s", i, after, formatEntry(got[i]), formatEntry(want[i]))
		}
	}
	if len(got) != len(want) {
		return fmt.Errorf("a Scan after %d gave %d entries, want %d", after, len(got), len(want))
	}
	return nil
}

// writeEntries writes n entries, and returns them in order of revision.
func writeEntries(ctx context.Context, s *storeUnderTest, n int) ([]consent.Entry, error) {
	list := make([]consent.Entry, n)
	err := inParallel(64, n, func(i int) (err error) {
		key := "k" + strconv.Itoa(i)
		if err = s.a.Put(ctx, consent.Entry{Key: key, Value: []byte("value of " + key)}); err == nil {
			list[i], err = s.a.Get(ctx, key)
		}
		return err
	})
	slices.SortFunc(list, func(a, b consent.Entry) int { return cmp.Compare(a.Revision, b.Revision) })
	return list, err
}

func checkScanOrder(ctx context.Context, s *storeUnderTest) error {
	if err := expectScan(ctx, s.b, 0, nil); err != nil {
		return err
	}
	want, err := writeEntries(ctx, s, 300)
	if err != nil {
		return err
	}
	for _, i := range []int{0, 150, 299} {
		e, err := setValue(ctx, s.a, want[i].Key, "rewritten")
		if err != nil {
			return err
		}
		want = append(slices.Delete(want, i, i+1), e)
	}
	for _, i := range []int{0, 43, 298, 299} {
		if err := expectScan(ctx, s.b, want[i].Revision, want[i+1:]); err != nil {
			return err
		}
	}
	return expectScan(ctx, s.b, 0, want)
}

func checkScanStopsAtError(ctx context.Context, s *storeUnderTest) error {
	if _, err := writeEntries(ctx, s, 5); err != nil {
		return err
	}
	enough, calls := errors.New("enough"), 0
	err := s.b.Scan(ctx, 0, func(consent.Entry) error {
		calls++
		return enough
	})
	if calls != 1 || !errors.Is(err, enough) {
		return fmt.Errorf("got %s after %d calls, want the first call's error", formatError(err), calls)
	}
	return nil
}

// checkScanWhileWriting rewrites entries during a Scan. Rewriting one that the Scan
// has passed catches a store that pages by offset. Rewriting one that it has not
// reached catches a store that fixes its last revision at the start.
func checkScanWhileWriting(ctx context.Context, s *storeUnderTest) error {
	list, err := writeEntries(ctx, s, manyEntries)
	if err != nil {
		return err
	}
	seen := map[string]bool{}
	var last int64
	err = s.b.Scan(ctx, 0, func(e consent.Entry) error {
		if e.Revision <= last {
			return fmt.Errorf("%s came after revision %d", formatEntry(e), last)
		}
		last, seen[e.Key] = e.Revision, true
		if n := len(seen); n <= 5 {
			_, behind := setValue(ctx, s.b, e.Key, "rewritten")
			_, ahead := setValue(ctx, s.b, list[manyEntries-n].Key, "rewritten")
			return cmp.Or(behind, ahead)
		}
		return nil
	})
	if err != nil {
		return err
	}
	for _, e := range list {
		if !seen[e.Key] {
			return fmt.Errorf("%q was missed", e.Key)
		}
	}
	return nil
}

// checkWritesVisibleInOrder scans repeatedly from the last revision seen, as a
// client does, while 16 writers write. A store that assigns revisions before the
// commit, as a SQL sequence does, misses entries here.
func checkWritesVisibleInOrder(ctx context.Context, s *storeUnderTest) error {
	const entries = 400
	written := make(chan error, 1)
	go func() {
		written <- inParallel(16, entries, func(i int) error {
			// Writes of uneven size overtake each other.
			value := make([]byte, i%4*8<<10)
			return s.replica(i).Put(ctx, consent.Entry{Key: "k" + strconv.Itoa(i), Value: value})
		})
	}()

	var last int64
	var writeErr, scanErr error
	seen := 0
	for writing := true; writing; {
		select {
		case writeErr = <-written:
			writing = false
		case <-time.After(100 * time.Microsecond):
		}
		scanErr = cmp.Or(scanErr, s.b.Scan(ctx, last, func(e consent.Entry) error {
			last = e.Revision
			seen++
			return nil
		}))
	}
	if err := cmp.Or(writeErr, scanErr); err != nil {
		return err
	}
	if seen != entries {
		return fmt.Errorf("scanning from the last revision seen gave %d of %d entries", seen, entries)
	}
	return nil
}
