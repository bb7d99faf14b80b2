package scenarios_test

import (
	"testing"

	"github.com/solid-dco/dco/internal/interop/rig"
	"github.com/solid-dco/dco/internal/testkit/scenario"
)

func TestMain(m *testing.M) { rig.Main(m) }

func TestScenariosOnTheRealServer(t *testing.T) {
	for _, system := range []rig.System{rig.WAC, rig.ACP} {
		t.Run(string(system), func(t *testing.T) {
			t.Parallel()
			scenario.Run(t, rig.CSS(t, system))
		})
	}
}
