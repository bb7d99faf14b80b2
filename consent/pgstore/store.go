package pgstore

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/solid-dco/dco/consent"
	"github.com/solid-dco/dco/consent/internal/local"
	"github.com/solid-dco/dco/internal/async"
)

const (
	maxNameBytes = 1024 // so that an application and a key fit in one index entry
	pageSize     = 256  // entries that Scan reads in one query
)

var errClosed = errors.New("pgstore: the store is closed")

// A Store holds one application's entries. It is safe for concurrent use, and
// any number of processes may open the same one.
type Store struct {
	_           [0]func() // not comparable, so that fields can be added
	pool        *pgxpool.Pool
	application string
	feed        local.Feed
	background  *async.Group // runs listen; its context ends at Close
}

var _ consent.Store = (*Store)(nil)

// Open connects to a database, and creates the tables if they are not there.
// Replicas may do so at the same moment. The context bounds only the opening.
//
// The url is a connection string as [pgxpool.ParseConfig] takes it. The store
// uses up to its pool_max_conns connections, and one more to listen.
//
// Applications that share a database are told apart by name. Each WebID needs
// its own, and the WebID itself will do.
func Open(ctx context.Context, url, application string) (*Store, error) {
	if !validName(application) {
		return nil, fmt.Errorf("pgstore: the application's name must be 1 to %d bytes of text, such as its WebID", maxNameBytes)
	}
	pool, err := connect(ctx, url, storeTables)
	if err != nil {
		return nil, fmt.Errorf("pgstore: %w", err)
	}
	s := &Store{pool: pool, application: application, background: async.NewGroup()}
	s.background.Go(s.listen)
	return s, nil
}

// Close releases the store's connections. Close its client first. Closing twice is safe.
func (s *Store) Close() error {
	s.background.Close()
	s.pool.Close()
	return nil
}

// validName reports whether a text column can hold and index a name.
func validName(name string) bool {
	return name != "" && len(name) <= maxNameBytes && utf8.ValidString(name) && !strings.Contains(name, "\x00")
}

// Get implements [consent.Store].
func (s *Store) Get(ctx context.Context, key string) (consent.Entry, error) {
	e := consent.Entry{Key: key}
	if !validName(key) {
		return e, ctx.Err()
	}
	ctx, cancel := context.WithTimeout(ctx, queryTimeout)
	defer cancel()
	err := s.pool.QueryRow(ctx, `SELECT value, revision FROM dco_entries WHERE application = $1 AND key = $2`,
		s.application, key).Scan(&e.Value, &e.Revision)
	if err != nil && !errors.Is(err, pgx.ErrNoRows) {
		return consent.Entry{}, fmt.Errorf("pgstore: reading %s: %w", key, err)
	}
	return e, nil
}

// Put is one SQL statement, so a replica that stalls cannot hold a lock. It has
// three steps:
//
//  1. Take the next revision from the application's row in dco_applications. The
//     row stays locked until the commit, so revisions become visible in order,
//     which those from a sequence would not. A revision is at least the time in
//     microseconds, so a database that loses its last writes in a failover does
//     not reuse revisions that replicas have already seen.
//  2. Insert or update the entry. On a conflict this writes no row.
//  3. If a row was written, notify the listeners and return its revision.
const (
	nextRevisionSQL = `
		WITH next AS (
			INSERT INTO dco_applications AS a (application, revision)
			VALUES ($1, (extract(epoch FROM now()) * 1e6)::bigint)
			ON CONFLICT (application) DO UPDATE SET revision = greatest(a.revision + 1, excluded.revision)
			RETURNING revision
		)`
	notifySQL = `
		SELECT revision, pg_notify('` + notifyChannel + `', revision || ' ' || $1) FROM written`

	insertEntrySQL = nextRevisionSQL + `, written AS (
			INSERT INTO dco_entries (application, key, value, revision) SELECT $1, $2, $3, revision FROM next
			ON CONFLICT (application, key) DO NOTHING
			RETURNING revision
		)` + notifySQL
	updateEntrySQL = nextRevisionSQL + `, written AS (
			UPDATE dco_entries e SET value = $3, revision = next.revision FROM next
			WHERE e.application = $1 AND e.key = $2 AND e.revision = $4
			RETURNING e.revision
		)` + notifySQL
)

// Put implements [consent.Store].
func (s *Store) Put(ctx context.Context, e consent.Entry) error {
	if !validName(e.Key) {
		return fmt.Errorf("pgstore: a key must be 1 to %d bytes of text", maxNameBytes)
	}
	if e.Value == nil {
		e.Value = []byte{} // nil would be NULL
	}
	ctx, cancel := context.WithTimeout(ctx, queryTimeout)
	defer cancel()
	var row pgx.Row
	if e.Revision == 0 {
		row = s.pool.QueryRow(ctx, insertEntrySQL, s.application, e.Key, e.Value)
	} else {
		row = s.pool.QueryRow(ctx, updateEntrySQL, s.application, e.Key, e.Value, e.Revision)
	}
	var revision int64
	if err := row.Scan(&revision, nil); errors.Is(err, pgx.ErrNoRows) {
		return consent.ErrConflict
	} else if err != nil {
		return fmt.Errorf("pgstore: writing %s: %w", e.Key, err)
	}
	s.feed.Publish(revision)
	return nil
}

// Scan implements [consent.Store]. It holds no connection while f runs.
func (s *Store) Scan(ctx context.Context, after int64, f func(consent.Entry) error) error {
	for {
		page, err := s.readPage(ctx, after)
		if err != nil {
			return err
		}
		for _, e := range page {
			if err := ctx.Err(); err != nil {
				return err
			}
			if err := f(e); err != nil {
				return err
			}
			after = e.Revision
		}
		if len(page) < pageSize {
			return nil
		}
	}
}

// readPage returns the first pageSize entries whose revisions are above after.
func (s *Store) readPage(ctx context.Context, after int64) ([]consent.Entry, error) {
	ctx, cancel := context.WithTimeout(ctx, queryTimeout)
	defer cancel()
	rows, _ := s.pool.Query(ctx, `
		SELECT key, value, revision FROM dco_entries
		WHERE application = $1 AND revision > $2 ORDER BY revision LIMIT $3`, s.application, after, pageSize)
	page, err := pgx.CollectRows(rows, pgx.RowToStructByName[consent.Entry]) // reports Query's error too
	if err != nil {
		return nil, fmt.Errorf("pgstore: scanning: %w", err)
	}
	return page, nil
}

// Heartbeat implements [consent.Store]. It uses the database's clock, so the
// replicas' clocks need not agree.
func (s *Store) Heartbeat(ctx context.Context, replica string, ttl time.Duration) ([]string, error) {
	var alive []string
	var b pgx.Batch
	b.Queue(`
		INSERT INTO dco_replicas (application, replica, alive_until) VALUES ($1, $2, now() + $3::interval)
		ON CONFLICT (application, replica) DO UPDATE SET alive_until = excluded.alive_until`, s.application, replica, ttl)
	// Without SKIP LOCKED, two replicas whose leases had both ended would deadlock,
	// each waiting to delete the other's row.
	b.Queue(`
		DELETE FROM dco_replicas WHERE application = $1 AND replica IN (
			SELECT replica FROM dco_replicas WHERE application = $1 AND alive_until <= now() FOR UPDATE SKIP LOCKED
		)`, s.application)
	b.Queue(`SELECT array_agg(replica) FROM dco_replicas WHERE application = $1 AND alive_until > now()`, s.application).
		QueryRow(func(row pgx.Row) error { return row.Scan(&alive) })

	ctx, cancel := context.WithTimeout(ctx, queryTimeout)
	defer cancel()
	if err := s.pool.SendBatch(ctx, &b).Close(); err != nil {
		return nil, fmt.Errorf("pgstore: heartbeat: %w", err)
	}
	return alive, nil
}
