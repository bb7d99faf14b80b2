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

// A world is a subject on the real server, and an application that is yet to be started.
type world struct {
	*fixture.Pair
	settings settings
}

func newWorld(t *testing.T) *world {
	s := fixture.At(t, rig.CSS(t, rig.WAC))
	w := &world{Pair: &fixture.Pair{Env: s, Alice: s.Party("alice")}}
	w.Owner = w.Alice.Owner()
	w.settings = settings{
		Account: rig.Account(t, s.Server, "app"), KeyFile: filepath.Join(t.TempDir(), "key.pem"),
		Subject: w.Alice.WebID, Hosts: s.Hosts(), PollInterval: time.Hour,
	}
	key, err := receipt.GenerateKey()
	must(t, err)
	must(t, receipt.SaveKey(w.settings.KeyFile, key))
	return w
}

func (w *world) command() *exec.Cmd {
	self, err := os.Executable()
	w.Must(err)
	encoded, err := json.Marshal(w.settings)
	w.Must(err)
	cmd := exec.Command(self)
	cmd.Env = append(os.Environ(), settingsVariable+"="+string(encoded))
	return cmd
}

// A process is one run of the application.
type process struct {
	*world
	cmd *exec.Cmd
	rpc *rpc.Client
}

// start returns once the application's client has started.
func (w *world) start() *process {
	w.TB.Helper()
	p := &process{world: w, cmd: w.command()}
	var log bytes.Buffer
	p.cmd.Stderr = &log
	in, err := p.cmd.StdinPipe()
	w.Must(err)
	out, err := p.cmd.StdoutPipe()
	w.Must(err)
	w.Must(p.cmd.Start())
	p.rpc = rpc.NewClient(pipes{out, in})
	w.TB.Cleanup(func() {
		p.kill()
		if bytes.Contains(log.Bytes(), []byte("DATA RACE")) {
			w.TB.Fail()
		}
		if w.TB.Failed() {
			w.TB.Logf("the log of process %d:\n%s", p.cmd.Process.Pid, &log)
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

func (p *process) hang() { p.Must(p.rpc.Call("Application.Hang", true, new(bool))) }

// A grant is a consent to read one document.
type grant struct{ id, resource string }

func (p *process) ask(name string) grant {
	p.TB.Helper()
	g := grant{resource: p.Alice.Put(name)}
	p.Must(p.rpc.Call("Application.Ask", g.resource, &g.id))
	return g
}

func (w *world) grant(g grant) {
	w.TB.Helper()
	requests, err := w.Owner.Requests(w.TB.Context())
	w.Must(err)
	i := slices.IndexFunc(requests, func(r owner.Request) bool { return r.ID == g.id })
	if i < 0 {
		w.TB.Fatalf("the subject has no request %s", g.id)
	}
	_, err = w.Owner.Grant(w.TB.Context(), g.id, requests[i].Terms)
	w.Must(err)
}

// give asks, grants, and waits until the use is allowed.
func (p *process) give(name string) grant {
	p.TB.Helper()
	g := p.ask(name)
	p.grant(g)
	p.Eventually(func() error { return p.decides(g, "allowed") })
	return g
}

func (p *process) decides(g grant, want string) error {
	var got string
	err := p.rpc.Call("Application.Check", g.resource, &got)
	if err == nil && got != want {
		err = fmt.Errorf("the use of %s is %s, want %s", g.resource, got, want)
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

func (p *process) awaitHandlerStart(g grant) {
	p.TB.Helper()
	p.await("the handler to start", func(r Report) bool { return slices.Contains(r.Started, g.id) })
}

// unacknowledged fails the test unless the notice is delivered and not acknowledged.
func (w *world) unacknowledged(g grant) {
	w.TB.Helper()
	c, err := w.Owner.Consent(w.TB.Context(), g.id)
	if w.Must(err); c.Recipients[0].State != owner.Delivered {
		w.TB.Fatalf("the recipient is %s, want %s", c.Recipients[0].State, owner.Delivered)
	}
}

// handled fails the test unless the handler has returned for exactly these, in any order.
func (p *process) handled(grants ...grant) {
	p.TB.Helper()
	var want []string
	for _, g := range grants {
		want = append(want, g.id)
	}
	if got := p.report().Handled; !slices.Equal(slices.Sorted(slices.Values(got)), slices.Sorted(slices.Values(want))) {
		p.TB.Errorf("process %d handled %q, want %q", p.cmd.Process.Pid, got, want)
	}
}

func finished(r Report) bool { return r.Unfinished == 0 }
