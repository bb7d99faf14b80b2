package release

import (
	"encoding/json"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/solid-dco/dco/internal/testkit/testenv"
)

const module = "github.com/solid-dco/dco"

// shell runs commands in one directory and environment.
type shell struct {
	dir string
	env []string
}

// rootShell returns a shell in the project's root.
func rootShell(t *testing.T) shell {
	t.Helper()
	return shell{testenv.Root(t), os.Environ()}
}

func (s shell) withEnv(env ...string) shell { return shell{s.dir, slices.Concat(s.env, env)} }

// run returns what a command prints, and ends the test if it fails.
func (s shell) run(t *testing.T, name string, args ...string) string {
	t.Helper()
	var stderr strings.Builder
	cmd := exec.CommandContext(t.Context(), name, args...)
	cmd.Dir, cmd.Env, cmd.Stderr = s.dir, s.env, &stderr
	out, err := cmd.Output()
	if err != nil {
		t.Fatalf("%s %s: %v\n%s%s", name, strings.Join(args, " "), err, out, &stderr)
	}
	return strings.TrimSpace(string(out))
}

// listedPackage is a package as go list describes it.
type listedPackage struct {
	ImportPath, Name, Dir, Doc, Export  string
	Imports, Deps                       []string
	CgoFiles, TestGoFiles, XTestGoFiles []string
	Module                              struct{ Path string }
}

// goList runs go list with args, and returns the packages.
func (s shell) goList(t *testing.T, args ...string) []listedPackage {
	t.Helper()
	const fields = "-json=ImportPath,Name,Dir,Doc,Export,Imports,Deps,CgoFiles,TestGoFiles,XTestGoFiles,Module"
	out := s.run(t, "go", append([]string{"list", fields}, args...)...)
	var all []listedPackage
	for d := json.NewDecoder(strings.NewReader(out)); d.More(); {
		var p listedPackage
		if err := d.Decode(&p); err != nil {
			t.Fatal(err)
		}
		all = append(all, p)
	}
	return all
}

// publicPackages returns the packages that an application can import.
func publicPackages(t *testing.T) []listedPackage {
	t.Helper()
	all := slices.DeleteFunc(rootShell(t).goList(t, "./..."), func(p listedPackage) bool {
		return p.Name == "main" || isInternal(p.ImportPath)
	})
	if len(all) == 0 {
		t.Fatal("found no public package")
	}
	return all
}

func isInternal(path string) bool { return strings.Contains("/"+path+"/", "/internal/") }

// isUnder reports whether an import path is one of the roots or lies beneath one.
func isUnder(path string, roots ...string) bool {
	return slices.ContainsFunc(roots, func(root string) bool { return strings.HasPrefix(path+"/", root+"/") })
}

// relativePath returns an import path without this module's prefix.
func relativePath(path string) string { return strings.TrimPrefix(path, module+"/") }

// workTree returns the files that a commit of everything would hold, as
// slash-separated paths from the project's root.
func workTree(t *testing.T) (fs.FS, []string) {
	t.Helper()
	sh := rootShell(t)
	tree := os.DirFS(sh.dir)
	names := strings.Split(sh.run(t, "git", "ls-files", "-z", "--cached", "--others", "--exclude-standard"), "\x00")
	return tree, slices.DeleteFunc(names, func(name string) bool {
		info, err := fs.Stat(tree, name)
		return err != nil || info.IsDir()
	})
}

func readFile(t *testing.T, tree fs.FS, name string) []byte {
	t.Helper()
	data, err := fs.ReadFile(tree, name)
	if err != nil {
		t.Fatal(err)
	}
	return data
}

func writeFile(t *testing.T, path string, data []byte) {
	t.Helper()
	if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
		t.Fatal(err)
	}
	if err := os.WriteFile(path, data, 0o644); err != nil {
		t.Fatal(err)
	}
}
