package pgstore

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"
)

// queryTimeout limits each call to the database. Without it, a connection that died
// without being closed would block its caller for many minutes.
const queryTimeout = 30 * time.Second

// schemaLock is the advisory lock under which tables are created: "dco" in ASCII.
const schemaLock = 0x64636f

// A tableGroup is a set of tables with its own format version. It is one row of
// dco_versions, with its name in the column "part".
type tableGroup struct {
	name      string
	version   int
	createSQL string
}

var storeTables = tableGroup{name: "store", version: 1, createSQL: `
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

// connect opens a connection pool, and creates the tables or checks their version.
func connect(ctx context.Context, url string, tables tableGroup) (*pgxpool.Pool, error) {
	cfg, err := pgxpool.ParseConfig(url)
	if err != nil {
		return nil, err
	}
	if cfg.ConnConfig.ConnectTimeout == 0 {
		cfg.ConnConfig.ConnectTimeout = 10 * time.Second
	}
	cfg.AfterConnect = configureSession
	pool, err := pgxpool.NewWithConfig(context.WithoutCancel(ctx), cfg)
	if err != nil {
		return nil, err
	}
	if err := pgx.BeginFunc(ctx, pool, func(tx pgx.Tx) error { return tables.createOrCheck(ctx, tx) }); err != nil {
		pool.Close()
		return nil, err
	}
	return pool, nil
}

// configureSession overrides two defaults that a database may have. Under a stricter
// isolation level, concurrent writers would fail rather than wait for each other.
// Without synchronous commits, a crash could lose a withdrawal.
func configureSession(ctx context.Context, conn *pgx.Conn) error {
	_, err := conn.Exec(ctx, `
		SET default_transaction_isolation = 'read committed';
		SELECT set_config('synchronous_commit', 'on', false) WHERE current_setting('synchronous_commit') = 'off'`)
	return err
}

// createOrCheck creates the tables, or checks their version if they exist. It looks
// for them first rather than use CREATE TABLE IF NOT EXISTS, so that a role without
// the CREATE privilege can open existing tables.
func (g tableGroup) createOrCheck(ctx context.Context, tx pgx.Tx) error {
	// A replica that freezes while it holds the lock must not keep the others from starting.
	lock := fmt.Sprintf(`SET LOCAL idle_in_transaction_session_timeout = %d; SELECT pg_advisory_xact_lock(%d)`, queryTimeout.Milliseconds(), schemaLock)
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
	err = tx.QueryRow(ctx, `SELECT version FROM dco_versions WHERE part = $1`, g.name).Scan(&version)
	switch {
	case errors.Is(err, pgx.ErrNoRows):
		if _, err := tx.Exec(ctx, g.createSQL); err != nil {
			return fmt.Errorf("creating the tables: %w", err)
		}
		_, err = tx.Exec(ctx, `INSERT INTO dco_versions (part, version) VALUES ($1, $2)`, g.name, g.version)
	case err == nil && version != g.version:
		err = fmt.Errorf("the %s tables have format version %d, and this release reads %d: use a newer release", g.name, version, g.version)
	}
	return err
}
