// Package podtest runs a fake Solid Pod for an application's tests.
//
// The Pod speaks real HTTP and WebSocket, on loopback, to a real client. It has
// logins, access rules, inboxes and ETags, and is held by tests to the behaviour
// of Community Solid Server. A test plays the data subject: it grants, refuses
// and withdraws, and each of these returns once the application has taken it
// in, so there is nothing to sleep for.
package podtest

import (
	"cmp"
	"context"
	"fmt"
	"mime"
	"path"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/solid-dco/dco/consent"
	"github.com/solid-dco/dco/consent/owner"
	"github.com/solid-dco/dco/internal/fakepod"
	"github.com/solid-dco/dco/internal/solid/podhttp"
	"github.com/solid-dco/dco/receipt"
)

// pollInterval makes a client notice things quickly with push turned off.
const pollInterval = 50 * time.Millisecond

// TB is the part of testing.TB that a Pod uses.
type TB interface {
	Helper()
	Cleanup(func())
	Fatalf(format string, args ...any)
}

// A Pod is a Solid server with one data subject and any number of applications.
// Its methods fail the test rather than return errors, so call them from the
// test's goroutine. Now may be called from any.
type Pod struct {
	tb       TB
	server   *fakepod.Server
	owner    *owner.Owner
	offset   atomic.Int64  // of the clock
	patience time.Duration // how long to wait for an application, in real time

	mu       sync.Mutex
	apps     map[string]consent.Config
	cleanups []func()
}

// New starts a Pod that is closed when the test ends.
func New(tb TB) *Pod {
	tb.Helper()
	p := &Pod{tb: tb, patience: 30 * time.Second, apps: map[string]consent.Config{}}
	tb.Cleanup(p.Close)
	var err error
	p.server, err = fakepod.Start(fakepod.Options{Now: p.Now})
	p.must(err)
	p.onClose(p.server.Close)

	subject := p.account("subject")
	p.owner, err = owner.New(context.Background(), owner.Config{
		WebID: subject.WebID, Login: subject.Login, Key: subject.Key, AllowHosts: subject.AllowHosts, Now: p.Now,
	})
	p.must(err)
	p.onClose(func() { _ = p.owner.Close() })
	return p
}

// Start is [New] for examples and demos, which have no test. Failures panic,
// and the caller must call [Pod.Close].
func Start() *Pod { return New(panicker{}) }

type panicker struct{}

func (panicker) Helper()                           {}
func (panicker) Cleanup(func())                    {}
func (panicker) Fatalf(format string, args ...any) { panic(fmt.Sprintf(format, args...)) }

// Close stops the Pod and the clients made by [Pod.Client]. Closing twice is safe.
func (p *Pod) Close() {
	p.mu.Lock()
	cleanups := p.cleanups
	p.cleanups = nil
	p.mu.Unlock()
	for _, f := range slices.Backward(cleanups) {
		f()
	}
}

// Subject returns the WebID of the person whose Pod it is.
func (p *Pod) Subject() string { return p.owner.WebID() }

// Owner returns the subject's side, for what the Pod's own methods do not do,
// such as withdrawing without waiting. Nothing runs its Reconcile but [Pod.Await].
func (p *Pod) Owner() *owner.Owner { return p.owner }

// URL returns the URL of a path in the subject's storage.
func (p *Pod) URL(path string) string { return p.owner.Storage() + strings.TrimPrefix(path, "/") }

// Put stores a document as the subject, and returns its URL. The path's
// extension gives the content type.
func (p *Pod) Put(name, content string) string {
	p.tb.Helper()
	contentType := cmp.Or(mime.TypeByExtension(path.Ext(name)), "text/plain")
	if path.Ext(name) == ".ttl" {
		contentType = "text/turtle"
	}
	c := p.as(p.Subject())
	defer c.Close()
	p.must(c.Put(context.Background(), p.URL(name), contentType, []byte(content), podhttp.Precondition{}))
	return p.URL(name)
}

// Config returns the configuration of the application with the given name, for
// code that makes its own client. The first call for a name creates its account
// and key, and later ones return the same.
func (p *Pod) Config(app string) consent.Config {
	p.tb.Helper()
	p.mu.Lock()
	defer p.mu.Unlock()
	if _, ok := p.apps[app]; !ok {
		p.apps[app] = p.account(app)
	}
	return p.apps[app]
}

// Client starts a client that is closed with the Pod. Whatever cfg leaves unset
// comes from p.Config("app"), so it usually needs only callbacks.
func (p *Pod) Client(cfg consent.Config) *consent.Client {
	p.tb.Helper()
	app := p.Config("app")
	cfg.WebID = cmp.Or(cfg.WebID, app.WebID)
	cfg.PollInterval = cmp.Or(cfg.PollInterval, app.PollInterval)
	cfg.AllowHosts = slices.Concat(cfg.AllowHosts, app.AllowHosts)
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
	p.must(err)
	p.onClose(func() { _ = client.Close() })
	return client
}

// Now is the clock of the Pod and its clients. It runs, from the real time.
func (p *Pod) Now() time.Time { return time.Now().Add(time.Duration(p.offset.Load())) }

// Advance moves the clock forward. Checks see that at once; to wait for an
// expiry to be handled, call [Pod.Await].
func (p *Pod) Advance(d time.Duration) {
	p.tb.Helper()
	if d < 0 {
		p.tb.Fatalf("podtest: Advance(%v): the clock only moves forward", d)
	}
	p.offset.Add(int64(d))
}

// DropSockets cuts every WebSocket. Clients may connect again.
func (p *Pod) DropSockets() { p.server.DropSockets() }

// SetPush says whether the Pod offers WebSocket channels. It does at first.
func (p *Pod) SetPush(on bool) { p.server.SetPush(on) }

// SetOffline says whether every request fails with no reply.
func (p *Pod) SetOffline(offline bool) { p.server.SetOffline(offline) }

func (p *Pod) account(name string) consent.Config {
	p.tb.Helper()
	account, err := p.server.NewAccount(name)
	p.must(err)
	key, err := receipt.GenerateKey()
	p.must(err)
	return consent.Config{
		WebID: account.WebID, Login: consent.ClientCredentials(account.ClientID, account.ClientSecret), Key: key,
		AllowHosts: []string{p.server.Host()}, Now: p.Now, PollInterval: pollInterval,
	}
}

// as returns a client that acts as any agent of the server.
func (p *Pod) as(webID string) *podhttp.Client {
	return podhttp.New(podhttp.Options{
		WebID: webID, Login: p.server.BearerLogin(), Transport: p.server.Transport(), AllowHosts: []string{p.server.Host()},
	})
}

func (p *Pod) onClose(f func()) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.cleanups = append(p.cleanups, f)
}

func (p *Pod) must(err error) {
	p.tb.Helper()
	if err != nil {
		p.tb.Fatalf("podtest: %v", err)
	}
}
