package gate_test

import (
	"testing"

	"github.com/solid-dco/dco/internal/fakepod"
	"github.com/solid-dco/dco/internal/testkit/gatetest"
)

func TestOnTheFakeServer(t *testing.T) {
	for name, acp := range map[string]bool{"wac": false, "acp": true} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			gatetest.Run(t, gatetest.Fake(t, fakepod.Options{ACP: acp}).Start())
		})
	}
}
