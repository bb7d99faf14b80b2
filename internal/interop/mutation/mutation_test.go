// Package mutation_test shows that the simulation can fail: it breaks each
// guarantee in the product's own source, and requires the matching complaint.
package mutation_test

import (
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/solid-dco/dco/internal/interop/rig"
)

func TestSimulationCatchesBrokenGuarantees(t *testing.T) {
	root := filepath.Join(rig.Dir(), "..", "..")
	for _, m := range []struct{ name, file, old, broken, complaint string }{
		{
			"a status never goes stale", "internal/protocol/watch/watcher.go",
			"wallAge, w.MaxStale)", "wallAge, 100*w.MaxStale)",
			"allowed on a stale status",
		},
		{
			"an outage counts as a withdrawal", "internal/protocol/watch/read.go",
			"w.failedReads.Add(1)", "w.End(c, Ending{Cause: recordstatus.Withdrawn, At: now})",
			"a live consent",
		},
		{
			"the cache outlives a withdrawal", "internal/protocol/watch/watcher.go",
			" && c.ending.Load() == nil", "",
			"allowed after the client had seen the withdrawal",
		},
		{
			"a handler's failure is ignored", "consent/tasks.go",
			"err = c.cfg.OnRevoke(", "_ = c.cfg.OnRevoke(",
			"acknowledged before the handler succeeded",
		},
		{
			"a notice is sent only once", "consent/owner/plan.go",
			"p.Recipients[i].Notice.due(p.now)", "p.Recipients[i].Notice.Attempts == 0",
			"an ending was never acknowledged",
		},
	} {
		t.Run(m.name, func(t *testing.T) {
			file, dir := filepath.Join(root, m.file), t.TempDir()
			source, err := os.ReadFile(file)
			if err != nil || strings.Count(string(source), m.old) != 1 {
				t.Fatalf("%s must hold %q once (%v)", m.file, m.old, err)
			}
			mutant, overlay := filepath.Join(dir, "mutant.go"), filepath.Join(dir, "overlay.json")
			replace, err := json.Marshal(map[string]map[string]string{"Replace": {file: mutant}})
			if err != nil {
				t.Fatal(err)
			}
			for name, content := range map[string]string{mutant: strings.Replace(string(source), m.old, m.broken, 1), overlay: string(replace)} {
				if err := os.WriteFile(name, []byte(content), 0o600); err != nil {
					t.Fatal(err)
				}
			}
			cmd := exec.CommandContext(t.Context(), "go", "test", "-vet=off", "-overlay", overlay, "./internal/testkit/simulation", "-seeds", "2000")
			cmd.Dir = root
			out, err := cmd.CombinedOutput()
			if err == nil || !strings.Contains(string(out), m.complaint) {
				t.Errorf("the simulation did not complain %q (%v):\n%.3000s", m.complaint, err, out)
			}
		})
	}
}
