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

// freeze holds the lines that are true now against those in the file at path.
// With add, it records new ones, unless a recorded one is gone. It never removes
// a line.
func freeze(path string, now []string, add bool) error {
	data, err := os.ReadFile(path)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	recorded := strings.FieldsFunc(string(data), func(r rune) bool { return r == '\n' || r == '\r' })
	gone, added := mark("-", recorded, now), mark("+", now, recorded)
	switch {
	case gone != "":
		return fmt.Errorf("%s: %w:%s%s", path, errIncompatible, gone, added)
	case added == "":
		return nil
	case !add:
		return fmt.Errorf("%s: %w%s", path, errUnrecorded, added)
	}
	return os.WriteFile(path, []byte(strings.Join(slices.Sorted(slices.Values(now)), "\n")+"\n"), 0o644)
}

// mark lists the lines that others lacks, each after a newline and the sign.
func mark(sign string, lines, others []string) string {
	var b strings.Builder
	for _, line := range lines {
		if !slices.Contains(others, line) {
			fmt.Fprintf(&b, "\n%s %s", sign, line)
		}
	}
	return b.String()
}

// frozen returns the path of a new file that records lines.
func frozen(t *testing.T, lines []string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "frozen.txt")
	if err := freeze(path, lines, true); err != nil {
		t.Fatal(err)
	}
	return path
}

func TestUpdateOnlyAdds(t *testing.T) {
	path := frozen(t, []string{"b"})
	for _, step := range []struct {
		now  []string
		add  bool
		err  error
		file string
	}{
		{[]string{"b", "a"}, false, errUnrecorded, "b\n"},
		{[]string{"b", "a"}, true, nil, "a\nb\n"},
		{[]string{"b", "a"}, false, nil, "a\nb\n"},
		{[]string{"a"}, true, errIncompatible, "a\nb\n"},
		{[]string{"a", "c"}, true, errIncompatible, "a\nb\n"},
	} {
		err := freeze(path, step.now, step.add)
		file := string(readFile(t, os.DirFS(filepath.Dir(path)), filepath.Base(path)))
		if !errors.Is(err, step.err) || file != step.file {
			t.Fatalf("%v, update %t: got %v and %q, want %v and %q", step.now, step.add, err, file, step.err, step.file)
		}
	}
}
