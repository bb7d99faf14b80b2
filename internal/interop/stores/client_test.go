package stores_test

import (
	"testing"

	"github.com/solid-dco/dco/internal/interop/rig"
	"github.com/solid-dco/dco/internal/testkit/clienttest"
)

func TestClientOnAPodInUse(t *testing.T) {
	for _, system := range []rig.System{rig.WAC, rig.ACP} {
		t.Run(string(system), func(t *testing.T) { clienttest.Run(t, rig.CSS(t, system)) })
	}
}
