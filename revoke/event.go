package revoke

import (
	"context"
	"time"

	"github.com/solid-dco/dco/vocab"
)

// A Cause is why a consent ended.
type Cause string

// The causes.
const (
	// Withdrawn is the subject's own act.
	Withdrawn Cause = "withdrawn"
	// Expired means that the consent's end time has passed.
	Expired Cause = "expired"
	// RecordGone means that the record was deleted, or closed to the recipient, and stayed so.
	RecordGone Cause = "record-gone"
	// Replaced means that the subject granted a renewal in the consent's place. The
	// controller's handler is told only if that covers less: see [Event].StillAllowed.
	// For anyone to whom the consent was passed on, it ends altogether.
	Replaced Cause = "replaced"
	// Relinquished means that the application gave the consent up, or that whoever
	// passed it on did.
	Relinquished Cause = "relinquished"
)

// An Event is the end of a consent.
type Event struct {
	// ID names the consent.
	ID string
	// Subject is the WebID of the person whose data it covered. They may have
	// other consents that are still in force.
	Subject string
	// Terms are what it allowed. Do not modify them.
	Terms vocab.Terms
	Cause Cause
	At    time.Time
	// StillAllowed has the terms of the renewal that the application now holds, when a
	// [Handler] is told [Replaced]. Otherwise it allows nothing. So whatever the cause,
	// a copy may stay only if StillAllowed.Allows(use, At) for the use that it is kept for.
	StillAllowed vocab.Terms
}

// A Handler stops the use of a consent's data, and erases what must go.
//
// A consent and its renewals make a line. When the last of them ends, the Handler runs
// for each, with its own ID and terms and with the last one's cause and time.
//
// It runs at least once for each consent that ends, so it must be safe to
// repeat. If it fails or panics it is run again with backoff, and the
// acknowledgement waits for its success. Handlers for different consents run
// concurrently. The context is cancelled by Close, which a Handler must not call.
type Handler func(ctx context.Context, e Event) error

// State says whether withdrawals arrive by push.
type State struct {
	// Push is true while the inbox has a working socket and no record's socket
	// has failed. Otherwise polling does the work, and push is tried again.
	Push bool
	// Since is when Push last changed.
	Since time.Time
	// Err is why push is down, if it was tried.
	Err error
	// Sockets is the number of open sockets.
	Sockets int
}
