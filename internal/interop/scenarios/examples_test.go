package scenarios_test

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/solid-dco/dco/consent"
	"github.com/solid-dco/dco/consent/owner"
	"github.com/solid-dco/dco/internal/interop/rig"
	"github.com/solid-dco/dco/internal/solid/podhttp"
	"github.com/solid-dco/dco/internal/testkit/fixture"
	"github.com/solid-dco/dco/internal/testkit/testenv"
	"github.com/solid-dco/dco/receipt"
	"github.com/solid-dco/dco/vocab"
)

// These tests of the examples need a real server, a process of their own or an
// internal package, which an example's own tests do not use.

// buildExample builds the named example, and returns the program's path.
func buildExample(t *testing.T, name string) string {
	t.Helper()
	program := filepath.Join(t.TempDir(), name)
	build := exec.CommandContext(t.Context(), "go", "build", "-ldflags=-w", "-o", program, "./examples/"+name)
	build.Dir = testenv.Root(t)
	if out, err := build.CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, out)
	}
	return program
}

// wantExit runs a program, and checks its exit code and that what it prints
// matches pattern. It returns what was printed.
func wantExit(t *testing.T, code int, pattern, program string, args ...string) string {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), program, args...)
	out, err := cmd.CombinedOutput()
	if cmd.ProcessState.ExitCode() != code || !regexp.MustCompile(pattern).Match(out) {
		t.Errorf("%s %q: got %v, want exit status %d and %s:\n%s", filepath.Base(program), args, err, code, pattern, out)
	}
	return string(out)
}

func TestQuickstartOnTheRealServer(t *testing.T) {
	const steps = `(?s)granted.*verified.*allowed.*denied.*withdrawn.*acknowledged.*answers 403`
	quickstart := buildExample(t, "quickstart")
	for _, flag := range []string{"-poll=false", "-poll"} {
		wantExit(t, 0, steps, quickstart, flag, "-server", rig.CSS(t, rig.WAC))
	}
}

func TestQuickstartSaysInOneLineWhatIsWrongWithTheServer(t *testing.T) {
	quickstart, offline := buildExample(t, "quickstart"), rig.Fake(t, rig.WAC)
	offline.SetOffline(true)
	wantExit(t, 1, `^.* is not a URL .*\n$`, quickstart, "-server", "localhost:3000")
	wantExit(t, 1, `^.* cannot reach the server .*\n$`, quickstart, "-server", offline.URL())
}

func TestInspect(t *testing.T) {
	inspect := buildExample(t, "inspect")
	t.Run("prints the same for every syntax", func(t *testing.T) {
		dir := filepath.Join(testenv.Root(t), "vocab", "testdata", "records")
		want := wantExit(t, 0, `"withdrawn": "2025-07-01T00:00:00Z"`, inspect, filepath.Join(dir, "v1.ttl"))
		for _, name := range []string{"compacted.jsonld", "flattened.jsonld", "expanded-split.jsonld"} {
			if diff := cmp.Diff(want, wantExit(t, 0, "record", inspect, filepath.Join(dir, name))); diff != "" {
				t.Errorf("%s (-want +got):\n%s", name, diff)
			}
		}
	})
	t.Run("reads the paper's samples", func(t *testing.T) {
		use := strings.Fields("-resource https://alice.pod.example/health/fitness.ttl -purpose http://example.org/dco#ServiceProvision -at 2025-06-01T00:00:00Z")
		for _, name := range []string{"record.ttl", "receipt.json"} {
			file := testenv.Shared(t, "paper", name)
			wantExit(t, 0, "allowed", inspect, append(use, "-meets", "http://example.org/dco#LocalProcessingOnly", file)...)
			wantExit(t, 1, `"reason": "condition"`, inspect, append(use, file)...)
		}
		key, err := receipt.GenerateKey()
		must(t, err)
		profile, err := receipt.KeyTurtle("https://alice.pod.example/profile/card#me", key.Public())
		must(t, err)
		profileFile := filepath.Join(t.TempDir(), "profile.ttl")
		must(t, os.WriteFile(profileFile, profile, 0o600))
		wantExit(t, 1, "malformed", inspect, "-keys", profileFile, testenv.Shared(t, "paper", "receipt.json"))
	})
}

// runDashboard starts the dashboard example, and returns once it has printed its link.
func runDashboard(t *testing.T, program string, args ...string) (stop func()) {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), program, args...)
	cmd.Stderr = t.Output()
	printed, err := cmd.StdoutPipe()
	must(t, err)
	must(t, cmd.Start())
	for lines := bufio.NewScanner(printed); lines.Scan(); {
		if strings.Contains(lines.Text(), "one-time link: ") {
			return func() { must(t, errors.Join(cmd.Process.Signal(os.Interrupt), cmd.Wait())) }
		}
	}
	t.Fatalf("the dashboard printed no link: %v", cmd.Wait())
	return nil
}

func TestDashboardReconcilesAPodAndKeepsItsKey(t *testing.T) {
	dashboard, fake, dir := buildExample(t, "dashboard"), rig.Fake(t, rig.WAC), t.TempDir()
	env, alice := fixture.At(t, fake.URL()), rig.Account(t, fake.URL(), "alice")
	credentialsFile, keyFile := filepath.Join(dir, "credentials.json"), filepath.Join(dir, "keys", "alice.pem")
	must(t, os.WriteFile(credentialsFile, fmt.Appendf(nil, "\ufeff{\"id\": %q, \"secret\": %q}\r\n", alice.ClientID, alice.ClientSecret), 0o600))
	args := []string{"-webid", alice.WebID, "-credentials", credentialsFile, "-key", keyFile, "-allow-host", fake.Host(), "-reconcile", "50ms"}
	stop := runDashboard(t, dashboard, args...)
	stop()
	savedKey, err := os.ReadFile(keyFile)
	must(t, err)

	// Another program granted a consent a day ago, which has expired with its access still open.
	key, err := receipt.LoadKey(keyFile)
	must(t, err)
	env.Advance(-24 * time.Hour)
	otherProgram, err := owner.New(t.Context(), owner.Config{
		WebID: alice.WebID, Login: consent.ClientCredentials(alice.ClientID, alice.ClientSecret), Key: key, AllowHosts: env.Hosts(), Now: env.Now,
	})
	must(t, err)
	defer func() { _ = otherProgram.Close() }()
	pair := &fixture.Pair{Env: env, App: env.Party("app"), Owner: otherProgram}
	pair.Client = pair.App.Client()
	pair.AskAndGrant(consent.NewRequest(alice.WebID).Read("diary").For(vocab.ServiceProvision).Until(env.Now().Add(time.Hour)))
	pair.App.WantStatus(alice.Storage+"diary", http.StatusNotFound)

	stop = runDashboard(t, dashboard, args...)
	defer stop()
	env.Eventually(func() error {
		if _, err := pair.App.HTTP.Get(t.Context(), alice.Storage+"diary", ""); podhttp.Status(err) != http.StatusForbidden {
			return fmt.Errorf("the application's read gets %w", err)
		}
		return nil
	})
	if now, _ := os.ReadFile(keyFile); !bytes.Equal(now, savedKey) {
		t.Error("the key was replaced")
	}
}
