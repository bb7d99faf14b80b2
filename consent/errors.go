package consent

import (
	"errors"
	"fmt"

	"github.com/solid-dco/dco/internal/protocol/agent"
	"github.com/solid-dco/dco/vocab"
)

var (
	// ErrDenied means that no consent allows a use. The error also holds a
	// [*vocab.Denial], which gives the reason.
	ErrDenied = errors.New("consent: denied")
	// ErrUnavailable means that the client could not find out whether a use is
	// allowed, or could not reach a Pod to ask. Make no use, and try again later.
	ErrUnavailable = errors.New("consent: unavailable")
	// ErrNotSetUp means that a person cannot be asked yet: their Pod has not been
	// set up for consent, as owner.New and the dashboard do.
	ErrNotSetUp = agent.ErrNotSetUp
	// ErrRefused means that the subject refused a request.
	ErrRefused = errors.New("consent: the request was refused")
	// ErrCancelled means that the application cancelled a request.
	ErrCancelled = errors.New("consent: the request was cancelled")
	// ErrNotFound means that there is no such request or consent.
	ErrNotFound = errors.New("consent: not found")
	// ErrClosed means that the client is closed.
	ErrClosed = errors.New("consent: the client is closed")
)

type deniedError struct{ denial vocab.Denial }

// denied makes the error for a denial under the consent with the given ID.
func denied(d *vocab.Denial, id string) error {
	e := &deniedError{*d}
	if id != "" {
		e.denial.Consent = id
	}
	return e
}

func (e *deniedError) Error() string   { return e.denial.Error() }
func (e *deniedError) Unwrap() []error { return []error{ErrDenied, &e.denial} }

func unavailable(id string, cause error) error {
	return fmt.Errorf("%w: the status of %s is not known: %w", ErrUnavailable, id, cause)
}
