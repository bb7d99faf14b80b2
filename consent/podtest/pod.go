// Package podtest gives an application's tests a Solid Pod to run against.
//
// [New] starts a fake Pod, which speaks real HTTP and WebSocket, on loopback, to
// a real client. It has logins, access rules, inboxes and ETags, and is tested
// to behave as Community Solid Server does. [At] gives the same API on a real
// Community Solid Server, and [Pod.Person] adds more people to either.
//
// A test plays the data subject: it grants, refuses and withdraws. Each of
// these returns once the application has processed it, so there is nothing to
// sleep for.
package podtest

import (
	"cmp"
	"context"
	"crypto"
	"mime"
	"path"
	"slices"
	"strings"
	"time"

	"github.com/solid-dco/dco/consent"
	"github.com/solid-dco/dco/consent/owner"
	"github.com/solid-dco/dco/internal/solid/podhttp"
)

// A Pod is one data subject's storage, on a Solid server that has any number of
// applications and other people. Its methods fail the test rather than return
// errors, so call them from the test's goroutine. Now may be called from any.
type Pod struct {
	_     [0]func() // keeps Pod values incomparable, so that any field can be added
	env   *environment
	owner *owner.Owner
	key   crypto.Signer // the subject's
}

// firstPerson is the name of the person whose Pod New and At return.
const firstPerson = "subject"

// New starts a fake Pod that is closed when the test ends.
func New(tb TB) *Pod {
	tb.Helper()
	env := newEnvironment(tb)
	server, err := startFakeServer(env.now)
	env.must(err)
	env.setServer(server)
	return env.person(firstPerson)
}

// Start is [New] for examples and demos, which have no test. Failures panic,
// and the caller must call [Pod.Close].
func Start() *Pod { return New(panicOnFailure{}) }

// At is [New] on the Community Solid Server whose base URL is serverURL, such as
// "http://localhost:3000". Each person and application gets a throwaway account
// with a random name, so tests can share a server. The accounts are not deleted.
//
// The server itself is left alone. [Pod.Advance] moves only the clock of the
// people and the applications. The faults, such as [Pod.SetOffline], happen in
// the Transport that [Pod.Config] and [Pod.Client] supply, and they fail the
// test if an application has logged in without that Transport.
//
// A program that has no test passes a nil tb, and must call [Pod.Close]. Any
// failure then prints its message to standard error and exits with status 1.
func At(tb TB, serverURL string) *Pod {
	if tb == nil {
		tb = exitOnFailure{}
	}
	tb.Helper()
	env := newEnvironment(tb)
	server, err := newRealServer(serverURL)
	env.must(err)
	env.setServer(server)
	return env.person(firstPerson)
}

// Person returns the Pod of another person on the same server. The first call
// for a name creates their account, and later ones return the same Pod. The
// person that [New] or [At] made is called "subject". A person and an
// application never share an account, even if they have the same name.
//
// All the people share the clock, the faults and the applications, so one
// client can ask each of them.
func (p *Pod) Person(name string) *Pod {
	p.env.tb.Helper()
	return p.env.person(name)
}

// Newcomer creates a person who has only an account and the given documents, by
// path. Their Pod is not set up for consent, so a browser can play their first visit
// to a portal. Each call creates another person. The fake's login page also gets a
// button, "Log in as" and the name, which needs no password.
func (p *Pod) Newcomer(name string, documents map[string]string) (webID, email, password string) {
	p.env.tb.Helper()
	p.env.accountsMu.Lock()
	defer p.env.accountsMu.Unlock()
	created, _ := p.env.newAccount(name)
	for file, content := range documents {
		p.putAs(created.WebID, created.Storage+strings.TrimPrefix(file, "/"), content)
	}
	p.env.server.offerLogin(name, created)
	return created.WebID, created.Email, created.Password
}

// Close stops this Pod, those of the other people, and the clients made by
// [Pod.Client]. Closing twice is safe.
func (p *Pod) Close() { p.env.close() }

// Subject returns the WebID of the person whose Pod it is.
func (p *Pod) Subject() string { return p.owner.WebID() }

// Owner returns the subject's side, for what the Pod's own methods do not do,
// such as withdrawing without waiting. Only [Pod.Await] runs its Reconcile.
func (p *Pod) Owner() *owner.Owner { return p.owner }

// URL returns the URL of a path in the subject's storage.
func (p *Pod) URL(path string) string { return p.owner.Storage() + strings.TrimPrefix(path, "/") }

// Put stores a document as the subject, and returns its URL. The path's
// extension gives the content type.
func (p *Pod) Put(name, content string) string {
	p.env.tb.Helper()
	p.putAs(p.Subject(), p.URL(name), content)
	return p.URL(name)
}

func (p *Pod) putAs(webID, url, content string) {
	p.env.tb.Helper()
	contentType := cmp.Or(mime.TypeByExtension(path.Ext(url)), "text/plain")
	if path.Ext(url) == ".ttl" {
		contentType = "text/turtle"
	}
	client, err := p.env.server.clientFor(webID)
	p.env.must(err)
	p.env.must(client.Put(context.Background(), url, contentType, []byte(content), podhttp.Precondition{}))
}

// Config returns the configuration of the application with the given name, for
// code that makes its own client. The first call for a name creates its account
// and key, and later ones return the same.
func (p *Pod) Config(app string) consent.Config {
	p.env.tb.Helper()
	return p.env.application(app)
}

// Client starts a client that is closed with the Pod. Whatever cfg leaves unset
// comes from p.Config("app"), so it usually needs only callbacks.
func (p *Pod) Client(cfg consent.Config) *consent.Client {
	p.env.tb.Helper()
	app := p.Config("app")
	cfg.WebID = cmp.Or(cfg.WebID, app.WebID)
	cfg.PollInterval = cmp.Or(cfg.PollInterval, app.PollInterval)
	cfg.AllowHosts = slices.Concat(cfg.AllowHosts, app.AllowHosts)
	cfg.Transport = p.env.server.withFaults(cfg.Transport)
	if cfg.Login == nil {
		cfg.Login = app.Login
	}
	if cfg.Key == nil {
		cfg.Key = app.Key
	}
	if cfg.Now == nil {
		cfg.Now = app.Now
	}
	client, err := consent.NewClient(context.Background(), cfg)
	p.env.must(err)
	p.env.onClose(func() { _ = client.Close() })
	return client
}

// Now is the clock of the Pod and its clients. It starts at the real time, and runs.
func (p *Pod) Now() time.Time { return p.env.now() }

// Advance moves the clock forward. Checks see that at once; to wait for an
// expiry to be handled, call [Pod.Await].
func (p *Pod) Advance(d time.Duration) {
	p.env.tb.Helper()
	if d < 0 {
		p.env.tb.Fatalf("podtest: Advance(%v): the clock only moves forward", d)
	}
	p.env.clockOffset.Add(int64(d))
}

// DropSockets cuts every WebSocket. Clients may connect again.
func (p *Pod) DropSockets() {
	p.env.tb.Helper()
	p.env.faults().DropSockets()
}

// SetPush says whether clients can have WebSocket channels. They can at first.
func (p *Pod) SetPush(on bool) {
	p.env.tb.Helper()
	p.env.faults().SetPush(on)
}

// SetOffline says whether every request fails with no reply.
func (p *Pod) SetOffline(offline bool) {
	p.env.tb.Helper()
	p.env.faults().SetOffline(offline)
}
