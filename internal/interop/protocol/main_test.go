package protocol

import (
	"io"
	"net/http"
	"slices"
	"sync"
	"testing"

	"github.com/solid-dco/dco/internal/encoding/rdf"
	"github.com/solid-dco/dco/internal/fakepod/account"
	"github.com/solid-dco/dco/internal/interop/rig"
	"github.com/solid-dco/dco/internal/solid/accessrules"
	"github.com/solid-dco/dco/internal/solid/identity"
	"github.com/solid-dco/dco/internal/solid/login"
	"github.com/solid-dco/dco/internal/solid/podhttp"
)

func TestMain(m *testing.M) { rig.Main(m) }

// agent is an account, logged in through a tap.
type agent struct {
	account.Account
	*tap
	client *podhttp.Client
}

func newAgent(t *testing.T, server, name string) *agent {
	t.Helper()
	a := &agent{Account: rig.Account(t, server, name), tap: &tap{}}
	credentials := login.ClientCredentials(a.ClientID, a.ClientSecret)
	a.client = podhttp.New(podhttp.Options{WebID: a.WebID, AllowHosts: []string{"localhost"}, Transport: a.tap, Login: credentials})
	t.Cleanup(a.base.CloseIdleConnections)
	return a
}

// claim writes an owner document for root, in a container that a can write to.
func (a *agent) claim(t *testing.T, root string) {
	t.Helper()
	var g rdf.Graph
	g.Add(rdf.IRI(root), identity.OwnerLink, rdf.IRI(a.WebID))
	body, err := g.Turtle(nil)
	must(t, err)
	must(t, a.client.Put(t.Context(), root+identity.OwnerPath, "text/turtle", body, podhttp.Precondition{}))
}

// setUp claims a's own storage in public.
func (a *agent) setUp(t *testing.T) {
	t.Helper()
	a.claim(t, a.Storage)
	must(t, accessrules.New(a.client, a.Storage, a.WebID).Share(t.Context(),
		accessrules.Share{Tag: "owner", URL: a.Storage + identity.OwnerPath, Agents: []string{accessrules.Public}}))
}

// tap counts requests on the wire, and can spoil one.
type tap struct {
	base http.Transport

	mu      sync.Mutex
	methods []string
	once    func(r *http.Request, next http.RoundTripper) (*http.Response, error)
	socket  io.Closer // the latest
}

func (tp *tap) RoundTrip(r *http.Request) (*http.Response, error) {
	tp.mu.Lock()
	tp.methods = append(tp.methods, r.Method)
	once := tp.once
	tp.once = nil
	tp.mu.Unlock()
	if once != nil {
		return once(r, &tp.base)
	}
	resp, err := tp.base.RoundTrip(r)
	if err == nil && resp.StatusCode == http.StatusSwitchingProtocols {
		tp.mu.Lock()
		tp.socket = resp.Body
		tp.mu.Unlock()
	}
	return resp, err
}

// spoil hands the next request to f.
func (tp *tap) spoil(f func(r *http.Request, next http.RoundTripper) (*http.Response, error)) {
	tp.mu.Lock()
	defer tp.mu.Unlock()
	tp.once = f
}

func (tp *tap) cutSocket() {
	tp.mu.Lock()
	defer tp.mu.Unlock()
	tp.socket.Close()
}

// requests returns the methods sent since it was last called.
func (tp *tap) requests() []string {
	tp.mu.Lock()
	defer tp.mu.Unlock()
	methods := tp.methods
	tp.methods = nil
	return methods
}

func (tp *tap) wantRequests(t *testing.T, want ...string) {
	t.Helper()
	if got := tp.requests(); !slices.Equal(got, want) {
		t.Errorf("requests %q, want %q", got, want)
	}
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantStatus(t *testing.T, err error, code int) {
	t.Helper()
	if podhttp.Status(err) != code {
		t.Errorf("got %v, want status %d", err, code)
	}
}
