package stores_test

import (
	"testing"

	"github.com/solid-dco/dco/internal/fakepod"
	"github.com/solid-dco/dco/internal/interop/rig"
	"github.com/solid-dco/dco/internal/testkit/clienttest"
	"github.com/solid-dco/dco/internal/testkit/fixture"
)

func TestPostgresNamesNobodyWhoIsForgotten(t *testing.T) {
	t.Parallel()
	database := rig.Postgres(t)
	clienttest.Forgetting(fixture.InMemory(t, fakepod.Options{}), openStore(t, database, "app"))

	tables := query(t, database, `SELECT tablename FROM pg_tables WHERE schemaname = current_schema()`)
	if len(tables) < 4 {
		t.Fatalf("found only the tables %q", tables)
	}
	for _, table := range tables {
		// A bytea is shown in hexadecimal.
		if rows := query(t, database, `SELECT r::text FROM `+table+` r WHERE r::text ~* ('alice|' || encode('alice', 'hex'))`); rows != nil {
			t.Errorf("%s names the person: %q", table, rows)
		}
	}
}
