package protocol

import (
	"io"
	"net/http"
	"slices"
	"sync"
	"testing"

	"github.com/solid-dco/dco/internal/encoding/podurl"
	"github.com/solid-dco/dco/internal/encoding/rdf"
	"github.com/solid-dco/dco/internal/fakepod/account"
	"github.com/solid-dco/dco/internal/interop/rig"
	"github.com/solid-dco/dco/internal/solid/accessrules"
	"github.com/solid-dco/dco/internal/solid/identity"
	"github.com/solid-dco/dco/internal/solid/login"
	"github.com/solid-dco/dco/internal/solid/podhttp"
)

func TestMain(m *testing.M) { rig.Main(m) }

// agent is an account, logged in through a recorder.
type agent struct {
	account.Account
	*recorder
	client *podhttp.Client
}

func newAgent(t *testing.T, server, name string) *agent {
	t.Helper()
	a := &agent{Account: rig.Account(t, server, name), recorder: &recorder{}}
	credentials := login.ClientCredentials(a.ClientID, a.ClientSecret)
	a.client = podhttp.New(podhttp.Options{WebID: a.WebID, AllowHosts: []string{"localhost"}, Transport: a.recorder, Login: credentials})
	t.Cleanup(a.base.CloseIdleConnections)
	return a
}

// writeOwnerDocument writes an owner document for root, in a container that a can write to.
func (a *agent) writeOwnerDocument(t *testing.T, root string) {
	t.Helper()
	var g rdf.Graph
	g.Add(rdf.IRI(root), identity.OwnerLink, rdf.IRI(a.WebID))
	body, err := g.Turtle(nil)
	must(t, err)
	must(t, a.client.Put(t.Context(), root+podurl.OwnerPath, "text/turtle", body, podhttp.Precondition{}))
}

// setUp publishes the owner document of a's own storage.
func (a *agent) setUp(t *testing.T) {
	t.Helper()
	a.writeOwnerDocument(t, a.Storage)
	must(t, accessrules.New(a.client, a.Storage, a.WebID).Share(t.Context(),
		accessrules.Share{Tag: "owner", URL: a.Storage + podurl.OwnerPath, Agents: []string{accessrules.Public}}))
}

// recorder is a transport that records the method of each request, and lets a test
// intercept one.
type recorder struct {
	base http.Transport

	mu        sync.Mutex
	methods   []string
	intercept func(r *http.Request, next http.RoundTripper) (*http.Response, error)
	socket    io.Closer // the latest
}

func (rec *recorder) RoundTrip(r *http.Request) (*http.Response, error) {
	rec.mu.Lock()
	rec.methods = append(rec.methods, r.Method)
	intercept := rec.intercept
	rec.intercept = nil
	rec.mu.Unlock()
	if intercept != nil {
		return intercept(r, &rec.base)
	}
	resp, err := rec.base.RoundTrip(r)
	if err == nil && resp.StatusCode == http.StatusSwitchingProtocols {
		rec.mu.Lock()
		rec.socket = resp.Body
		rec.mu.Unlock()
	}
	return resp, err
}

// interceptNext hands the next request to f.
func (rec *recorder) interceptNext(f func(r *http.Request, next http.RoundTripper) (*http.Response, error)) {
	rec.mu.Lock()
	defer rec.mu.Unlock()
	rec.intercept = f
}

func (rec *recorder) cutSocket() {
	rec.mu.Lock()
	defer rec.mu.Unlock()
	rec.socket.Close()
}

// requests returns the methods sent since it was last called.
func (rec *recorder) requests() []string {
	rec.mu.Lock()
	defer rec.mu.Unlock()
	methods := rec.methods
	rec.methods = nil
	return methods
}

func (rec *recorder) wantRequests(t *testing.T, want ...string) {
	t.Helper()
	if got := rec.requests(); !slices.Equal(got, want) {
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
