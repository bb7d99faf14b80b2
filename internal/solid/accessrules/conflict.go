package accessrules

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"time"

	"github.com/solid-dco/dco/internal/async"
	"github.com/solid-dco/dco/internal/solid/podhttp"
)

// maxRounds bounds how often an operation starts over.
const maxRounds = 12

// A conflictError is a write that was refused because its document had changed.
type conflictError struct {
	url, etag string
	err       error
}

func (e *conflictError) Error() string { return e.err.Error() }
func (e *conflictError) Unwrap() error { return e.err }

func asConflict(err error, url, etag string) error {
	if podhttp.Status(err) == http.StatusPreconditionFailed {
		return &conflictError{url: url, etag: etag, err: err}
	}
	return err
}

// retryOnConflict runs round until it meets no conflict and does not ask to run again.
func retryOnConflict(ctx context.Context, round func() (again bool, err error)) error {
	refusals := map[[2]string]int{}
	for n := range maxRounds {
		again, err := round()
		conflict, ok := errors.AsType[*conflictError](err)
		if !ok {
			if again {
				continue
			}
			return err
		}
		version := [2]string{conflict.url, conflict.etag}
		refusals[version]++
		switch {
		case conflict.etag != "" && refusals[version] == 3:
			return fmt.Errorf("the server refuses the ETag %s that it gives for %s; check for a proxy that rewrites ETags: %w", conflict.etag, conflict.url, err)
		case n == maxRounds-1:
			return fmt.Errorf("another writer keeps changing %s: %w", conflict.url, err)
		}
		if err := async.Sleep(ctx, async.Backoff(5*time.Millisecond, 200*time.Millisecond, n+1)); err != nil {
			return err
		}
	}
	return errors.New("another writer keeps changing the access rules")
}
