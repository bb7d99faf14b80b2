package release

import (
	"errors"
	"go/ast"
	"go/importer"
	"go/parser"
	"go/token"
	"go/types"
	"io"
	"os"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
)

func TestTheAPIIsFrozen(t *testing.T) {
	if err := checkSnapshot("testdata/api.txt", publicAPI(t).lines, *update); err != nil {
		t.Error(err)
	}
}

func TestPublicSignaturesHideTheImplementation(t *testing.T) {
	for _, leak := range publicAPI(t).leaks {
		t.Error(leak)
	}
}

// publicAPI describes the public packages from the compiler's export data.
func publicAPI(t *testing.T) *apiSurface {
	t.Helper()
	var paths []string
	for _, p := range publicPackages(t) {
		paths = append(paths, p.ImportPath)
	}
	exports := map[string]string{}
	for _, p := range rootShell(t).goList(t, append([]string{"-export"}, paths...)...) {
		exports[p.ImportPath] = p.Export
	}
	from := importer.ForCompiler(token.NewFileSet(), "gc", func(path string) (io.ReadCloser, error) {
		return os.Open(exports[path])
	})
	var packages []*types.Package
	for _, path := range paths {
		pkg, err := from.Import(path)
		if err != nil {
			t.Fatal(err)
		}
		packages = append(packages, pkg)
	}
	return describeAPI(packages...)
}

const samplePackage = `
const Limit = 10
var ErrGone error
type Store interface { closer; Get(id string) ([]byte, error) }
type closer interface { Close() }
type Use struct { URL string; base }
type base struct { ID int }
func (u Use) String() string { return "" }
func (b *base) Reset() {}
func Open(name string, each ...func(n int)) (*Use, error) { return nil, nil }
func Keys[K ~int | string](m map[K]any) <-chan K { return nil }
`

func TestTheSnapshotHasALineForEachPromise(t *testing.T) {
	want := []string{
		"p package p",
		"p.ErrGone var error",
		"p.Keys func[K ~int | string](map[K]any) <-chan K",
		"p.Limit const untyped int = 10",
		"p.Open func(string, ...func(int)) (*p.Use, error)",
		"p.Store type interface{ Close(); Get(string) ([]byte, error) }",
		"p.Use comparable",
		"p.Use type struct",
		"p.Use.ID promoted field int",
		"p.Use.Reset method (*Use) func()",
		"p.Use.String method (Use) func() string",
		"p.Use.URL field string",
	}
	got := describeAPI(typeCheck(t, samplePackage))
	if diff := cmp.Diff(want, got.lines); diff != "" {
		t.Errorf("(-want +got):\n%s", diff)
	}
	if len(got.leaks) > 0 {
		t.Errorf("false alarms: %q", got.leaks)
	}
}

func TestAnAPIChangeIsCaught(t *testing.T) {
	path := newSnapshot(t, describeAPI(typeCheck(t, samplePackage)).lines)
	for _, c := range []struct {
		name, old, new string
		want           error
	}{
		{"a removed name", "var ErrGone error", "", errIncompatible},
		{"a changed signature", "Open(name string", "Open(name []byte", errIncompatible},
		{"a grown interface", "closer;", "closer; Put();", errIncompatible},
		{"an interface grown by what it embeds", "Close()", "Close(); Flush()", errIncompatible},
		{"a sealed interface", "closer;", "closer; seal();", errIncompatible},
		{"a changed constant", "= 10", "= 11", errIncompatible},
		{"a changed field", "URL string", "URL *string", errIncompatible},
		{"a changed tag", "URL string", "URL string `json:\"u\"`", errIncompatible},
		{"a removed promoted field", "ID int", "", errIncompatible},
		{"a removed promoted method", "Reset()", "reset()", errIncompatible},
		{"a method moved to the pointer", "(u Use)", "(u *Use)", errIncompatible},
		{"a struct no longer comparable", "ID int", "ID int; seen []int", errIncompatible},
		{"a narrowed constraint", "~int", "int", errIncompatible},
		{"a new name", "const Limit", "const Floor = 1\nconst Limit", errUnrecorded},
		{"a new field", "URL string", "URL, Purpose string", errUnrecorded},
		{"a renamed parameter", "func(n int)", "func(count int)", nil},
		{"a new unexported field", "ID int", "ID, n int", nil},
	} {
		if !strings.Contains(samplePackage, c.old) {
			t.Fatalf("%s: the sample package has no %q", c.name, c.old)
		}
		changed := describeAPI(typeCheck(t, strings.Replace(samplePackage, c.old, c.new, 1)))
		if err := checkSnapshot(path, changed.lines, false); !errors.Is(err, c.want) {
			t.Errorf("%s: got %v, want %v", c.name, err, c.want)
		}
	}
}

func TestALeakIsCaught(t *testing.T) {
	for _, path := range []string{
		module + "/internal/encoding/rdf", "github.com/go-resty/resty/v2", "github.com/piprate/json-gold/ld", "github.com/coder/websocket",
	} {
		for source, want := range map[string]bool{
			"func F(func(map[string][]*dep.T))":                      true,
			"var V chan struct{ F [1]dep.T }":                        true,
			"type A = dep.T":                                         true,
			"type S struct{ dep.T }":                                 true,
			"type S struct{ s }; type s struct{ F dep.T }":           true,
			"type S int; func (*S) M() dep.T":                        true,
			"type I interface{ i }; type i interface{ M(dep.T) }":    true,
			"type G[X any] struct{}; var V G[dep.T]":                 true,
			"type s struct{ F dep.T }; func F() s":                   true,
			"type S struct{ t dep.T }; func (S) m(dep.T); func f(S)": false,
		} {
			leaks := describeAPI(typeCheck(t, `import dep "`+path+`"; `+source)).leaks
			if got := len(leaks) > 0; got != want {
				t.Errorf("%s, with %s: got %q, want a leak: %t", source, path, leaks, want)
			}
		}
	}
}

// typeCheck type-checks source as the declarations of a package p.
func typeCheck(t *testing.T, source string) *types.Package {
	t.Helper()
	fset := token.NewFileSet()
	file, err := parser.ParseFile(fset, "p.go", "package p; "+source, 0)
	if err != nil {
		t.Fatal(err)
	}
	config := types.Config{Importer: stubImporter{}, IgnoreFuncBodies: true}
	pkg, err := config.Check(module+"/p", fset, []*ast.File{file}, nil)
	if err != nil {
		t.Fatal(err)
	}
	return pkg
}

// A stubImporter answers every import with a package that has one type, T.
type stubImporter struct{}

func (stubImporter) Import(path string) (*types.Package, error) {
	pkg := types.NewPackage(path, "dep")
	name := types.NewTypeName(token.NoPos, pkg, "T", nil)
	types.NewNamed(name, types.Typ[types.Int], nil)
	pkg.Scope().Insert(name)
	pkg.MarkComplete()
	return pkg, nil
}
