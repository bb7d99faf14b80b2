// Package stage sets the scene for tests of the whole protocol: parties with
// Pods, owners and clients, on a real server or a fake one.
package stage

import (
	"crypto"
	"net/http"
	"net/url"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/solid-dco/dco/consent"
	"github.com/solid-dco/dco/consent/owner"
	"github.com/solid-dco/dco/internal/account"
	"github.com/solid-dco/dco/internal/fakepod"
	"github.com/solid-dco/dco/internal/solid"
	"github.com/solid-dco/dco/receipt"
)

// A Stage is one server, and the clock of the parties on it.
type Stage struct {
	TB     testing.TB
	Server string
	// Fake is the server, if it is in memory.
	Fake *fakepod.Server
	// Transport reaches the server.
	Transport http.RoundTripper

	poll   time.Duration
	offset atomic.Int64
}

// At returns a stage on the server at a URL. Its clients poll often enough
// for a test, and seldom enough not to load a real server.
func At(tb testing.TB, server string) *Stage {
	transport := &http.Transport{MaxIdleConnsPerHost: 16}
	tb.Cleanup(transport.CloseIdleConnections)
	return &Stage{TB: tb, Server: server, Transport: transport, poll: 3 * time.Second}
}

// InMemory returns a stage on a fake server with no sockets. Its clients have
// the default settings.
func InMemory(tb testing.TB, options fakepod.Options) *Stage {
	s := &Stage{TB: tb, Server: "https://pods.example/"}
	options.BaseURL, options.Now = s.Server, s.Now
	s.Fake = fakepod.New(options)
	s.Transport = s.Fake.Transport()
	tb.Cleanup(s.Fake.Close)
	return s
}

// Bubble runs f on an in-memory stage, in the fake time of testing/synctest.
// The test also fails if a goroutine outlives it.
func Bubble(t *testing.T, f func(*testing.T, *Stage)) {
	synctest.Test(t, func(t *testing.T) { f(t, InMemory(t, fakepod.Options{})) })
}

// Now is the parties' clock.
func (s *Stage) Now() time.Time { return time.Now().Add(time.Duration(s.offset.Load())) }

// Advance moves the parties' clock, and not a real server's.
func (s *Stage) Advance(d time.Duration) { s.offset.Add(int64(d)) }

// Hosts is the value for AllowHosts.
func (s *Stage) Hosts() []string {
	u, err := url.Parse(s.Server)
	s.Must(err)
	return []string{u.Host}
}

// Must fails the test on an error.
func (s *Stage) Must(err error) {
	s.TB.Helper()
	if err != nil {
		s.TB.Fatal(err)
	}
}

// Eventually fails the test, with check's last complaint, unless check passes within a minute.
func (s *Stage) Eventually(check func() error) {
	s.TB.Helper()
	deadline := time.Now().Add(time.Minute)
	for wait := time.Millisecond; ; wait = min(4*wait, 250*time.Millisecond) {
		err := check()
		if err == nil {
			return
		}
		if time.Now().After(deadline) {
			s.TB.Fatalf("still, after a minute: %v", err)
		}
		time.Sleep(wait)
	}
}

// A Party is an account, with a key and a client that checks no consent.
type Party struct {
	account.Account
	Login consent.Login
	Key   crypto.Signer
	HTTP  *solid.Client

	stage *Stage
}

// Party makes a new account.
func (s *Stage) Party(name string) *Party {
	s.TB.Helper()
	p := &Party{stage: s}
	var err error
	if s.Fake != nil {
		p.Account, err = s.Fake.NewAccount(name)
		p.Login = s.Fake.BearerLogin()
	} else {
		p.Account, err = account.Throwaway(s.TB.Context(), &http.Client{Transport: s.Transport}, s.Server, name)
		p.Login = consent.ClientCredentials(p.ClientID, p.ClientSecret)
	}
	s.Must(err)
	p.Key, err = receipt.GenerateKey()
	s.Must(err)
	p.HTTP = solid.New(solid.Options{WebID: p.WebID, Login: p.Login, Transport: s.Transport, AllowHosts: s.Hosts()})
	s.TB.Cleanup(p.HTTP.Close)
	return p
}

// OwnerConfig returns the party's configuration as a subject.
func (p *Party) OwnerConfig() owner.Config {
	s := p.stage
	return owner.Config{WebID: p.WebID, Login: p.Login, Key: p.Key, AllowHosts: s.Hosts(), Transport: s.Transport, Now: s.Now}
}

// Owner starts the party as a subject, until the test ends.
func (p *Party) Owner(changes ...func(*owner.Config)) *owner.Owner {
	p.stage.TB.Helper()
	cfg := p.OwnerConfig()
	for _, change := range changes {
		change(&cfg)
	}
	o, err := owner.New(p.stage.TB.Context(), cfg)
	p.stage.Must(err)
	p.stage.TB.Cleanup(func() { _ = o.Close() })
	return o
}

// Config returns the party's configuration as an application.
func (p *Party) Config() consent.Config {
	s := p.stage
	return consent.Config{WebID: p.WebID, Login: p.Login, Key: p.Key, AllowHosts: s.Hosts(), Transport: s.Transport, Now: s.Now, PollInterval: s.poll}
}

// Client starts the party as an application, until the test ends.
func (p *Party) Client(changes ...func(*consent.Config)) *consent.Client {
	p.stage.TB.Helper()
	cfg := p.Config()
	for _, change := range changes {
		change(&cfg)
	}
	c, err := consent.NewClient(p.stage.TB.Context(), cfg)
	p.stage.Must(err)
	p.stage.TB.Cleanup(func() { _ = c.Close() })
	return c
}

// Put stores a small Turtle document at a path of the party's storage, and returns its URL.
func (p *Party) Put(path string) string {
	p.stage.TB.Helper()
	p.stage.Must(p.HTTP.Put(p.stage.TB.Context(), p.Storage+path, "text/turtle", []byte(`<#today> <https://example.org/steps> 8042 .`), solid.Precondition{}))
	return p.Storage + path
}

// Edit replaces the first occurrence of some text in a Turtle document.
func (p *Party) Edit(url, old, replacement string) {
	p.stage.TB.Helper()
	doc, err := p.HTTP.Get(p.stage.TB.Context(), url, solid.AcceptRDF)
	p.stage.Must(err)
	if !strings.Contains(string(doc.Body), old) {
		p.stage.TB.Fatalf("%s does not hold %q:\n%s", url, old, doc.Body)
	}
	body := strings.Replace(string(doc.Body), old, replacement, 1)
	p.stage.Must(p.HTTP.Put(p.stage.TB.Context(), url, "text/turtle", []byte(body), solid.Precondition{}))
}

// Gets fails the test unless the server answers the party's GET with the status.
func (p *Party) Gets(url string, want int) {
	p.stage.TB.Helper()
	_, err := p.HTTP.Get(p.stage.TB.Context(), url, "")
	got := solid.Status(err)
	if err == nil {
		got = http.StatusOK
	}
	if got != want {
		p.stage.TB.Errorf("the server answers %s with %d for %s, want %d (%v)", p.WebID, got, url, want, err)
	}
}

// Count returns the number of documents in a container of the party's consent directory.
func (p *Party) Count(container string) int {
	p.stage.TB.Helper()
	children, err := p.HTTP.List(p.stage.TB.Context(), p.Dir(container))
	if solid.Status(err) != http.StatusNotFound {
		p.stage.Must(err)
	}
	return len(children)
}

// Dir returns a URL in the party's consent directory.
func (p *Party) Dir(path string) string { return p.Storage + "dco-consent/" + path }

// RoundTripper makes a transport of a function.
type RoundTripper func(*http.Request) (*http.Response, error)

// RoundTrip calls f.
func (f RoundTripper) RoundTrip(r *http.Request) (*http.Response, error) { return f(r) }
