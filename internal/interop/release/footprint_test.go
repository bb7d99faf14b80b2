package release

import (
	"encoding/json"
	"maps"
	"runtime"
	"slices"
	"testing"
)

const aries = "github.com/hyperledger/aries-framework-go"

var platforms = []struct{ os, arch string }{{"linux", "amd64"}, {"darwin", "arm64"}, {"windows", "amd64"}}

func TestImportingConsentLinksLittle(t *testing.T) {
	const limit = 10
	for _, platform := range platforms {
		modules := map[string]bool{}
		for _, p := range rootShell(t).withEnv("GOOS="+platform.os, "GOARCH="+platform.arch).goList(t, "-deps", "./consent") {
			// Drivers that do not register with database/sql are named one by one.
			if isUnder(p.ImportPath, aries, "testing", "database/sql", "github.com/jackc", "go.etcd.io/bbolt") {
				t.Errorf("%s: consent links %s", platform.os, p.ImportPath)
			}
			if path := p.Module.Path; path != "" && path != module {
				modules[path] = true
			}
		}
		t.Logf("%s: %d third-party modules: %v", platform.os, len(modules), slices.Sorted(maps.Keys(modules)))
		if len(modules) == 0 || len(modules) > limit {
			t.Errorf("%s: consent links %d third-party modules, want 1 to %d", platform.os, len(modules), limit)
		}
	}
}

func TestTheModuleBuildsOnEachSystemWithoutCgo(t *testing.T) {
	// With cgo off, a file that needs it is left out in silence.
	for _, p := range rootShell(t).withEnv("CGO_ENABLED=1").goList(t, "./...") {
		if len(p.CgoFiles) > 0 {
			t.Errorf("%s uses cgo in %v", p.ImportPath, p.CgoFiles)
		}
	}
	for _, platform := range platforms {
		t.Run(platform.os, func(t *testing.T) {
			args := []string{"build", "-ldflags=-s -w"}
			if platform.os != runtime.GOOS || platform.arch != runtime.GOARCH {
				// There is no cached build to share, so make the cheapest one.
				args = append(args, "-gcflags=all=-N -l -dwarf=false")
			}
			rootShell(t).withEnv("CGO_ENABLED=0", "GOOS="+platform.os, "GOARCH="+platform.arch).run(t, "go", append(args, "./...")...)
		})
	}
}

func TestGoModHasNoReplace(t *testing.T) {
	var mod struct {
		Module  struct{ Path string }
		Replace []struct{ Old struct{ Path string } }
	}
	if err := json.Unmarshal([]byte(rootShell(t).run(t, "go", "mod", "edit", "-json")), &mod); err != nil {
		t.Fatal(err)
	}
	if mod.Module.Path != module {
		t.Errorf("go.mod names %q, want %q", mod.Module.Path, module)
	}
	for _, r := range mod.Replace {
		t.Errorf("go.mod replaces %s, which has no effect for those who import the module", r.Old.Path)
	}
}
