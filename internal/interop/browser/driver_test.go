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

type arguments struct {
	Chromium    string `json:"chromium"`
	Screenshots string `json:"screenshots"`
	Link        string `json:"link"`
	Script      bool   `json:"script"`
}

// turns are the test's parts of a story, by the names at which a script waits for them.
type turns map[string]func() (reply string)

// drive runs a browser script, and fails unless it succeeds and takes every turn.
func drive(t *testing.T, script string, args arguments, parts turns) {
	t.Helper()
	var err error
	args.Chromium, err = exec.LookPath(cmp.Or(os.Getenv("DCO_CHROMIUM"), "chromium"))
	if err != nil {
		t.Fatalf("%v: install Chromium, or set DCO_CHROMIUM", err)
	}
	args.Screenshots = os.Getenv("DCO_SCREENSHOTS")
	encoded, err := json.Marshal(args)
	must(t, err)
	cmd := command(t, "node", script, string(encoded))
	var stderr bytes.Buffer
	cmd.Stderr = &stderr
	stdin, err := cmd.StdinPipe()
	must(t, err)
	stdout, err := cmd.StdoutPipe()
	must(t, err)
	must(t, cmd.Start())
	t.Cleanup(func() { _ = cmd.Wait() }) // for a turn that fails

	for lines := bufio.NewScanner(stdout); lines.Scan(); {
		name := strings.TrimPrefix(lines.Text(), "turn ")
		part, ok := parts[name]
		if !ok {
			t.Fatalf("%s said %q", script, lines.Text())
		}
		delete(parts, name)
		fmt.Fprintln(stdin, part())
	}
	if err := cmd.Wait(); err != nil || len(parts) > 0 {
		t.Fatalf("%s: %v, with %d turns not taken\n%s", script, err, len(parts), &stderr)
	}
}

// command is interrupted when the test ends, so that it can stop what it started.
func command(t *testing.T, name string, args ...string) *exec.Cmd {
	cmd := exec.CommandContext(t.Context(), name, args...)
	cmd.Cancel = func() error { return cmd.Process.Signal(os.Interrupt) }
	cmd.WaitDelay = 30 * time.Second
	return cmd
}

// serve runs a dashboard until the test ends, and returns its one-time link.
func serve(t *testing.T, cfg dashboard.Config) string {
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
