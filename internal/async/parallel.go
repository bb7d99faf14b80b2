package async

import (
	"errors"
	"slices"
	"sync"
	"sync/atomic"
)

// ForEach calls f for every item, at most limit at a time, starting them in order.
// A limit below 1 counts as 1. A failure does not stop the rest: the errors come
// back as from [Join].
func ForEach[T any](limit int, items []T, f func(i int, item T) error) error {
	errs := make([]error, len(items))
	var next atomic.Int64
	var workers sync.WaitGroup
	for range min(max(limit, 1), len(items)) {
		workers.Go(func() {
			for i := int(next.Add(1)) - 1; i < len(items); i = int(next.Add(1)) - 1 {
				errs[i] = f(i, items[i])
			}
		})
	}
	workers.Wait()
	return Join(errs...)
}

// maxErrorsShown is how many errors the text of a joined error spells out.
const maxErrorsShown = 8

// Join is errors.Join with a short text, because an outage fails every item of
// a loop in the same way. The text omits repeats and ends after 8 errors.
// errors.Is and errors.As still see them all.
func Join(errs ...error) error {
	errs = slices.DeleteFunc(slices.Clone(errs), func(err error) bool { return err == nil })
	if len(errs) == 0 {
		return nil
	}
	return &joinedError{errs}
}

type joinedError struct{ errs []error }

func (e *joinedError) Unwrap() []error { return e.errs }

func (e *joinedError) Error() string {
	var shown []error
	for _, err := range e.errs {
		if slices.ContainsFunc(shown, func(other error) bool { return other.Error() == err.Error() }) {
			continue
		}
		if len(shown) == maxErrorsShown {
			shown = append(shown, errors.New("and more"))
			break
		}
		shown = append(shown, err)
	}
	return errors.Join(shown...).Error()
}
