package release

import (
	"go/doc"
	"go/parser"
	"go/token"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

func TestOnlyTheCredentialPackageLinksAries(t *testing.T) {
	for _, p := range publicPackages(t) {
		name := relativePath(p.ImportPath)
		if name != "receipt/vc" && slices.ContainsFunc(p.Deps, func(dep string) bool { return isUnder(dep, aries) }) {
			t.Errorf("%s links aries, which only receipt/vc may", name)
		}
	}
}

func TestEveryPublicPackageHasACommentAndACheckedExample(t *testing.T) {
	for _, p := range publicPackages(t) {
		if !strings.HasPrefix(p.Doc, "Package "+p.Name+" ") {
			t.Errorf("%s has no comment that begins %q", relativePath(p.ImportPath), "Package "+p.Name)
		}
		// The root is only a table of contents: it has nothing to give an example of.
		if p.ImportPath != module && !hasCheckedExample(t, p) {
			t.Errorf("%s has no Example with an Output comment", relativePath(p.ImportPath))
		}
	}
}

func hasCheckedExample(t *testing.T, p listedPackage) bool {
	t.Helper()
	for _, name := range slices.Concat(p.TestGoFiles, p.XTestGoFiles) {
		file, err := parser.ParseFile(token.NewFileSet(), filepath.Join(p.Dir, name), nil, parser.ParseComments)
		if err != nil {
			t.Fatal(err)
		}
		if slices.ContainsFunc(doc.Examples(file), func(e *doc.Example) bool { return e.Output != "" }) {
			return true
		}
	}
	return false
}
