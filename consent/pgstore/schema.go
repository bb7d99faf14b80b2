package pgstore

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"
)

// timeout bounds each exchange with the server, since a connection that has
// died without a word would hold its caller for many minutes.
const timeout = 30 * time.Second

// schemaLock is the advisory lock under which tables are created: "dco" in ASCII.
const schemaLock = 0x64636f

// A part is a group of tables with a format version of its own.
type part struct {
	name    string
	version int
	create  string
}

var storePart = part{name: "store", version: 1, create: `
	CREATE TABLE dco_applications (
		application text PRIMARY KEY,
		revision    bigint NOT NULL
	);
	CREATE TABLE dco_entries (
		application text NOT NULL,
		key         text NOT NULL,
		value       bytea NOT NULL,
		revision    bigint NOT NULL,
		PRIMARY KEY (application, key),
		UNIQUE (application, revision)
	);
	CREATE TABLE dco_replicas (
		application text NOT NULL,
		replica     text NOT NULL,
		alive_until timestamptz NOT NULL,
		PRIMARY KEY (application, replica)
	)`}

// connect returns a pool on a database that has the part's tables.
func connect(ctx context.Context, url string, p part) (*pgxpool.Pool, error) {
	cfg, err := pgxpool.ParseConfig(url)
	if err != nil {
		return nil, err
	}
	if cfg.ConnConfig.ConnectTimeout == 0 {
		cfg.ConnConfig.ConnectTimeout = 10 * time.Second
	}
	cfg.AfterConnect = configure
	pool, err := pgxpool.NewWithConfig(context.WithoutCancel(ctx), cfg)
	if err != nil {
		return nil, err
	}
	if err := pgx.BeginFunc(ctx, pool, func(tx pgx.Tx) error { return p.install(ctx, tx) }); err != nil {
		pool.Close()
		return nil, err
	}
	return pool, nil
}

// configure overrides two defaults that a database may have. Under a stricter
// isolation level, writers that should queue would fail instead. Without
// synchronous commits, a crash could forget a withdrawal.
func configure(ctx context.Context, conn *pgx.Conn) error {
	_, err := conn.Exec(ctx, `
		SET default_transaction_isolation = 'read committed';
		SELECT set_config('synchronous_commit', 'on', false) WHERE current_setting('synchronous_commit') = 'off'`)
	return err
}

// install creates the part's tables or checks their version. It looks before it
// creates, so that a role which may only read and write rows can open them.
func (p part) install(ctx context.Context, tx pgx.Tx) error {
	// A replica that freezes while it holds the lock must not keep the others from starting.
	lock := fmt.Sprintf(`SET LOCAL idle_in_transaction_session_timeout = %d; SELECT pg_advisory_xact_lock(%d)`, timeout.Milliseconds(), schemaLock)
	if _, err := tx.Exec(ctx, lock); err != nil {
		return err
	}
	var exists bool
	err := tx.QueryRow(ctx, `SELECT EXISTS (SELECT FROM pg_class WHERE relname = 'dco_versions' AND pg_table_is_visible(oid))`).Scan(&exists)
	if err == nil && !exists {
		_, err = tx.Exec(ctx, `CREATE TABLE dco_versions (part text PRIMARY KEY, version integer NOT NULL)`)
	}
	if err != nil {
		return fmt.Errorf("creating the tables: %w", err)
	}

	var version int
	err = tx.QueryRow(ctx, `SELECT version FROM dco_versions WHERE part = $1`, p.name).Scan(&version)
	switch {
	case errors.Is(err, pgx.ErrNoRows):
		if _, err := tx.Exec(ctx, p.create); err != nil {
			return fmt.Errorf("creating the tables: %w", err)
		}
		_, err = tx.Exec(ctx, `INSERT INTO dco_versions (part, version) VALUES ($1, $2)`, p.name, p.version)
	case err == nil && version != p.version:
		err = fmt.Errorf("the %s tables have format version %d, and this release reads %d: use a newer release", p.name, version, p.version)
	}
	return err
}
