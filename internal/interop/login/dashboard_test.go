package login

import (
	"bufio"
	"bytes"
	"context"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/solid-dco/dco/internal/interop/rig"
)

func TestTheDashboardLogsInOnceWithNoCredentials(t *testing.T) {
	binary := filepath.Join(t.TempDir(), "dashboard")
	build := exec.CommandContext(t.Context(), "go", "build", "-ldflags=-w", "-o", binary, "./examples/dashboard")
	build.Dir = filepath.Join(rig.Dir(), "..", "..")
	if output, err := build.CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, output)
	}
	onBothServers(t, func(t *testing.T, server string) {
		env := newTestEnv(t, server, rig.Account(t, server, "person"), false)
		key := filepath.Join(t.TempDir(), "key.pem")
		for run, want := range []int{1, 0} {
			if got := env.runDashboard(binary, key); got != want {
				t.Errorf("run %d asked for %d logins, want %d", run+1, got, want)
			}
		}
		info, err := os.Stat(key + ".login")
		if err != nil || info.Mode().Perm() != 0o600 {
			t.Errorf("the login's file: %v, %v", info, err)
		}
		if status, _, _ := env.visit(newBrowser(), "GET", env.person.Storage+"dco-consent/owner"); status != http.StatusOK {
			t.Errorf("the Pod was not set up: its owner document gives %d", status)
		}
	})
}

// runDashboard runs the program until it serves its pages, and logs in whenever it asks.
// It returns how often that was.
func (env *testEnv) runDashboard(binary, key string) (logins int) {
	env.Helper()
	ctx, kill := context.WithCancel(env.Context())
	defer kill()
	cmd := exec.CommandContext(ctx, binary, "-webid", env.person.WebID, "-allow-host", env.host, "-key", key)
	var stderr bytes.Buffer
	cmd.Env, cmd.Stderr = []string{}, &stderr
	lines := bufio.NewScanner(must(cmd.StdoutPipe()))
	env.check(cmd.Start())
	for lines.Scan() && !strings.Contains(lines.Text(), "one-time link: ") {
		if _, authURL, ok := strings.Cut(lines.Text(), "on this computer: "); ok {
			callback, err := env.person.LogIn(ctx, nil, authURL, true)
			env.check(err)
			env.visit(newBrowser(), "GET", callback.String())
			logins++
		}
	}
	kill()
	err := cmd.Wait()
	if lines.Text() == "" {
		env.Fatalf("the dashboard stopped: %v\n%s", err, &stderr)
	}
	return logins
}
