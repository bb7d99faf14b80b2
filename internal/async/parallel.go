package async

import (
	"slices"
	"strings"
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
	var flat []error
	for _, err := range errs {
		if joined, ok := err.(*joinedError); ok { //nolint:errorlint // a wrapped one has text of its own to keep
			flat = append(flat, joined.errs...)
		} else if err != nil {
			flat = append(flat, err)
		}
	}
	if len(flat) == 0 {
		return nil
	}
	return &joinedError{flat}
}

type joinedError struct{ errs []error }

func (e *joinedError) Unwrap() []error { return e.errs }

func (e *joinedError) Error() string {
	var lines []string
	for _, err := range e.errs {
		text := err.Error()
		if slices.Contains(lines, text) {
			continue
		}
		if len(lines) == maxErrorsShown {
			lines = append(lines, "and more")
			break
		}
		lines = append(lines, text)
	}
	return strings.Join(lines, "\n")
}
