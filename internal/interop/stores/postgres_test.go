package stores_test

import (
	"context"
	"errors"
	"fmt"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"
	"golang.org/x/sync/errgroup"

	"github.com/solid-dco/dco/consent"
	"github.com/solid-dco/dco/consent/pgstore"
	"github.com/solid-dco/dco/consent/storetest"
	"github.com/solid-dco/dco/internal/interop/rig"
	"github.com/solid-dco/dco/internal/testkit/fixture"
)

func openStore(tb testing.TB, database, application string) *pgstore.Store {
	tb.Helper()
	s, err := pgstore.Open(tb.Context(), database, application)
	must(tb, err)
	tb.Cleanup(func() { must(tb, s.Close()) })
	return s
}

// query runs SQL on a connection of its own, and returns the first column as text.
func query(tb testing.TB, database, sql string) (column []string) {
	tb.Helper()
	ctx := context.WithoutCancel(tb.Context())
	conn, err := pgx.Connect(ctx, database)
	must(tb, err)
	defer func() { _ = conn.Close(ctx) }()
	results, err := conn.PgConn().Exec(ctx, sql).ReadAll()
	must(tb, err)
	for _, row := range results[len(results)-1].Rows {
		column = append(column, string(row[0]))
	}
	return column
}

func editURL(tb testing.TB, database string, change func(*url.URL)) string {
	u, err := url.Parse(database)
	must(tb, err)
	change(u)
	return u.String()
}

func databaseName(tb testing.TB, database string) string {
	return query(tb, database, `SELECT current_database()`)[0]
}

// The database's defaults are set to the two that pgstore must override. Each of
// the suite's stores is an application in this one database.
func TestPostgresStoreKeepsTheContract(t *testing.T) {
	t.Parallel()
	database := rig.Postgres(t)
	query(t, database, fmt.Sprintf(`
		ALTER DATABASE %[1]s SET default_transaction_isolation = serializable;
		ALTER DATABASE %[1]s SET synchronous_commit = off`, databaseName(t, database)))
	openStore(t, database, "first")
	query(t, database, `ALTER TABLE dco_entries ADD CONSTRAINT durable CHECK (current_setting('synchronous_commit') = 'on')`)
	must(t, storetest.Check(t.Context(), storetest.Config{
		Open: func(ctx context.Context, name string) (consent.Store, error) {
			return pgstore.Open(ctx, database, name)
		},
		Durable: true, Shared: true,
	}))
}

func TestRacingReplicasCreateTheTablesOnce(t *testing.T) {
	t.Parallel()
	database := rig.Postgres(t)
	var g errgroup.Group
	for i := range 8 {
		g.Go(func() error {
			s, err := pgstore.Open(t.Context(), database, "app")
			if err != nil {
				return err
			}
			defer func() { _ = s.Close() }()
			return s.Put(t.Context(), consent.Entry{Key: fmt.Sprint(i)})
		})
	}
	must(t, g.Wait())
	if keys := query(t, database, `SELECT key FROM dco_entries`); len(keys) != 8 {
		t.Errorf("the keys are %q, want 8", keys)
	}
}

// A trigger holds the first write between its revision and its commit.
func TestSlowCommitIsNotOvertaken(t *testing.T) {
	t.Parallel()
	database, ctx := rig.Postgres(t), t.Context()
	a, b := openStore(t, database, "app"), openStore(t, database, "app")
	must(t, a.Put(ctx, consent.Entry{Key: "first"}))
	query(t, database, `
		CREATE FUNCTION hold() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN PERFORM pg_advisory_xact_lock(1); RETURN NULL; END';
		CREATE TRIGGER hold AFTER INSERT ON dco_entries FOR EACH ROW WHEN (NEW.key = 'slow') EXECUTE FUNCTION hold()`)
	holder, err := pgx.Connect(ctx, database)
	must(t, err)
	defer func() { _ = holder.Close(ctx) }()
	_, err = holder.Exec(ctx, `SELECT pg_advisory_lock(1)`)
	must(t, err)

	done := make(chan error, 2)
	for i, key := range []string{"slow", "quick"} {
		go func() { done <- a.Put(ctx, consent.Entry{Key: key}) }()
		for blocked := 0; blocked <= i; time.Sleep(5 * time.Millisecond) {
			if len(done) > 0 {
				t.Fatalf("a write returned (%v) while an earlier revision was not yet visible", <-done)
			}
			must(t, holder.QueryRow(ctx, `SELECT count(*) FROM pg_stat_activity WHERE datname = current_database() AND wait_event_type = 'Lock'`).Scan(&blocked))
		}
	}
	must(t, openStore(t, database, "another").Put(ctx, consent.Entry{Key: "not held up"}))
	must(t, holder.Close(ctx))
	must(t, <-done)
	must(t, <-done)
	var keys []string
	must(t, b.Scan(ctx, 0, func(e consent.Entry) error { keys = append(keys, e.Key); return nil }))
	if got := strings.Join(keys, " "); got != "first slow quick" {
		t.Errorf("the order is %q", got)
	}
}

func TestRevisionsRiseAfterTheLastWritesAreLost(t *testing.T) {
	t.Parallel()
	database := rig.Postgres(t)
	s := openStore(t, database, "app")
	createEntry(t, s, "kept")
	query(t, database, `CREATE TABLE backup AS TABLE dco_applications`)
	lost := createEntry(t, s, "lost")
	query(t, database, `DELETE FROM dco_entries WHERE key = 'lost'; DELETE FROM dco_applications; INSERT INTO dco_applications TABLE backup`)
	if next := createEntry(t, s, "next"); next <= lost {
		t.Errorf("revision %d follows %d, so a replica that has seen the lost write would miss it", next, lost)
	}
}

func TestWaitBlocksAgainAfterAnAnnouncedWriteIsLost(t *testing.T) {
	t.Parallel()
	database := rig.Postgres(t)
	s := openStore(t, database, "app")
	kept := createEntry(t, s, "kept")
	createEntry(t, s, "lost")
	query(t, database, `DELETE FROM dco_entries WHERE key = 'lost'`)
	fixture.At(t, "").Eventually(func() error {
		ctx, cancel := context.WithTimeout(t.Context(), 200*time.Millisecond)
		defer cancel()
		if s.Wait(ctx, kept) == nil {
			return errors.New("Wait returns for the lost write")
		}
		return nil
	})
	createEntry(t, s, "next")
	must(t, s.Wait(t.Context(), kept))
}

// createEntry creates an entry, and returns its revision.
func createEntry(tb testing.TB, s consent.Store, key string) int64 {
	tb.Helper()
	must(tb, s.Put(tb.Context(), consent.Entry{Key: key}))
	e, err := s.Get(tb.Context(), key)
	must(tb, err)
	return e.Revision
}

func TestRoleThatCannotCreateUsesExistingTables(t *testing.T) {
	t.Parallel()
	database := rig.Postgres(t)
	role := databaseName(t, database)
	query(t, database, fmt.Sprintf(`CREATE ROLE %s LOGIN PASSWORD 'test'; REVOKE CREATE ON SCHEMA public FROM PUBLIC`, role))
	t.Cleanup(func() { query(t, database, fmt.Sprintf(`DROP OWNED BY %[1]s; DROP ROLE %[1]s`, role)) })
	limited := editURL(t, database, func(u *url.URL) { u.User = url.UserPassword(role, "test") })
	if _, err := pgstore.Open(t.Context(), limited, "app"); err == nil || !strings.Contains(err.Error(), "creating the tables: ERROR: permission denied") {
		t.Errorf("with no tables: got %v", err)
	}

	openStore(t, database, "app")
	query(t, database, `GRANT SELECT, INSERT, UPDATE, DELETE ON ALL TABLES IN SCHEMA public TO `+role)
	s := openStore(t, limited, "app")
	createEntry(t, s, "k")
	_, err := s.Heartbeat(t.Context(), "A", time.Minute)
	must(t, err)
}

func TestSchemasOfOneDatabaseAreSeparate(t *testing.T) {
	t.Parallel()
	database := rig.Postgres(t)
	query(t, database, `CREATE SCHEMA staging`)
	staging := editURL(t, database, func(u *url.URL) {
		q := u.Query()
		q.Set("search_path", "staging")
		u.RawQuery = q.Encode()
	})
	const name = "it's 1 app; --"
	a, b := openStore(t, database, name), openStore(t, staging, name)
	createEntry(t, a, "k")
	ctx, cancel := context.WithTimeout(t.Context(), 200*time.Millisecond)
	defer cancel()
	if err := b.Wait(ctx, 0); err == nil {
		t.Error("a write in one schema woke a store in another")
	}
	createEntry(t, b, "k")
}

func TestOpenFailsClearlyWithoutShowingThePassword(t *testing.T) {
	t.Parallel()
	database := rig.Postgres(t)
	must(t, openStore(t, database, "app").Close())
	query(t, database, `UPDATE dco_versions SET version = 2`)
	for want, target := range map[string]string{
		"format version 2, and this release reads 1": database,
		"failed to connect":                          editURL(t, database, func(u *url.URL) { u.Path, u.User = "/absent", url.UserPassword("nobody", "s3cret") }),
		"cannot parse":                               "postgres://app:s3cret@127.0.0.1:port/db",
	} {
		if _, err := pgstore.Open(t.Context(), target, "app"); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "s3cret") {
			t.Errorf("got %v, want %q and no password", err, want)
		}
	}
}

// BenchmarkPostgresPut shows the rate at which one application can write.
func BenchmarkPostgresPut(b *testing.B) {
	for _, writers := range []int{1, 16} {
		b.Run(fmt.Sprintf("writers=%d", writers), func(b *testing.B) {
			s, value := openStore(b, rig.Postgres(b), "app"), make([]byte, 1500)
			var g errgroup.Group
			g.SetLimit(writers)
			for i := 0; b.Loop(); i++ {
				g.Go(func() error { return s.Put(b.Context(), consent.Entry{Key: fmt.Sprint(i), Value: value}) })
			}
			must(b, g.Wait())
		})
	}
}

// BenchmarkPostgresFollow compares a write with a write that another replica has read.
func BenchmarkPostgresFollow(b *testing.B) {
	database, ctx := rig.Postgres(b), b.Context()
	writer, reader := openStore(b, database, "app"), openStore(b, database, "app")
	var last int64
	var writing time.Duration
	for i := 0; b.Loop(); i++ {
		began := time.Now()
		must(b, writer.Put(ctx, consent.Entry{Key: fmt.Sprint(i), Value: make([]byte, 1500)}))
		writing += time.Since(began)
		must(b, reader.Wait(ctx, last))
		must(b, reader.Scan(ctx, last, func(e consent.Entry) error { last = e.Revision; return nil }))
	}
	b.ReportMetric(float64(b.Elapsed())/float64(writing), "x-write")
}
