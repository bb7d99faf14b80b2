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
	// channel carries "REVISION APPLICATION" for each write.
	channel = "dco_entries"
	// probe is how long the listening connection may be quiet before it is asked
	// for the latest revision, and how long it has to answer.
	probe = 5 * time.Second
)

// Wait implements [consent.Store] with LISTEN and NOTIFY. While the database is
// out of reach it keeps waiting, and afterwards it finds what was written meanwhile.
func (s *Store) Wait(ctx context.Context, after int64) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(s.open, cancel)()
	err := s.feed.Wait(ctx, after)
	if s.open.Err() != nil {
		return errClosed
	}
	return err
}

// listen keeps the feed current until ctx ends. It reports no failure: the
// client's next heartbeat meets the same one.
func (s *Store) listen(ctx context.Context) {
	for failures := 1; ; failures++ {
		if conn, err := pgx.ConnectConfig(ctx, s.pool.Config().ConnConfig); err == nil {
			if s.relay(ctx, conn) {
				failures = 1
			}
			goodbye, cancel := context.WithTimeout(context.WithoutCancel(ctx), time.Second)
			_ = conn.Close(goodbye) // closes the socket in any case
			cancel()
			s.pool.Reset() // what broke this connection has most likely broken the others
		}
		select {
		case <-time.After(async.Backoff(50*time.Millisecond, 2*time.Second, failures)):
		case <-ctx.Done():
			return
		}
	}
}

// relay publishes revisions until the connection fails, and reports whether it ever worked.
func (s *Store) relay(ctx context.Context, conn *pgx.Conn) (worked bool) {
	start, cancel := context.WithTimeout(ctx, probe)
	_, err := conn.Exec(start, "LISTEN "+channel)
	cancel()
	for err == nil {
		var revision int64
		if revision, err = s.latest(ctx, conn); err == nil {
			worked = true
			s.feed.Publish(revision)
			err = s.awaitNews(ctx, conn, revision)
		}
	}
	return worked
}

func (s *Store) latest(ctx context.Context, conn *pgx.Conn) (revision int64, err error) {
	ctx, cancel := context.WithTimeout(ctx, probe)
	defer cancel()
	err = conn.QueryRow(ctx, `SELECT coalesce(max(revision), 0) FROM dco_entries WHERE application = $1`, s.application).Scan(&revision)
	return revision, err
}

// awaitNews returns nil when it is time to ask again. A notification is only a
// hint, since every schema of the database shares the channel.
func (s *Store) awaitNews(ctx context.Context, conn *pgx.Conn, known int64) error {
	quiet, cancel := context.WithTimeout(ctx, probe)
	defer cancel()
	for {
		n, err := conn.WaitForNotification(quiet)
		if quiet.Err() != nil {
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
