package release

import (
	"errors"
	"flag"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

var update = flag.Bool("update", false, "add new lines to testdata/api.txt and testdata/fixtures.txt")

var (
	errIncompatible = errors.New("these lines are kept for good, and no longer hold")
	errUnrecorded   = errors.New("these lines are new; to keep them for good, run: go test ./release -count=1 -run Frozen -update")
)

// checkSnapshot compares the current lines with those recorded in the file at
// path. A recorded line that is gone is always errIncompatible. A new line is
// errUnrecorded, unless add is set, in which case it is added to the file.
func checkSnapshot(path string, current []string, add bool) error {
	data, err := os.ReadFile(path)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	recorded := strings.FieldsFunc(string(data), func(r rune) bool { return r == '\n' || r == '\r' })
	gone, added := missingLines("-", recorded, current), missingLines("+", current, recorded)
	switch {
	case gone != "":
		return fmt.Errorf("%s: %w:%s%s", path, errIncompatible, gone, added)
	case added == "":
		return nil
	case !add:
		return fmt.Errorf("%s: %w%s", path, errUnrecorded, added)
	}
	return os.WriteFile(path, []byte(strings.Join(slices.Sorted(slices.Values(current)), "\n")+"\n"), 0o644)
}

// missingLines lists the lines that are not in others, each after a newline and the sign.
func missingLines(sign string, lines, others []string) string {
	var b strings.Builder
	for _, line := range lines {
		if !slices.Contains(others, line) {
			fmt.Fprintf(&b, "\n%s %s", sign, line)
		}
	}
	return b.String()
}

// newSnapshot writes lines to a temporary snapshot file, and returns its path.
func newSnapshot(t *testing.T, lines []string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "frozen.txt")
	if err := checkSnapshot(path, lines, true); err != nil {
		t.Fatal(err)
	}
	return path
}

func TestUpdateOnlyAdds(t *testing.T) {
	path := newSnapshot(t, []string{"b"})
	for _, step := range []struct {
		current []string
		add     bool
		err     error
		file    string
	}{
		{[]string{"b", "a"}, false, errUnrecorded, "b\n"},
		{[]string{"b", "a"}, true, nil, "a\nb\n"},
		{[]string{"b", "a"}, false, nil, "a\nb\n"},
		{[]string{"a"}, true, errIncompatible, "a\nb\n"},
		{[]string{"a", "c"}, true, errIncompatible, "a\nb\n"},
	} {
		err := checkSnapshot(path, step.current, step.add)
		file := string(readFile(t, os.DirFS(filepath.Dir(path)), filepath.Base(path)))
		if !errors.Is(err, step.err) || file != step.file {
			t.Fatalf("%v, update %t: got %v and %q, want %v and %q", step.current, step.add, err, file, step.err, step.file)
		}
	}
}
