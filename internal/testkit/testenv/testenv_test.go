package testenv_test

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/solid-dco/dco/internal/testkit/testenv"
)

// A recorder notes how a test would have ended.
type recorder struct {
	testing.TB
	ended string
}

func (r *recorder) Skipf(string, ...any)  { r.end("skipped") }
func (r *recorder) Fatalf(string, ...any) { r.end("failed") }

func (r *recorder) end(how string) {
	if r.ended == "" {
		r.ended = how
	}
}

func TestShared(t *testing.T) {
	top, err := filepath.EvalSymlinks(t.TempDir())
	if err != nil {
		t.Fatal(err)
	}
	for path, content := range map[string]string{
		"project/go.mod":        "module github.com/solid-dco/dco\r\n",
		"project/nested/go.mod": "module github.com/solid-dco/dco/nested\n",
		"shared/testdata/here":  "",
	} {
		path = filepath.Join(top, path)
		if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
			t.Fatal(err)
		}
		if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	t.Chdir(filepath.Join(top, "project", "nested"))

	for _, c := range []struct{ ci, name, want string }{{"true", "here", ""}, {"", "absent", "skipped"}, {"true", "absent", "failed"}} {
		t.Setenv("CI", c.ci)
		r := &recorder{TB: t}
		if path := testenv.Shared(r, c.name); r.ended != c.want || path != filepath.Join(top, "shared", "testdata", c.name) {
			t.Errorf("CI=%s: got %s and %q, want %q", c.ci, path, r.ended, c.want)
		}
	}
}
