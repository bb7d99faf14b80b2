package consent_test

import (
	"context"
	"testing"
	"testing/synctest"

	"github.com/solid-dco/dco/consent"
	"github.com/solid-dco/dco/consent/storetest"
)

func TestMemoryStoreKeepsTheContract(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		open := func(context.Context, string) (consent.Store, error) { return consent.NewMemoryStore(), nil }
		if err := storetest.Check(t.Context(), storetest.Config{Open: open}); err != nil {
			t.Error(err)
		}
	})
}
