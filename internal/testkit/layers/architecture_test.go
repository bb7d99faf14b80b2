package layers

import (
	"io/fs"
	"maps"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/solid-dco/dco/internal/testkit/testenv"
)

var pathInText = regexp.MustCompile(`[\w./-]+`)

// unnamedPackages returns the packages, other than the root, whose whole path
// is not in page. The path of a file or a folder beneath a package does not count.
func unnamedPackages(graph importGraph, page string) []string {
	named := map[string]bool{root: true}
	for _, text := range pathInText.FindAllString(page, -1) {
		named[strings.Trim(text, "./")] = true
	}
	return slices.DeleteFunc(slices.Sorted(maps.Keys(graph)), func(pkg string) bool { return named[pkg] })
}

func TestTheArchitecturePageNamesEveryPackage(t *testing.T) {
	tree := os.DirFS(testenv.Root(t))
	page, err := fs.ReadFile(tree, "docs/architecture.md")
	if err != nil {
		t.Fatal(err)
	}
	if missing := unnamedPackages(readImportGraph(t, tree), string(page)); len(missing) > 0 {
		t.Errorf("docs/architecture.md does not name these packages by their paths:\n%s", strings.Join(missing, "\n"))
	}
}

func TestAnUnnamedPackageIsCaught(t *testing.T) {
	graph := importGraph{".": nil, "x/a": nil, "x/a/b": nil, "x/c": nil, "x/d": nil, "x/e": nil}
	got := unnamedPackages(graph, "See `x/a/b`, [this](../x/c/), `d` and `x/e/file.go`.")
	if diff := cmp.Diff([]string{"x/a", "x/d", "x/e"}, got); diff != "" {
		t.Errorf("(-want +got):\n%s", diff)
	}
}
