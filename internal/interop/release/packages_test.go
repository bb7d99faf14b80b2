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

func TestImportsRunOneWay(t *testing.T) {
	for _, p := range publicPackages(t) {
		from := relativePath(p.ImportPath)
		if layer(from) < 0 && p.ImportPath != module {
			t.Errorf("%s is public but has no place in the order of imports", from)
		}
		// Deps is transitive, so a detour through an internal package is seen too.
		for _, dep := range p.Deps {
			if isUnder(dep, module) && !isInternal(dep) && layer(relativePath(dep)) > layer(from) {
				t.Errorf("%s depends on %s", from, relativePath(dep))
			}
		}
		if from != "receipt/vc" && slices.ContainsFunc(p.Deps, func(dep string) bool { return isUnder(dep, aries) }) {
			t.Errorf("%s links aries, which only receipt/vc may", from)
		}
	}
}

// layer places a public package. None may depend on a higher one.
func layer(name string) int {
	if strings.HasPrefix(name, "consent/") {
		name = "consent/*"
	}
	return slices.Index([]string{"vocab", "receipt", "receipt/vc", "revoke", "consent", "consent/*"}, name)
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
