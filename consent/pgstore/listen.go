package pgstore

import (
	"context"
	"strconv"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/solid-dco/dco/internal/async"
)

const (
	// notifyChannel is the NOTIFY channel. Each write sends "REVISION APPLICATION" on
	// it.
	notifyChannel = "dco_entries"
	// probeInterval is how long the listener waits for a notification before it queries
	// the latest revision anyway, which detects a dead connection. It is also the
	// timeout of that query.
	probeInterval = 5 * time.Second
)

// Wait implements [consent.Store] with LISTEN and NOTIFY. While the database is
// out of reach it keeps waiting, and afterwards it finds what was written meanwhile.
func (s *Store) Wait(ctx context.Context, after int64) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(s.background.Context(), cancel)()
	err := s.feed.Wait(ctx, after)
	if s.background.Context().Err() != nil {
		return errClosed
	}
	return err
}

// listen publishes new revisions to s.feed until ctx ends, and reconnects with
// backoff when its connection fails. It reports no errors, because the client's next
// heartbeat will run into the same failure and report it.
func (s *Store) listen(ctx context.Context) {
	for failures := 1; ; failures++ {
		if conn, err := pgx.ConnectConfig(ctx, s.pool.Config().ConnConfig); err == nil {
			if s.publishRevisions(ctx, conn) {
				failures = 1
			}
			closeCtx, cancel := context.WithTimeout(context.WithoutCancel(ctx), time.Second)
			_ = conn.Close(closeCtx) // closes the socket in any case
			cancel()
			s.pool.Reset() // what broke this connection has most likely broken the others
		}
		if async.Sleep(ctx, async.Backoff(50*time.Millisecond, 2*time.Second, failures)) != nil {
			return
		}
	}
}

// publishRevisions listens on conn, and publishes the latest revision to s.feed at
// once and after each notification, until conn fails or ctx ends. It reports whether
// it published any.
func (s *Store) publishRevisions(ctx context.Context, conn *pgx.Conn) (published bool) {
	listenCtx, cancel := context.WithTimeout(ctx, probeInterval)
	_, err := conn.Exec(listenCtx, "LISTEN "+notifyChannel)
	cancel()
	for err == nil {
		var revision int64
		if revision, err = s.latestRevision(ctx, conn); err == nil {
			published = true
			s.feed.Reset(revision) // a write that this misses has a notification waiting
			err = s.awaitNotification(ctx, conn, revision)
		}
	}
	return published
}

func (s *Store) latestRevision(ctx context.Context, conn *pgx.Conn) (revision int64, err error) {
	ctx, cancel := context.WithTimeout(ctx, probeInterval)
	defer cancel()
	err = conn.QueryRow(ctx, `SELECT coalesce(max(revision), 0) FROM dco_entries WHERE application = $1`, s.application).Scan(&revision)
	return revision, err
}

// awaitNotification returns nil when the latest revision should be queried again:
// after a notification of a revision above known for this application, or after
// probeInterval. The revision in a notification is never published itself, because
// it may come from another schema of the same database.
func (s *Store) awaitNotification(ctx context.Context, conn *pgx.Conn, known int64) error {
	waitCtx, cancel := context.WithTimeout(ctx, probeInterval)
	defer cancel()
	for {
		n, err := conn.WaitForNotification(waitCtx)
		if waitCtx.Err() != nil {
			return ctx.Err()
		} else if err != nil {
			return err
		}
		number, application, _ := strings.Cut(n.Payload, " ")
		if revision, err := strconv.ParseInt(number, 10, 64); err == nil && revision > known && application == s.application {
			return nil
		}
	}
}
