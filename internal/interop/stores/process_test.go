package stores_test

import (
	"bytes"
	"encoding/json"
	"fmt"
	"net/rpc"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/solid-dco/dco/consent/owner"
	"github.com/solid-dco/dco/internal/interop/rig"
	"github.com/solid-dco/dco/internal/testkit/fixture"
	"github.com/solid-dco/dco/receipt"
)

// A testEnv is a subject on the real server, and the settings of an application that
// the test can start as a child process.
type testEnv struct {
	*fixture.Pair
	settings settings
}

func newTestEnv(t *testing.T) *testEnv {
	s := fixture.At(t, rig.CSS(t, rig.WAC))
	env := &testEnv{Pair: &fixture.Pair{Env: s, Alice: s.Party("alice")}}
	env.Owner = env.Alice.Owner()
	env.settings = settings{
		Account: rig.Account(t, s.Server, "app"), KeyFile: filepath.Join(t.TempDir(), "key.pem"),
		Subject: env.Alice.WebID, Hosts: s.Hosts(), PollInterval: time.Hour,
	}
	key, err := receipt.GenerateKey()
	must(t, err)
	must(t, receipt.SaveKey(env.settings.KeyFile, key))
	return env
}

func (env *testEnv) command() *exec.Cmd {
	self, err := os.Executable()
	env.Must(err)
	encoded, err := json.Marshal(env.settings)
	env.Must(err)
	cmd := exec.Command(self)
	cmd.Env = append(os.Environ(), settingsEnvVar+"="+string(encoded))
	return cmd
}

// A process is one run of the application.
type process struct {
	*testEnv
	cmd *exec.Cmd
	rpc *rpc.Client
}

// startProcess runs the application, and returns once its client has started.
func (env *testEnv) startProcess() *process {
	env.TB.Helper()
	p := &process{testEnv: env, cmd: env.command()}
	var log bytes.Buffer
	p.cmd.Stderr = &log
	in, err := p.cmd.StdinPipe()
	env.Must(err)
	out, err := p.cmd.StdoutPipe()
	env.Must(err)
	env.Must(p.cmd.Start())
	p.rpc = rpc.NewClient(pipes{out, in})
	env.TB.Cleanup(func() {
		p.kill()
		if bytes.Contains(log.Bytes(), []byte("DATA RACE")) {
			env.TB.Fail()
		}
		if env.TB.Failed() {
			env.TB.Logf("the log of process %d:\n%s", p.cmd.Process.Pid, &log)
		}
	})
	p.report()
	return p
}

// kill sends SIGKILL, unless the process has ended, and waits.
func (p *process) kill() {
	_ = p.cmd.Process.Kill()
	_ = p.cmd.Wait()
}

func (p *process) report() (r Report) {
	p.TB.Helper()
	p.Must(p.rpc.Call("Application.Report", true, &r))
	return r
}

func (p *process) hangHandlers() { p.Must(p.rpc.Call("Application.Hang", true, new(bool))) }

// A testConsent is a request or a consent to read one document.
type testConsent struct{ id, resource string }

func (p *process) ask(name string) testConsent {
	p.TB.Helper()
	tc := testConsent{resource: p.Alice.Put(name)}
	p.Must(p.rpc.Call("Application.Ask", tc.resource, &tc.id))
	return tc
}

func (env *testEnv) grant(tc testConsent) {
	env.TB.Helper()
	requests, err := env.Owner.Requests(env.TB.Context())
	env.Must(err)
	i := slices.IndexFunc(requests, func(r owner.Request) bool { return r.ID == tc.id })
	if i < 0 {
		env.TB.Fatalf("the subject has no request %s", tc.id)
	}
	_, err = env.Owner.Grant(env.TB.Context(), tc.id, requests[i].Terms)
	env.Must(err)
}

// askAndGrant asks, grants, and waits until the use is allowed.
func (p *process) askAndGrant(name string) testConsent {
	p.TB.Helper()
	tc := p.ask(name)
	p.grant(tc)
	p.Eventually(func() error { return p.checkDecision(tc, "allowed") })
	return tc
}

// checkDecision returns an error unless the process's Check gives want: "allowed",
// or the reason for a denial.
func (p *process) checkDecision(tc testConsent, want string) error {
	var got string
	err := p.rpc.Call("Application.Check", tc.resource, &got)
	if err == nil && got != want {
		err = fmt.Errorf("the use of %s is %s, want %s", tc.resource, got, want)
	}
	return err
}

// await waits for a report that satisfies ok.
func (p *process) await(what string, ok func(Report) bool) {
	p.TB.Helper()
	p.Eventually(func() error {
		if r := p.report(); !ok(r) {
			return fmt.Errorf("waiting for %s: %+v", what, r)
		}
		return nil
	})
}

func (p *process) awaitHandlerStart(tc testConsent) {
	p.TB.Helper()
	p.await("the handler to start", func(r Report) bool { return slices.Contains(r.Started, tc.id) })
}

// wantUnacknowledged fails the test unless the notice is delivered and not acknowledged.
func (env *testEnv) wantUnacknowledged(tc testConsent) {
	env.TB.Helper()
	c, err := env.Owner.Consent(env.TB.Context(), tc.id)
	env.Must(err)
	if c.Recipients[0].State != owner.Delivered {
		env.TB.Fatalf("the recipient is %s, want %s", c.Recipients[0].State, owner.Delivered)
	}
}

// wantHandled fails the test unless the handler has returned for exactly these, in any order.
func (p *process) wantHandled(grants ...testConsent) {
	p.TB.Helper()
	var want []string
	for _, tc := range grants {
		want = append(want, tc.id)
	}
	if got := p.report().Handled; !slices.Equal(slices.Sorted(slices.Values(got)), slices.Sorted(slices.Values(want))) {
		p.TB.Errorf("process %d handled %q, want %q", p.cmd.Process.Pid, got, want)
	}
}

func noUnfinishedWork(r Report) bool { return r.Unfinished == 0 }
