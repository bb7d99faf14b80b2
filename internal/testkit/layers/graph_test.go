package layers

import (
	"go/parser"
	"go/token"
	"io/fs"
	"path"
	"slices"
	"strconv"
	"strings"
	"testing"
	"testing/fstest"

	"github.com/google/go-cmp/cmp"
)

const module = "github.com/solid-dco/dco"

// An importGraph maps each package of the module to the packages of the module
// that its non-test files import. Packages are named by folder; the root is ".".
type importGraph map[string][]string

// readImportGraph parses the Go files in tree. It does not run go list, because
// the test cache notices a change only in files that the test itself has read.
func readImportGraph(t *testing.T, tree fs.FS) importGraph {
	t.Helper()
	graph := importGraph{}
	err := fs.WalkDir(tree, ".", func(name string, entry fs.DirEntry, err error) error {
		switch {
		case err != nil:
			return err
		case entry.IsDir() && name != "." && isOutsideModule(tree, name):
			return fs.SkipDir
		case entry.IsDir() || path.Ext(name) != ".go":
			return nil
		}
		pkg := path.Dir(name)
		imports := graph[pkg]
		if !strings.HasSuffix(name, "_test.go") {
			imports = append(imports, moduleImports(t, tree, name)...)
		}
		slices.Sort(imports)
		graph[pkg] = slices.Compact(imports)
		return nil
	})
	if err != nil {
		t.Fatal(err)
	}
	return graph
}

// isOutsideModule reports whether the pattern ./... leaves a folder out.
func isOutsideModule(tree fs.FS, dir string) bool {
	_, err := fs.Stat(tree, path.Join(dir, "go.mod"))
	base := path.Base(dir)
	return err == nil || base == "testdata" || strings.HasPrefix(base, ".") || strings.HasPrefix(base, "_")
}

// moduleImports returns the packages of this module that one file imports.
func moduleImports(t *testing.T, tree fs.FS, name string) []string {
	t.Helper()
	source, err := fs.ReadFile(tree, name)
	if err != nil {
		t.Fatal(err)
	}
	file, err := parser.ParseFile(token.NewFileSet(), name, source, parser.ImportsOnly)
	if err != nil {
		t.Fatal(err)
	}
	var imports []string
	for _, spec := range file.Imports {
		importPath, _ := strconv.Unquote(spec.Path.Value) // the parser has checked it
		if folder, ok := strings.CutPrefix(importPath+"/", module+"/"); ok {
			imports = append(imports, path.Clean(folder))
		}
	}
	return imports
}

func TestTheGraphHasEveryPackageAndOnlyItsNonTestImports(t *testing.T) {
	importing := func(importPath string) *fstest.MapFile {
		return &fstest.MapFile{Data: []byte("package p\nimport _ " + strconv.Quote(importPath))}
	}
	got := readImportGraph(t, fstest.MapFS{
		"doc.go":           importing("fmt"),
		"a/a.go":           importing(module + "/b/c"),
		"a/a_windows.go":   importing(module),
		"a/other.go":       importing(module + "-other/b"),
		"a/a_test.go":      importing(module + "/b"),
		"a/testdata/x.go":  importing(module + "/b"),
		"b/only_test.go":   importing(module + "/a"),
		"docs/page.md":     {},
		"nested/go.mod":    {},
		"nested/nested.go": importing(module + "/a"),
	})
	if diff := cmp.Diff(importGraph{".": nil, "a": {".", "b/c"}, "b": nil}, got); diff != "" {
		t.Errorf("(-want +got):\n%s", diff)
	}
}
