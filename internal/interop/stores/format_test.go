package stores_test

import (
	"bytes"
	"compress/gzip"
	"context"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"

	"github.com/solid-dco/dco/consent"
	"github.com/solid-dco/dco/consent/pgstore"
	"github.com/solid-dco/dco/internal/fakepod"
	"github.com/solid-dco/dco/internal/interop/rig"
	"github.com/solid-dco/dco/internal/testkit/fixture"
)

func readFixture(t *testing.T, name string) []byte {
	data, err := os.ReadFile(filepath.Join(rig.Dir(), "../../consent", name))
	must(t, err)
	return data
}

// fixtureEntries returns what the fixture dumps hold for "app": an entry in every state.
func fixtureEntries(t *testing.T) (entries []consent.Entry) {
	for line := range bytes.Lines(readFixture(t, "testdata/v1/entries.txt")) {
		key, value, _ := bytes.Cut(line, []byte(" "))
		entries = append(entries, consent.Entry{Key: string(key), Value: value})
	}
	return entries
}

// writeFixtureEntries repeats the writes that made the fixture: the entries, a
// heartbeat, and a second application with the same first key.
func writeFixtureEntries(t *testing.T, database string) {
	s, entries := openStore(t, database, "app"), fixtureEntries(t)
	entries[0].Revision = createEntry(t, s, entries[0].Key)
	for _, e := range entries {
		must(t, s.Put(t.Context(), e))
	}
	_, err := s.Heartbeat(t.Context(), "replica", time.Second)
	must(t, err)
	createEntry(t, openStore(t, database, "another"), entries[0].Key)
}

// restoreFixture loads a format version's dump into a new database, and returns its
// URL.
func restoreFixture(t *testing.T, version string) string {
	r, err := gzip.NewReader(bytes.NewReader(readFixture(t, "pgstore/testdata/v"+version+"/dump.sql.gz")))
	must(t, err)
	dump, err := io.ReadAll(r)
	must(t, err)
	database := rig.Postgres(t)
	query(t, database, string(dump))
	return database
}

func TestVersion1DumpOpens(t *testing.T) {
	t.Parallel()
	store := openStore(t, restoreFixture(t, "1"), "app")
	var scanned, got []consent.Entry
	must(t, store.Scan(t.Context(), 0, func(e consent.Entry) error {
		scanned = append(scanned, e)
		e, err := store.Get(t.Context(), e.Key)
		got = append(got, e)
		return err
	}))
	if diff := cmp.Diff(fixtureEntries(t), scanned, cmpopts.IgnoreFields(consent.Entry{}, "Revision")) + cmp.Diff(scanned, got); diff != "" {
		t.Fatalf("(-frozen +now):\n%s", diff)
	}

	// The fixture's replica would still be alive on a machine whose clock is behind.
	_, err := store.Heartbeat(t.Context(), "replica", 0)
	must(t, err)
	s := fixture.InMemory(t, fakepod.Options{})
	s.Advance(time.Until(time.Date(2026, 1, 22, 0, 0, 0, 0, time.UTC)))
	s.Party("alice").Owner()
	client := s.Party("app").Client(func(c *consent.Config) {
		c.Store, c.NoPush = store, true
		c.OnGrant = func(context.Context, *consent.Client, consent.Consent) error { return nil }
		c.OnRefuse = func(context.Context, *consent.Pending) error { return nil }
		c.OnRevoke = new(fixture.Events).Handle
	})
	s.Eventually(func() error {
		if stats := client.Stats(); stats.Unfinished != 0 || stats.Consents != 4 {
			return fmt.Errorf("%d entries are unfinished and %d in force, want 0 and 4", stats.Unfinished, stats.Consents)
		}
		return nil
	})
}

// describeSchemaSQL lists a database's columns, indexes, constraints and format versions.
const describeSchemaSQL = `
	SELECT concat_ws(' ', table_name, column_name, data_type, is_nullable, column_default)
		FROM information_schema.columns WHERE table_schema = 'public'
	UNION ALL SELECT indexdef FROM pg_indexes WHERE schemaname = 'public'
	UNION ALL SELECT pg_get_constraintdef(oid) FROM pg_constraint WHERE connamespace = 'public'::regnamespace
	UNION ALL SELECT concat_ws(' ', part, version) FROM dco_versions`

func TestTheReplayCheckOpensAndWritesVersion1(t *testing.T) {
	t.Parallel()
	frozen, written := rig.Postgres(t), rig.Postgres(t)
	query(t, frozen, string(readFixture(t, "pgstore/testdata/v1/replay.sql")))
	for database, want := range map[string]bool{frozen: false, written: true} {
		check, err := pgstore.OpenReplayCheck(t.Context(), database)
		must(t, err)
		if fresh, err := check.Spend(t.Context(), "used", time.Now()); fresh != want || err != nil {
			t.Errorf("spending a proof gives %v, %v, want %v", fresh, err, want)
		}
		must(t, check.Close())
	}
	if diff := cmp.Diff(query(t, frozen, describeSchemaSQL+" ORDER BY 1"), query(t, written, describeSchemaSQL+" ORDER BY 1")); diff != "" {
		t.Errorf("a change of format needs a new version and a new fixture (-frozen +now):\n%s", diff)
	}
}

func TestWrittenTablesMatchTheirVersionsFixture(t *testing.T) {
	t.Parallel()
	const outline = describeSchemaSQL + `
		UNION ALL SELECT concat_ws(' ', application, replica) FROM dco_replicas
		UNION ALL SELECT concat_ws(' ', application, key, md5(value), e.revision = a.revision,
				rank() OVER (PARTITION BY application ORDER BY e.revision))
			FROM dco_entries e JOIN dco_applications a USING (application)
		ORDER BY 1`
	written := rig.Postgres(t)
	writeFixtureEntries(t, written)
	frozen := restoreFixture(t, query(t, written, `SELECT version FROM dco_versions WHERE part = 'store'`)[0])
	if diff := cmp.Diff(query(t, frozen, outline), query(t, written, outline)); diff != "" {
		t.Errorf("a change of format needs a new version and a new fixture (-frozen +now):\n%s", diff)
	}
}
