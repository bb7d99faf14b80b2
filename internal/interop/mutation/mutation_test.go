// Package mutation_test shows that the simulation can fail: it breaks each
// guarantee in the product's own source, and requires the matching complaint.
//
// The simulation is built once, with every mutant in it. An environment variable
// says which of them is switched on.
package mutation_test

import (
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/solid-dco/dco/internal/interop/rig"
)

// A mutant replaces some text, which must be in its file once. In broken, OLD stands
// for that text, and MUTATED for whether the mutant is switched on.
type mutant struct {
	name, file, old, broken string
	features                string // of the simulation, which bring the mutant out sooner
	complaint               string
}

var mutants = []mutant{
	{
		name: "a status never goes stale", file: "internal/protocol/watch/watcher.go",
		old: "wallAge := time.Duration(now.UnixNano() - wall)", broken: "OLD; if MUTATED { monotonicAge /= 100; wallAge /= 100 }",
		complaint: "allowed on a stale status",
	},
	{
		name: "an outage counts as a withdrawal", file: "internal/protocol/watch/read.go",
		old: "w.failedReads.Add(1)", broken: "OLD; if MUTATED { w.End(c, Ending{Cause: recordstatus.Withdrawn, At: w.agent.Now()}) }",
		complaint: "a live consent",
	},
	{
		name: "the cache outlives a withdrawal", file: "internal/protocol/watch/watcher.go",
		old: "w.MaxStale) && c.ending.Load() == nil", broken: "w.MaxStale) && (MUTATED || c.ending.Load() == nil)",
		complaint: "allowed after the client had seen the withdrawal",
	},
	{
		name: "a handler's failure is ignored", file: "consent/tasks.go",
		old: "err = c.runOnRevoke(ctx, s, m, renewal)", broken: "OLD; if MUTATED { err = nil }",
		complaint: "acknowledged before the handler succeeded",
	},
	{
		name: "a notice is sent only once", file: "consent/owner/deliver.go",
		old: "p.Recipients[i].Notice.due(p.now)", broken: "OLD && !(MUTATED && p.Recipients[i].Notice.Attempts > 0)",
		complaint: "an ending was never acknowledged",
	},
	{
		name: "10: an owner cannot start unless set-up works", file: "consent/owner/owner.go",
		old: "!o.hasLedgers(ctx)", broken: "MUTATED || OLD",
		features: "full-pod,damage", complaint: "a login was not enough to withdraw",
	},
	{
		name: "11: a renamed rule is reported and left", file: "internal/solid/accessrules/close.go",
		old: "c.Removal < RemoveGained", broken: "MUTATED && c.Removal < RemoveAll || OLD",
		features: "sharing", complaint: "which had to be closed",
	},
	{
		name: "12: a friend goes with the rule that they were added to", file: "internal/solid/accessrules/edit.go",
		old: "d.keepAdditions(label, e.agents[label])", broken: "if !MUTATED { OLD }",
		features: "sharing,racing", complaint: "a write of DCO's cost someone their access",
	},
	{
		name: "12: rules are written for a deleted folder", file: "internal/solid/accessrules/open.go",
		old: "!d.have.exists && d.resourceMissing", broken: "!MUTATED && OLD",
		features: "folders,deleting", complaint: "DCO recreated what the person had deleted",
	},
	{
		name: "13: a client with no handler acknowledges for one that has", file: "consent/callbacks.go",
		old: "slices.Contains(s.Callbacks, cb), err", broken: "!MUTATED && OLD",
		features: "script", complaint: "acknowledged though the handler never ran",
	},
	{
		name: "14: a new process reads every finished ledger", file: "consent/owner/load.go",
		old: "isFinished = isFinished &&", broken: "OLD !MUTATED &&",
		features: "daily", complaint: "a finished consent costs a request",
	},
}

const switchVariable = "DCO_MUTANT"

func TestSimulationCatchesBrokenGuarantees(t *testing.T) {
	simulation := buildWithMutants(t)
	for _, m := range mutants {
		t.Run(m.name, func(t *testing.T) {
			cmd := exec.CommandContext(t.Context(), simulation, "-seeds", "2000", "-with", m.features, "-test.timeout", "5m")
			cmd.Env = append(os.Environ(), switchVariable+"="+m.name)
			out, err := cmd.CombinedOutput()
			if err == nil || !strings.Contains(string(out), m.complaint) {
				t.Errorf("the simulation did not complain %q (%v):\n%.3000s", m.complaint, err, out)
			}
		})
	}
	t.Run("no mutant", func(t *testing.T) {
		if out, err := exec.CommandContext(t.Context(), simulation, "-seeds", "30").CombinedOutput(); err != nil {
			t.Errorf("the simulation fails with every mutant switched off (%v):\n%.3000s", err, out)
		}
	})
}

// buildWithMutants returns the path of the simulation's test binary.
func buildWithMutants(t *testing.T) string {
	root, dir := filepath.Join(rig.Dir(), "..", ".."), t.TempDir()
	sources := map[string]string{} // by path
	for _, m := range mutants {
		file := filepath.Join(root, m.file)
		if sources[file] == "" {
			source, err := os.ReadFile(file)
			if err != nil {
				t.Fatal(err)
			}
			sources[file] = string(source)
		}
		if strings.Count(sources[file], m.old) != 1 {
			t.Fatalf("%s must hold %q once", m.file, m.old)
		}
		broken := strings.NewReplacer("OLD", m.old, "MUTATED", fmt.Sprintf("(mutant == %q)", m.name)).Replace(m.broken)
		sources[file] = strings.Replace(sources[file], m.old, broken, 1)
		pkg := filepath.Dir(file)
		sources[filepath.Join(pkg, "mutant.go")] = fmt.Sprintf("package %s; import \"os\"; var mutant = os.Getenv(%q)", filepath.Base(pkg), switchVariable)
	}

	write := func(name string, content []byte) string {
		path := filepath.Join(dir, name)
		if err := os.WriteFile(path, content, 0o600); err != nil {
			t.Fatal(err)
		}
		return path
	}
	replacements := map[string]string{}
	for file, source := range sources {
		replacements[file] = write(fmt.Sprint(len(replacements), ".go"), []byte(source))
	}
	overlay, err := json.Marshal(map[string]map[string]string{"Replace": replacements})
	if err != nil {
		t.Fatal(err)
	}
	binary := filepath.Join(dir, "simulation.test")
	cmd := exec.CommandContext(t.Context(), "go", "test", "-c", "-vet=off", "-overlay", write("overlay.json", overlay), "-o", binary, "./internal/testkit/simulation")
	cmd.Dir = root
	if out, err := cmd.CombinedOutput(); err != nil {
		t.Fatalf("building the mutants: %v\n%s", err, out)
	}
	return binary
}
