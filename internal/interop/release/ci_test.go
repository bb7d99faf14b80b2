package release

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/solid-dco/dco/internal/testkit/testenv"
)

// The two packages have a test of the same name, and skip it for different reasons.
const (
	testThatReadsShared = `package data

import (
	"testing"

	"github.com/solid-dco/dco/testenv"
)

func TestData(t *testing.T) {
	t.Run("the paper", func(t *testing.T) {
		t.Parallel()
		testenv.Shared(t, "paper")
	})
	t.Run("no data", func(t *testing.T) { t.Parallel() })
}
`
	testThatAlwaysSkips = `package other

import "testing"

func TestData(t *testing.T) {
	t.Run("the paper", func(t *testing.T) { t.Skip("no browser") })
}
`
)

// TestCINamesSkippedTests runs .ci/gotest in a made-up project that has the real testenv.
func TestCINamesSkippedTests(t *testing.T) {
	root, parent := testenv.Root(t), t.TempDir()
	project := filepath.Join(parent, "project")
	for name, content := range map[string][]byte{
		"go.mod":              []byte("module " + module + "\n\ngo 1.26\n"),
		"testenv/testenv.go":  readFile(t, os.DirFS(root), "internal/testkit/testenv/testenv.go"),
		"data/data_test.go":   []byte(testThatReadsShared),
		"other/other_test.go": []byte(testThatAlwaysSkips),
	} {
		writeFile(t, filepath.Join(project, name), content)
	}

	const needsShared = "skipped data TestData/the_paper (needs ../shared)"
	resultLine := regexp.MustCompile(`(?m)^(ok  \t\S+|(skipped|FAIL) .*|.*--- FAIL: \S+)`)
	for _, step := range []struct {
		name, newFile, args string
		passes              bool
		want                []string
	}{
		{
			"with no ../shared", "", "--fail-on-skip ./data ./data/...", true,
			[]string{"ok data", needsShared},
		},
		{
			"another skip, where that is allowed", "", "./...", true,
			[]string{"ok data", needsShared, "ok other", "skipped other TestData/the_paper"},
		},
		{
			"another skip, where it is not", "", "--fail-on-skip ./...", false,
			[]string{"ok data", needsShared, "ok other", "FAIL other TestData/the_paper (must not be skipped)"},
		},
		{
			"../shared lacks the data", "shared/README.md", "./data", false,
			[]string{"--- FAIL: TestData", "--- FAIL: TestData/the_paper"},
		},
		{
			"../shared has the data", "shared/testdata/paper", "--fail-on-skip ./data", true,
			[]string{"ok data"},
		},
	} {
		if step.newFile != "" {
			writeFile(t, filepath.Join(parent, step.newFile), nil)
		}
		cmd := exec.CommandContext(t.Context(), filepath.Join(root, ".ci", "gotest"), strings.Fields(step.args+" -vet=off")...)
		cmd.Dir = project
		out, err := cmd.CombinedOutput()
		var got []string
		for _, line := range resultLine.FindAllString(strings.ReplaceAll(string(out), module+"/", ""), -1) {
			got = append(got, strings.Join(strings.Fields(line), " "))
		}
		if diff := cmp.Diff(step.want, got); diff != "" || (err == nil) != step.passes {
			t.Errorf("%s: error %v, want it to pass: %t (-want +got):\n%s\n%s", step.name, err, step.passes, diff, out)
		}
	}
}
