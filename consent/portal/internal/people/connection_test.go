package people

import (
	"fmt"
	"net"
	"net/http"
	"net/http/httptest"
	"sync/atomic"
	"testing"

	"github.com/solid-dco/dco/internal/fakepod"
	"github.com/solid-dco/dco/internal/testkit/fixture"
)

func TestAnIdlePersonHasNoSocket(t *testing.T) {
	var open atomic.Int32
	server := httptest.NewUnstartedServer(nil)
	env := fixture.At(t, "http://localhost:"+fmt.Sprint(server.Listener.Addr().(*net.TCPAddr).Port)+"/")
	env.Fake = fakepod.New(fakepod.Options{BaseURL: env.Server, Now: env.Now})
	env.Transport = env.Fake.Transport() // so that only the Registry's own connections are sockets
	server.Config.Handler = env.Fake
	server.Config.ConnState = func(_ net.Conn, state http.ConnState) {
		switch state {
		case http.StateNew:
			open.Add(1)
		case http.StateClosed:
			open.Add(-1)
		}
	}
	server.Start()
	t.Cleanup(server.Close)
	t.Cleanup(env.Fake.Close)

	e := newTestEnv(env)
	r := e.replica(func(cfg *Config) { cfg.Transport = nil })
	e.member(r, "alice").grant(r, "a.ttl", 0)
	if open.Load() == 0 {
		t.Fatal("an active person has no socket")
	}
	e.advanceWorking(r, 4*lookSpacing, lookSpacing) // a reconcile, and some looks
	e.Eventually(func() error {
		if n := open.Load(); n != 0 {
			return fmt.Errorf("%d sockets are open", n)
		}
		return nil
	})
}
