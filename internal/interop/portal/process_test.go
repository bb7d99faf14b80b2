package portal_test

import (
	"bytes"
	"io"
	"net/http"
	"net/rpc"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/solid-dco/dco/internal/interop/rig"
	"github.com/solid-dco/dco/internal/solid/browserlogin"
	"github.com/solid-dco/dco/internal/testkit/fixture"
)

func TestMain(m *testing.M) { rig.Main(m) }

// A testEnv is a Pod server with one person on it, and a database for the replicas.
type testEnv struct {
	*fixture.Env
	alice             *fixture.Party
	logins            *browserlogin.Client
	program, database string
}

func newTestEnv(t *testing.T, pods *fixture.Env) *testEnv {
	env := &testEnv{Env: pods, alice: pods.Party("alice"), program: filepath.Join(t.TempDir(), "replica"), database: rig.Postgres(t)}
	env.logins = browserlogin.New(browserlogin.Config{Name: "Portal", RedirectURL: "https://portal.example/callback", AllowHosts: env.Hosts(), Now: env.Now})
	t.Cleanup(env.logins.Close)
	build := exec.CommandContext(t.Context(), "go", "build", "-o", env.program, "./consent/portal/internal/people/testdata/replica")
	build.Dir = filepath.Join(rig.Dir(), "..", "..")
	if out, err := build.CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, out)
	}
	return env
}

// A replica is one process of testdata/replica.
type replica struct {
	*testEnv
	cmd *exec.Cmd
	rpc *rpc.Client
}

// call and status have the fields of the replica's own types.
type (
	call   struct{ Cookie, ID, Secret string }
	status struct{ LoginEnded, HasCredentials bool }
)

func (env *testEnv) start() *replica {
	env.TB.Helper()
	r := &replica{testEnv: env, cmd: exec.Command(env.program, append([]string{env.database}, env.Hosts()...)...)}
	var log bytes.Buffer
	r.cmd.Stderr = &log
	in, err := r.cmd.StdinPipe()
	env.Must(err)
	out, err := r.cmd.StdoutPipe()
	env.Must(err)
	env.Must(r.cmd.Start())
	r.rpc = rpc.NewClient(struct {
		io.Reader
		io.WriteCloser
	}{out, in})
	env.TB.Cleanup(func() {
		r.kill()
		if env.TB.Failed() {
			env.TB.Logf("the log of process %d:\n%s", r.cmd.Process.Pid, &log)
		}
	})
	r.syncClock()
	return r
}

// kill sends SIGKILL, unless the process has ended, and waits.
func (r *replica) kill() {
	_ = r.cmd.Process.Kill()
	_ = r.cmd.Wait()
}

func (r *replica) syncClock() {
	r.TB.Helper()
	r.Must(r.rpc.Call("Replica.SetClock", time.Until(r.Now()), nil))
}

// advance moves the test's clock on, and those of the replicas with it.
func (env *testEnv) advance(d time.Duration, replicas ...*replica) {
	env.TB.Helper()
	env.Advance(d)
	for _, r := range replicas {
		r.syncClock()
	}
}

// logIn logs Alice in and sets her Pod up.
func (r *replica) logIn() (visit call, session browserlogin.Session) {
	r.TB.Helper()
	ctx := r.TB.Context()
	provider, err := r.logins.Find(ctx, r.alice.WebID)
	r.Must(err)
	authURL, attempt, err := r.logins.Begin(ctx, provider)
	r.Must(err)
	callback, err := r.alice.LogIn(ctx, &http.Client{Transport: r.Transport}, authURL, true)
	r.Must(err)
	session, err = r.logins.Finish(ctx, attempt, callback.Query())
	r.Must(err)
	r.Must(r.rpc.Call("Replica.LogIn", session, &visit.Cookie))
	return visit, session
}

func (r *replica) do(method string, c call) error { return r.rpc.Call("Replica."+method, c, nil) }

func (r *replica) wantFailure(method string, c call, want string) {
	r.TB.Helper()
	if err := r.do(method, c); err == nil || !strings.Contains(err.Error(), want) {
		r.TB.Errorf("%s: got %v, want %q", method, err, want)
	}
}

func (r *replica) status(c call) (s status) {
	r.TB.Helper()
	r.Must(r.rpc.Call("Replica.Status", c, &s))
	return s
}
