package boltstore

import (
	"bytes"
	"compress/gzip"
	"context"
	"fmt"
	"io"
	"os"
	"testing"

	"github.com/google/go-cmp/cmp"
	bolt "go.etcd.io/bbolt"

	"github.com/solid-dco/dco/consent"
	"github.com/solid-dco/dco/internal/testkit/fixture"
)

// fixtureEntries returns what the fixtures in testdata hold: an entry in every
// state. The first was written twice, so revisions start at 2.
func fixtureEntries(t *testing.T) (entries []consent.Entry) {
	data, err := os.ReadFile("../testdata/v1/entries.txt")
	must(t, err)
	for line := range bytes.Lines(data) {
		key, value, _ := bytes.Cut(line, []byte(" "))
		entries = append(entries, consent.Entry{Key: string(key), Value: value, Revision: int64(len(entries) + 2)})
	}
	return entries
}

// openFixture opens a copy of the fixture of a format version.
func openFixture(t *testing.T, version string) *Store {
	packed, err := os.ReadFile("testdata/v" + version + "/consents.db.gz")
	must(t, err)
	r, err := gzip.NewReader(bytes.NewReader(packed))
	must(t, err)
	data, err := io.ReadAll(r)
	must(t, err)
	path := newPath(t)
	must(t, os.WriteFile(path, data, 0o600))
	return openStore(t, path)
}

func TestVersion1FileOpens(t *testing.T) {
	fixture.InFakeTime(t, func(t *testing.T, s *fixture.Env) {
		store, want := openFixture(t, "1"), fixtureEntries(t)
		var scanned, got []consent.Entry
		must(t, store.Scan(t.Context(), 0, func(e consent.Entry) error {
			scanned = append(scanned, e)
			e, err := store.Get(t.Context(), e.Key)
			got = append(got, e)
			return err
		}))
		if diff := cmp.Diff(want, scanned) + cmp.Diff(want, got); diff != "" {
			t.Fatalf("(-frozen +now):\n%s", diff)
		}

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
	})
}

func TestWrittenFileMatchesItsVersionsFixture(t *testing.T) {
	written := openStore(t, newPath(t))
	writeFixtureEntries(t, written)
	if diff := cmp.Diff(dumpBuckets(t, openFixture(t, formatVersion)), dumpBuckets(t, written)); diff != "" {
		t.Errorf("a change of format needs a new version and a new fixture (-frozen +now):\n%s", diff)
	}
}

// writeFixtureEntries repeats the writes that made the fixtures.
func writeFixtureEntries(t *testing.T, s *Store) {
	entries := fixtureEntries(t)
	must(t, s.Put(t.Context(), consent.Entry{Key: entries[0].Key, Value: []byte("replaced")}))
	for i, e := range entries {
		e.Revision = 0
		if i == 0 {
			e.Revision = 1
		}
		must(t, s.Put(t.Context(), e))
	}
}

func dumpBuckets(t *testing.T, s *Store) (lines []string) {
	must(t, s.db.View(func(tx *bolt.Tx) error {
		return tx.ForEach(func(name []byte, b *bolt.Bucket) error {
			lines = append(lines, fmt.Sprintf("bucket %s, sequence %d", name, b.Sequence()))
			return b.ForEach(func(k, v []byte) error {
				lines = append(lines, fmt.Sprintf("%q %q", k, v))
				return nil
			})
		})
	}))
	return lines
}
