package scenarios_test

import (
	"os/exec"
	"path/filepath"
	"regexp"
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

func TestQuickstartOnTheRealServer(t *testing.T) {
	story := regexp.MustCompile(`(?s)granted.*verified.*allowed.*denied.*withdrawn.*acknowledged.*answers 403`)
	for _, flag := range []string{"-poll=false", "-poll"} {
		cmd := exec.CommandContext(t.Context(), "go", "run", "./examples/quickstart", flag, "-server", rig.CSS(t, rig.WAC))
		cmd.Dir = filepath.Join(rig.Dir(), "..", "..")
		if out, err := cmd.CombinedOutput(); err != nil || !story.Match(out) {
			t.Errorf("quickstart %s: %v\n%s", flag, err, out)
		}
	}
}
