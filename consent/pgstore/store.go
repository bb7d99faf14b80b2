package pgstore

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"
	"time"
	"unicode/utf8"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/solid-dco/dco/consent"
	"github.com/solid-dco/dco/consent/internal/local"
)

const (
	maxName  = 1024 // two of them fit in an index entry
	pageSize = 256
)

var errClosed = errors.New("pgstore: the store is closed")

// A Store holds one application's entries. It is safe for concurrent use, and
// any number of processes may open the same one.
type Store struct {
	pool        *pgxpool.Pool
	application string
	feed        local.Feed

	open      context.Context // until Close
	stop      context.CancelFunc
	listening sync.WaitGroup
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
		return nil, fmt.Errorf("pgstore: the application's name must be 1 to %d bytes of text, such as its WebID", maxName)
	}
	pool, err := connect(ctx, url, storePart)
	if err != nil {
		return nil, fmt.Errorf("pgstore: %w", err)
	}
	s := &Store{pool: pool, application: application}
	s.open, s.stop = context.WithCancel(context.Background())
	s.listening.Go(func() { s.listen(s.open) })
	return s, nil
}

// Close releases the store's connections. Close its client first. Closing twice is safe.
func (s *Store) Close() error {
	s.stop()
	s.listening.Wait()
	s.pool.Close()
	return nil
}

// validName reports whether a text column can hold and index a name.
func validName(name string) bool {
	return name != "" && len(name) <= maxName && utf8.ValidString(name) && !strings.Contains(name, "\x00")
}

// Get implements [consent.Store].
func (s *Store) Get(ctx context.Context, key string) (consent.Entry, error) {
	e := consent.Entry{Key: key}
	if !validName(key) {
		return e, ctx.Err()
	}
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	err := s.pool.QueryRow(ctx, `SELECT value, revision FROM dco_entries WHERE application = $1 AND key = $2`,
		s.application, key).Scan(&e.Value, &e.Revision)
	if err != nil && !errors.Is(err, pgx.ErrNoRows) {
		return consent.Entry{}, fmt.Errorf("pgstore: reading %s: %w", key, err)
	}
	return e, nil
}

// A write draws its revision from the application's row, which stays locked
// until the commit. So revisions become visible in order, as those of a sequence
// would not. It is all one statement, so a replica that stalls holds no lock.
//
// Revisions keep up with the clock, so that a database which has lost its last
// writes in a failover does not hand out ones that replicas have already passed.
const (
	drawRevision = `
		WITH next AS (
			INSERT INTO dco_applications AS a (application, revision)
			VALUES ($1, (extract(epoch FROM now()) * 1e6)::bigint)
			ON CONFLICT (application) DO UPDATE SET revision = greatest(a.revision + 1, excluded.revision)
			RETURNING revision
		)`
	announce = `
		SELECT revision, pg_notify('` + channel + `', revision || ' ' || $1) FROM written`

	insertEntry = drawRevision + `, written AS (
			INSERT INTO dco_entries (application, key, value, revision) SELECT $1, $2, $3, revision FROM next
			ON CONFLICT (application, key) DO NOTHING
			RETURNING revision
		)` + announce
	updateEntry = drawRevision + `, written AS (
			UPDATE dco_entries e SET value = $3, revision = next.revision FROM next
			WHERE e.application = $1 AND e.key = $2 AND e.revision = $4
			RETURNING e.revision
		)` + announce
)

// Put implements [consent.Store].
func (s *Store) Put(ctx context.Context, e consent.Entry) error {
	if !validName(e.Key) {
		return fmt.Errorf("pgstore: a key must be 1 to %d bytes of text", maxName)
	}
	if e.Value == nil {
		e.Value = []byte{} // nil would be NULL
	}
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	var row pgx.Row
	if e.Revision == 0 {
		row = s.pool.QueryRow(ctx, insertEntry, s.application, e.Key, e.Value)
	} else {
		row = s.pool.QueryRow(ctx, updateEntry, s.application, e.Key, e.Value, e.Revision)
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
		page, err := s.page(ctx, after)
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

func (s *Store) page(ctx context.Context, after int64) ([]consent.Entry, error) {
	ctx, cancel := context.WithTimeout(ctx, timeout)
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

// Heartbeat implements [consent.Store]. It goes by the database's clock, so the
// replicas' clocks need not agree.
func (s *Store) Heartbeat(ctx context.Context, replica string, ttl time.Duration) ([]string, error) {
	var alive []string
	var b pgx.Batch
	b.Queue(`
		INSERT INTO dco_replicas (application, replica, alive_until) VALUES ($1, $2, now() + $3::interval)
		ON CONFLICT (application, replica) DO UPDATE SET alive_until = excluded.alive_until`, s.application, replica, ttl)
	// Two late replicas would deadlock if each waited to delete the other.
	b.Queue(`
		DELETE FROM dco_replicas WHERE application = $1 AND replica IN (
			SELECT replica FROM dco_replicas WHERE application = $1 AND alive_until <= now() FOR UPDATE SKIP LOCKED
		)`, s.application)
	b.Queue(`SELECT array_agg(replica) FROM dco_replicas WHERE application = $1 AND alive_until > now()`, s.application).
		QueryRow(func(row pgx.Row) error { return row.Scan(&alive) })

	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	if err := s.pool.SendBatch(ctx, &b).Close(); err != nil {
		return nil, fmt.Errorf("pgstore: heartbeat: %w", err)
	}
	return alive, nil
}
