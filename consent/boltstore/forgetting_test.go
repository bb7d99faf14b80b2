package boltstore_test

import (
	"bytes"
	"errors"
	"os"
	"path/filepath"
	"testing"

	bolt "go.etcd.io/bbolt"

	"github.com/solid-dco/dco/consent/boltstore"
	"github.com/solid-dco/dco/internal/testkit/clienttest"
	"github.com/solid-dco/dco/internal/testkit/fixture"
)

func TestOnlyFreePagesNameSomeoneWhoIsForgotten(t *testing.T) {
	fixture.InFakeTime(t, func(t *testing.T, env *fixture.Env) {
		used, compacted := filepath.Join(t.TempDir(), "used.db"), filepath.Join(t.TempDir(), "compacted.db")
		store, err := boltstore.Open(used)
		env.Must(err)
		t.Cleanup(func() { _ = store.Close() })
		p, granted := clienttest.Forgetting(env, store)
		env.Must(errors.Join(p.Client.Close(), store.Close()))

		from, err := bolt.Open(used, 0o600, nil)
		env.Must(err)
		to, err := bolt.Open(compacted, 0o600, nil)
		env.Must(err)
		env.Must(errors.Join(bolt.Compact(to, from, 0), to.Close(), from.Close()))
		data, err := os.ReadFile(compacted)
		env.Must(err)
		if !bytes.Contains(data, []byte(granted.ID)) || bytes.Contains(bytes.ToLower(data), []byte("alice")) {
			t.Error("the compacted file should have the consent's ID, and not the person's name")
		}
	})
}
