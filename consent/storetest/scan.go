package storetest

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/solid-dco/dco/consent"
)

// many is more entries than a store is likely to read at a time.
const many = 1100

func collect(ctx context.Context, store consent.Store, after int64) (list []consent.Entry, err error) {
	err = store.Scan(ctx, after, func(e consent.Entry) error {
		list = append(list, e)
		return nil
	})
	return list, err
}

// scans checks that Scan gives exactly some entries.
func scans(ctx context.Context, store consent.Store, after int64, want []consent.Entry) error {
	got, err := collect(ctx, store, after)
	if err != nil {
		return err
	}
	for i := range min(len(got), len(want)) {
		if !same(got[i], want[i]) {
			return fmt.Errorf("entry %d of a Scan after %d is %s, want %s", i, after, show(got[i]), show(want[i]))
		}
	}
	if len(got) != len(want) {
		return fmt.Errorf("a Scan after %d gave %d entries, want %d", after, len(got), len(want))
	}
	return nil
}

// fill writes n entries, and returns them in order of revision.
func fill(ctx context.Context, s *subject, n int) ([]consent.Entry, error) {
	list := make([]consent.Entry, n)
	var g errgroup.Group
	g.SetLimit(64)
	for i := range list {
		g.Go(func() (err error) {
			key := "k" + strconv.Itoa(i)
			if err = s.a.Put(ctx, consent.Entry{Key: key, Value: []byte("value of " + key)}); err == nil {
				list[i], err = s.a.Get(ctx, key)
			}
			return err
		})
	}
	err := g.Wait()
	slices.SortFunc(list, func(a, b consent.Entry) int { return cmp.Compare(a.Revision, b.Revision) })
	return list, err
}

func scanOrder(ctx context.Context, s *subject) error {
	if err := scans(ctx, s.b, 0, nil); err != nil {
		return err
	}
	want, err := fill(ctx, s, 300)
	if err != nil {
		return err
	}
	for _, i := range []int{0, 150, 299} {
		e, err := set(ctx, s.a, want[i].Key, "rewritten")
		if err != nil {
			return err
		}
		want = append(slices.Delete(want, i, i+1), e)
	}
	for _, i := range []int{0, 43, 298, 299} {
		if err := scans(ctx, s.b, want[i].Revision, want[i+1:]); err != nil {
			return err
		}
	}
	return scans(ctx, s.b, 0, want)
}

func scanStops(ctx context.Context, s *subject) error {
	if _, err := fill(ctx, s, 5); err != nil {
		return err
	}
	enough, calls := errors.New("enough"), 0
	err := s.b.Scan(ctx, 0, func(consent.Entry) error {
		calls++
		return enough
	})
	if calls != 1 || !errors.Is(err, enough) {
		return fmt.Errorf("got %s after %d calls, want the first call's error", outcome(err), calls)
	}
	return nil
}

// scanWhileWriting rewrites entries that the Scan has passed, which shifts the
// others, and ones that it has not reached, which moves them past its end.
func scanWhileWriting(ctx context.Context, s *subject) error {
	list, err := fill(ctx, s, many)
	if err != nil {
		return err
	}
	seen := map[string]bool{}
	var last int64
	err = s.b.Scan(ctx, 0, func(e consent.Entry) error {
		if e.Revision <= last {
			return fmt.Errorf("%s came after revision %d", show(e), last)
		}
		last, seen[e.Key] = e.Revision, true
		if n := len(seen); n <= 5 {
			_, behind := set(ctx, s.b, e.Key, "rewritten")
			_, ahead := set(ctx, s.b, list[many-n].Key, "rewritten")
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

// visibleInOrder follows the store as a client does, while many write to it.
// Revisions that are drawn before their commit, as from a sequence, fail here.
func visibleInOrder(ctx context.Context, s *subject) error {
	const entries = 400
	written := make(chan error, 1)
	go func() {
		var g errgroup.Group
		g.SetLimit(16)
		for i := range entries {
			// Writes of uneven size overtake each other.
			value := make([]byte, i%4*8<<10)
			g.Go(func() error { return s.either(i).Put(ctx, consent.Entry{Key: "k" + strconv.Itoa(i), Value: value}) })
		}
		written <- g.Wait()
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
