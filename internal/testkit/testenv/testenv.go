// Package testenv finds the project's root directory, and the third-party test
// data that is kept beside the project rather than in it.
package testenv

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

const module = "github.com/solid-dco/dco"

// Shared returns the path of elem under ../shared/testdata, counted from the
// project's root. It skips the test if there is no ../shared, as in a fresh
// clone. It fails the test if ../shared is there and lacks the path.
func Shared(tb testing.TB, elem ...string) string {
	tb.Helper()
	shared := filepath.Join(Root(tb), "..", "shared")
	if _, err := os.Lstat(shared); errors.Is(err, fs.ErrNotExist) {
		// .ci/gotest tells this skip from any other by its text.
		tb.Skipf("../shared is absent, so skipping %s", tb.Name())
	}
	path := filepath.Join(shared, "testdata", filepath.Join(elem...))
	if _, err := os.Stat(path); err != nil {
		tb.Fatalf("../shared lacks this test's data: %v", err)
	}
	return path
}

// ReadShared returns the content of the file that [Shared] finds.
func ReadShared(tb testing.TB, elem ...string) []byte {
	tb.Helper()
	data, err := os.ReadFile(Shared(tb, elem...))
	if err != nil {
		tb.Fatal(err)
	}
	return data
}

// Root returns the project's root directory, also from a nested module.
func Root(tb testing.TB) string {
	tb.Helper()
	dir, err := findRoot()
	if err != nil {
		tb.Fatal(err)
	}
	return dir
}

func findRoot() (string, error) {
	dir, err := os.Getwd()
	if err != nil {
		return "", err
	}
	for !isRoot(dir) {
		parent := filepath.Dir(dir)
		if parent == dir {
			return "", errors.New("the working directory is not inside " + module)
		}
		dir = parent
	}
	return dir, nil
}

// isRoot reports whether dir has the go.mod of the root module.
func isRoot(dir string) bool {
	data, err := os.ReadFile(filepath.Join(dir, "go.mod"))
	if err != nil {
		return false
	}
	for line := range strings.Lines(string(data)) {
		if slices.Equal(strings.Fields(line), []string{"module", module}) {
			return true
		}
	}
	return false
}
