package clienttest_test

import (
	"testing"

	"github.com/solid-dco/dco/internal/fakepod"
	"github.com/solid-dco/dco/internal/testkit/clienttest"
)

func TestOnTheFakeServer(t *testing.T) {
	for name, acp := range map[string]bool{"wac": false, "acp": true} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			server, err := fakepod.Start(fakepod.Options{ACP: acp})
			if err != nil {
				t.Fatal(err)
			}
			t.Cleanup(server.Close)
			clienttest.Run(t, server.URL())
		})
	}
}
