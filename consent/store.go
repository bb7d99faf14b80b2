package consent

import (
	"context"
	"errors"
	"time"
)

// ErrConflict means that an entry has changed since it was read.
var ErrConflict = errors.New("consent: the stored entry has changed")

// An Entry is one request or consent in a [Store], with its unfinished work. One
// more entry lists the callbacks that the application has.
type Entry struct {
	// Key is the consent's ID, or "dco.callbacks".
	Key string
	// Value is opaque to the store, and carries its own format version.
	Value []byte
	// Revision orders writes: each has a higher one than every write before it,
	// to any key. Zero means that the entry does not exist.
	Revision int64
}

// A Store holds the state of one application, for one client or for several
// replicas. It must be safe for concurrent use. Entries are never deleted: an
// ended consent is remembered, so that its receipt cannot revive it. A Put can be
// the forgetting of a person, so keep no history of values.
//
// The storetest package tests an implementation against this contract.
type Store interface {
	// Get returns the entry for a key, or one with only Key set if there is none.
	Get(ctx context.Context, key string) (Entry, error)

	// Put durably stores e.Value under a new revision, provided that the stored
	// revision is e.Revision. Otherwise it returns [ErrConflict].
	Put(ctx context.Context, e Entry) error

	// Scan calls f for the entries with a revision above after, in order of
	// revision, and stops at f's first error, which it returns. Writes become
	// visible in that order too, so a Scan from the last revision seen misses
	// nothing. An entry that is written during a Scan may be seen twice, but
	// not missed. f may use the store.
	Scan(ctx context.Context, after int64, f func(Entry) error) error

	// Wait returns once there is a revision above after, whoever wrote it.
	Wait(ctx context.Context, after int64) error

	// Heartbeat marks a replica as alive for ttl, and returns the replicas that
	// are alive, in any order. A ttl of zero removes the replica. A store that
	// only one process can open need not keep them across restarts.
	Heartbeat(ctx context.Context, replica string, ttl time.Duration) ([]string, error)
}
