// Package inuse runs the scenarios of a Pod in use against the real server, its
// quota configuration and Inrupt's client library.
package inuse

import (
	"bytes"
	"encoding/json"
	"flag"
	"fmt"
	"os/exec"
	"testing"

	"github.com/solid-dco/dco/internal/interop/rig"
	"github.com/solid-dco/dco/internal/testkit/fixture"
	"github.com/solid-dco/dco/internal/testkit/othertools"
	"github.com/solid-dco/dco/internal/testkit/scenario"
)

var variants = flag.Bool("variants", false, "run every variant of the scenarios, which takes over twice as long")

func TestMain(m *testing.M) { rig.Main(m) }

func underEachSystem(t *testing.T, f func(*testing.T, rig.System)) {
	for _, system := range []rig.System{rig.WAC, rig.ACP} {
		t.Run(string(system), func(t *testing.T) {
			t.Parallel()
			f(t, system)
		})
	}
}

func TestAPodInUse(t *testing.T) {
	underEachSystem(t, func(t *testing.T, system rig.System) { scenario.RunInUse(t, rig.CSS(t, system), *variants) })
}

func TestAFullOrRestoredPod(t *testing.T) {
	underEachSystem(t, func(t *testing.T, system rig.System) { scenario.RunWithProvider(t, rig.NewProvider(t, system)) })
}

func TestRulesEditedByInruptsLibrary(t *testing.T) {
	underEachSystem(t, func(t *testing.T, system rig.System) {
		server := rig.CSS(t, system)
		scenario.RunSetAgentAccess(t, server, func(person *fixture.Party, resource, agent string, modes othertools.Modes) error {
			job, err := json.Marshal(map[string]string{
				"server": server, "id": person.ClientID, "secret": person.ClientSecret,
				"resource": resource, "agent": agent, "modes": modes.String(),
			})
			if err != nil {
				return err
			}
			cmd := exec.CommandContext(t.Context(), "node", "setagentaccess.mjs")
			cmd.Stdin = bytes.NewReader(job)
			if out, err := cmd.CombinedOutput(); err != nil {
				return fmt.Errorf("setagentaccess.mjs: %w\n%s", err, out)
			}
			return nil
		})
	})
}
