package layers

import (
	"os"
	"path"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/solid-dco/dco/internal/testkit/testenv"
)

func TestTheTopLevelHoldsOnlyTheListedEntries(t *testing.T) {
	entries, err := os.ReadDir(testenv.Root(t))
	if err != nil {
		t.Fatal(err)
	}
	var got []string
	for _, entry := range entries {
		// Profiling with go test leaves .test and .prof files, which git ignores.
		if name := entry.Name(); !strings.HasPrefix(name, ".") && path.Ext(name) != ".test" && path.Ext(name) != ".prof" {
			got = append(got, name)
		}
	}
	want := []string{"CHANGELOG.md", "README.md", "consent", "doc.go", "docs", "examples", "go.mod", "go.sum", "internal", "receipt", "revoke", "vocab"}
	if diff := cmp.Diff(want, got); diff != "" {
		t.Errorf("top-level entries, dot-files aside (-want +got):\n%s", diff)
	}
}
