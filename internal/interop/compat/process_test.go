package compat

import (
	"net/rpc"
	"os/exec"
	"path/filepath"
	"sync"
	"testing"

	"github.com/solid-dco/dco/consent"
	"github.com/solid-dco/dco/internal/interop/compat/peer"
	"github.com/solid-dco/dco/internal/testkit/fixture"
	"github.com/solid-dco/dco/receipt"
)

// A process is a running peer program, in the role of an owner or a client.
type process struct {
	t      *testing.T
	role   string      // "Owner" or "Client"
	config peer.Config // what it was started with
	rpc    *rpc.Client
	stop   func() // ends the process; it also runs when the test ends
}

// start runs a peer program that acts as party in the given role. A client starts with
// the stored entries.
func start(t *testing.T, env *fixture.Env, program, role string, party *fixture.Party, stored ...consent.Entry) *process {
	t.Helper()
	keyFile := filepath.Join(t.TempDir(), "key.pem")
	env.Must(receipt.SaveKey(keyFile, party.Key))

	cmd := exec.CommandContext(t.Context(), program)
	cmd.Stderr = t.Output()
	stdin, err := cmd.StdinPipe()
	env.Must(err)
	stdout, err := cmd.StdoutPipe()
	env.Must(err)
	env.Must(cmd.Start())

	p := &process{t: t, role: role, rpc: rpc.NewClient(peer.Pipes{ReadCloser: stdout, WriteCloser: stdin})}
	p.stop = sync.OnceFunc(func() {
		_ = p.rpc.Close()
		_ = cmd.Wait() // a crash has already failed a call, and at the end of a test the process is killed
	})
	t.Cleanup(p.stop)
	if stored != nil {
		p.do("Store", stored)
	}
	p.config = peer.Config{
		WebID: party.WebID, ClientID: party.ClientID, ClientSecret: party.ClientSecret, KeyFile: keyFile, AllowHosts: env.Hosts(),
	}
	p.do("Start", p.config)
	return p
}

// call calls a method of [peer.Owner] or [peer.Client], and ends the test if it fails.
func call[Reply any](p *process, method string, arg any) Reply {
	p.t.Helper()
	var reply Reply
	if err := p.rpc.Call(p.role+"."+method, arg, &reply); err != nil {
		p.t.Fatalf("%s.%s: %v", p.role, method, err)
	}
	return reply
}

// do is [call] for a method with no reply.
func (p *process) do(method string, arg any) {
	p.t.Helper()
	call[peer.None](p, method, arg)
}
