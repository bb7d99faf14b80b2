package async

import (
	"errors"
	"fmt"
	"io/fs"
	"testing"
	"testing/synctest"
	"time"

	"github.com/google/go-cmp/cmp"
)

func TestForEachStartsItemsInOrderWithinItsLimit(t *testing.T) {
	// Each item is how many seconds it takes, and want is the second at which it starts.
	items := []int{5, 1, 1, 1, 1}
	for limit, want := range map[int][]int{
		-1:  {0, 5, 6, 7, 8},
		0:   {0, 5, 6, 7, 8},
		1:   {0, 5, 6, 7, 8},
		2:   {0, 0, 1, 2, 3},
		100: {0, 0, 0, 0, 0},
	} {
		synctest.Test(t, func(t *testing.T) {
			start, got := time.Now(), []int{-1, -1, -1, -1, -1}
			err := ForEach(limit, items, func(i, seconds int) error {
				startedAt := int(time.Since(start).Seconds())
				time.Sleep(time.Duration(seconds) * time.Second)
				got[i] = startedAt
				return nil
			})
			if diff := cmp.Diff(want, got); diff != "" || err != nil {
				t.Errorf("limit %d: error %v (-want +got):\n%s", limit, err, diff)
			}
		})
	}
}

func TestForEachGoesOnAfterAFailureAndReportsInItemOrder(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		items := []error{errors.New("a"), nil, errors.New("b"), errors.New("c")}
		err := ForEach(2, items, func(i int, item error) error {
			if i == 0 {
				time.Sleep(time.Second) // so that it finishes last
			}
			return item
		})
		if err == nil || err.Error() != "a\nb\nc" {
			t.Errorf("got %q", err)
		}
	})
}

func TestForEachOfNoItemsSucceeds(t *testing.T) {
	if err := ForEach(4, nil, func(int, string) error { return errors.New("called") }); err != nil {
		t.Error(err)
	}
}

func TestJoinOfNoErrorsIsNil(t *testing.T) {
	if Join() != nil || Join(nil, nil) != nil {
		t.Errorf("got %v and %v", Join(), Join(nil, nil))
	}
}

func TestJoinOmitsRepeatsAndEndsAfterEightErrors(t *testing.T) {
	for distinct, want := range map[int]string{
		1:  "0",
		8:  "0\n1\n2\n3\n4\n5\n6\n7",
		9:  "0\n1\n2\n3\n4\n5\n6\n7\nand more",
		50: "0\n1\n2\n3\n4\n5\n6\n7\nand more",
	} {
		var errs []error
		for i := range 100 {
			errs = append(errs, fmt.Errorf("%d", i%distinct))
		}
		if diff := cmp.Diff(want, Join(errs...).Error()); diff != "" {
			t.Errorf("%d distinct errors (-want +got):\n%s", distinct, diff)
		}
	}
}

func TestJoinWrapsErrorsThatItsTextOmits(t *testing.T) {
	errs := []error{nil}
	for i := range 20 {
		errs = append(errs, fmt.Errorf("%d", i))
	}
	last := &fs.PathError{Op: "open", Path: "a", Err: fs.ErrNotExist}
	errs = append(errs, last)
	err := Join(errs...)
	found, _ := errors.AsType[*fs.PathError](err)
	if found != last || !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("the last error is not in %v", err)
	}
	if errs[0] != nil {
		t.Error("Join changed its argument")
	}
}
