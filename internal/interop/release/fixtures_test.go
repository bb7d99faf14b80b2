package release

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"regexp"
	"slices"
	"testing"
	"testing/fstest"
)

// fixturePath matches the paths under a testdata directory that carry a format's
// version, as in testdata/v1/a.json or testdata/records/v1.ttl.
var fixturePath = regexp.MustCompile(`(^|/)testdata/(.*/)?v\d+[/.]`)

func TestStoredFormatsAreFrozen(t *testing.T) {
	tree, names := workTree(t)
	sums := checksums(t, tree, names)
	if len(sums) == 0 {
		t.Fatal("found no fixture")
	}
	if err := checkSnapshot("testdata/fixtures.txt", sums, *update); err != nil {
		t.Error(err)
	}
}

func TestAChangedFixtureIsCaught(t *testing.T) {
	const receipt, record = "a/testdata/v1/receipt.json", "b/testdata/records/v1.ttl"
	sums := func(tree fstest.MapFS) []string { return checksums(t, tree, slices.Collect(maps.Keys(tree))) }
	path := newSnapshot(t, sums(fstest.MapFS{receipt: {}, record: {}}))
	for name, c := range map[string]struct {
		tree fstest.MapFS
		want error
	}{
		"other test data": {fstest.MapFS{receipt: {}, record: {}, "a/testdata/v1x.json": {}}, nil},
		"changed":         {fstest.MapFS{receipt: {Data: []byte(" ")}, record: {}}, errIncompatible},
		"removed":         {fstest.MapFS{receipt: {}}, errIncompatible},
		"added":           {fstest.MapFS{receipt: {}, record: {}, "a/testdata/v2/receipt.json": {}}, errUnrecorded},
	} {
		if err := checkSnapshot(path, sums(c.tree), false); !errors.Is(err, c.want) {
			t.Errorf("%s: got %v, want %v", name, err, c.want)
		}
	}
}

// checksums returns a line with the name and the SHA-256 of each fixture among names.
func checksums(t *testing.T, tree fs.FS, names []string) []string {
	t.Helper()
	var lines []string
	for _, name := range names {
		if fixturePath.MatchString(name) {
			lines = append(lines, fmt.Sprintf("%s sha256:%x", name, sha256.Sum256(readFile(t, tree, name))))
		}
	}
	return lines
}
