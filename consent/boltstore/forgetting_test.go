package boltstore_test

import (
	"path/filepath"
	"testing"

	"github.com/solid-dco/dco/consent/boltstore"
	"github.com/solid-dco/dco/internal/testkit/clienttest"
	"github.com/solid-dco/dco/internal/testkit/fixture"
)

func TestFinishedEntriesAreForgotten(t *testing.T) {
	fixture.InFakeTime(t, func(t *testing.T, env *fixture.Env) {
		store, err := boltstore.Open(filepath.Join(t.TempDir(), "consents.db"))
		env.Must(err)
		t.Cleanup(func() { env.Must(store.Close()) })
		clienttest.Forgetting(env, store)
	})
}
