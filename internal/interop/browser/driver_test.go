// Package browser drives the dashboard in headless Chromium.
//
// Chromium is found on PATH, or named by DCO_CHROMIUM. If DCO_SCREENSHOTS names
// a directory, a picture of each page goes there.
package browser

import (
	"bufio"
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"os"
	"os/exec"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/solid-dco/dco/consent/dashboard"
	"github.com/solid-dco/dco/internal/interop/rig"
)

func TestMain(m *testing.M) { rig.Main(m) }

// scriptArgs is the JSON argument of a browser script.
type scriptArgs struct {
	Chromium    string `json:"chromium"`
	Screenshots string `json:"screenshots"`
	Link        string `json:"link"`
	JavaScript  bool   `json:"javaScript"` // whether pages may run it
}

// testSteps are what the Go test does while a browser script waits, by the name
// that the script gives to runTestStep.
type testSteps map[string]func() (reply string)

// runScript runs a browser script, and fails unless it succeeds and runs every step.
func runScript(t *testing.T, script string, args scriptArgs, steps testSteps) {
	t.Helper()
	var err error
	args.Chromium, err = exec.LookPath(cmp.Or(os.Getenv("DCO_CHROMIUM"), "chromium"))
	if err != nil {
		t.Fatalf("%v: install Chromium, or set DCO_CHROMIUM", err)
	}
	args.Screenshots = os.Getenv("DCO_SCREENSHOTS")
	encoded, err := json.Marshal(args)
	must(t, err)
	cmd := interruptibleCommand(t, "node", script, string(encoded))
	var stderr bytes.Buffer
	cmd.Stderr = &stderr
	stdin, err := cmd.StdinPipe()
	must(t, err)
	stdout, err := cmd.StdoutPipe()
	must(t, err)
	must(t, cmd.Start())
	t.Cleanup(func() { _ = cmd.Wait() }) // in case a step fails the test

	for lines := bufio.NewScanner(stdout); lines.Scan(); {
		name := strings.TrimPrefix(lines.Text(), "step ")
		step, ok := steps[name]
		if !ok {
			t.Fatalf("%s said %q", script, lines.Text())
		}
		delete(steps, name)
		fmt.Fprintln(stdin, step())
	}
	err = cmd.Wait()
	if err != nil || len(steps) > 0 {
		t.Fatalf("%s: %v, with %d steps not run\n%s", script, err, len(steps), &stderr)
	}
}

// interruptibleCommand returns a command that gets SIGINT when the test ends, so
// that it can stop the processes that it started.
func interruptibleCommand(t *testing.T, name string, args ...string) *exec.Cmd {
	cmd := exec.CommandContext(t.Context(), name, args...)
	cmd.Cancel = func() error { return cmd.Process.Signal(os.Interrupt) }
	cmd.WaitDelay = 30 * time.Second
	return cmd
}

// startDashboard runs a dashboard until the test ends, and returns its one-time link.
func startDashboard(t *testing.T, cfg dashboard.Config) string {
	ctx, stop := context.WithCancel(context.Background())
	printed, out := io.Pipe()
	done := make(chan struct{})
	go func() {
		defer close(done)
		out.CloseWithError(dashboard.Serve(ctx, "", cfg, out))
	}()
	t.Cleanup(func() {
		stop()
		<-done
	})
	return readLink(t, printed)
}

func readLink(t *testing.T, printed io.Reader) string {
	t.Helper()
	lines := bufio.NewScanner(printed)
	for lines.Scan() {
		if link := regexp.MustCompile(`http://\S+`).FindString(lines.Text()); link != "" {
			return link
		}
	}
	t.Fatalf("no link was printed: %v", lines.Err())
	return ""
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
