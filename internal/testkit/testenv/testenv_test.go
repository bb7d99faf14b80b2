package testenv_test

import (
	"os"
	"path/filepath"
	"runtime"
	"sync"
	"testing"
	"testing/fstest"

	"github.com/google/go-cmp/cmp"

	"github.com/solid-dco/dco/internal/testkit/testenv"
)

// A fakeTest records a skip or a failure, and then ends its goroutine as a
// real test does.
type fakeTest struct {
	testing.TB
	outcome string
}

func (f *fakeTest) Skipf(string, ...any)  { f.end("skipped") }
func (f *fakeTest) Fatalf(string, ...any) { f.end("failed") }

func (f *fakeTest) end(outcome string) {
	f.outcome = outcome
	runtime.Goexit()
}

func TestSharedSkipsOnlyWhenTheWholeFolderIsAbsent(t *testing.T) {
	for _, c := range []struct{ name, fileBesideProject, want string }{
		{"the data is there", "shared/testdata/paper/record.ttl", "read shared/testdata/paper/record.ttl"},
		{"there is no shared", "other/file", "skipped"},
		{"shared has no testdata", "shared/README.md", "failed"},
		{"shared has other data", "shared/testdata/paper/receipt.json", "failed"},
	} {
		for _, ci := range []string{"", "true"} {
			t.Run(c.name+" with CI="+ci, func(t *testing.T) {
				parent := t.TempDir()
				err := os.CopyFS(parent, fstest.MapFS{
					"project/go.mod":        {Data: []byte("module github.com/solid-dco/dco\r\n")},
					"project/nested/go.mod": {Data: []byte("module github.com/solid-dco/dco/nested\n")},
					c.fileBesideProject:     {Data: []byte(c.fileBesideProject)},
				})
				if err != nil {
					t.Fatal(err)
				}
				t.Chdir(filepath.Join(parent, "project", "nested"))
				t.Setenv("CI", ci)

				test := &fakeTest{TB: t}
				var wg sync.WaitGroup
				wg.Go(func() { test.outcome = "read " + string(testenv.ReadShared(test, "paper", "record.ttl")) })
				wg.Wait()
				if diff := cmp.Diff(c.want, test.outcome); diff != "" {
					t.Errorf("(-want +got):\n%s", diff)
				}
			})
		}
	}
}
