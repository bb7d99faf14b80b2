package podtest

import (
	"context"
	"net/http"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/solid-dco/dco/consent"
	"github.com/solid-dco/dco/consent/owner"
	"github.com/solid-dco/dco/internal/fakepod/account"
	"github.com/solid-dco/dco/internal/solid/podhttp"
	"github.com/solid-dco/dco/receipt"
)

// A server is what differs between the fake and a real Solid server.
type server interface {
	// newAccount creates an account whose Pod is named after name. It returns it with a
	// configuration that lacks only Key and Now.
	newAccount(name string) (account.Account, consent.Config, error)
	// offerLogin puts a button for the account on the login page, if the server can.
	offerLogin(label string, a account.Account)
	// clientFor returns a client that is logged in as webID. The server closes it.
	clientFor(webID string) (*podhttp.Client, error)
	// withFaults returns the transport that a client must use in place of its
	// own, which may be nil, for the faults to affect it.
	withFaults(own http.RoundTripper) http.RoundTripper
	// faults returns an error if they would not affect every application.
	faults() (faultInjector, error)
	close()
}

// A faultInjector does what the Pod's methods of the same names describe.
type faultInjector interface {
	DropSockets()
	SetPush(on bool)
	SetOffline(offline bool)
}

// An environment is what the people on one server share.
type environment struct {
	tb          TB
	server      server
	clockOffset atomic.Int64  // how far the clock is ahead of real time
	waitTimeout time.Duration // how long to wait for an application, in real time

	accountsMu sync.Mutex // held while an account is created, so that a name gets only one
	people     map[string]*Pod
	apps       map[string]consent.Config

	cleanupsMu sync.Mutex
	cleanups   []func()
}

func newEnvironment(tb TB) *environment {
	e := &environment{tb: tb, waitTimeout: 30 * time.Second, people: map[string]*Pod{}, apps: map[string]consent.Config{}}
	tb.Cleanup(e.close)
	return e
}

func (e *environment) setServer(s server) {
	e.server = s
	e.onClose(s.close)
}

func (e *environment) now() time.Time { return time.Now().Add(time.Duration(e.clockOffset.Load())) }

// person returns the named person's Pod, which the first call creates and sets up.
func (e *environment) person(name string) *Pod {
	e.tb.Helper()
	e.accountsMu.Lock()
	defer e.accountsMu.Unlock()
	if pod, ok := e.people[name]; ok {
		return pod
	}
	_, cfg := e.newAccount(name)
	subject, err := owner.New(context.Background(), owner.Config{
		WebID: cfg.WebID, Login: cfg.Login, Key: cfg.Key, AllowHosts: cfg.AllowHosts, Transport: cfg.Transport, Now: cfg.Now,
	})
	e.must(err)
	e.onClose(func() { _ = subject.Close() })
	e.people[name] = &Pod{env: e, owner: subject, key: cfg.Key}
	return e.people[name]
}

// application returns the named application's configuration. The first call
// creates its account.
func (e *environment) application(name string) consent.Config {
	e.tb.Helper()
	e.accountsMu.Lock()
	defer e.accountsMu.Unlock()
	if _, ok := e.apps[name]; !ok {
		_, e.apps[name] = e.newAccount(name)
	}
	return e.apps[name]
}

func (e *environment) newAccount(name string) (account.Account, consent.Config) {
	e.tb.Helper()
	if name == "" {
		e.tb.Fatalf("podtest: the name of a person or an application is empty")
	}
	created, cfg, err := e.server.newAccount(name)
	e.must(err)
	cfg.Key, err = receipt.GenerateKey()
	e.must(err)
	cfg.Now = e.now
	return created, cfg
}

// faults fails the test if a fault would miss an application.
func (e *environment) faults() faultInjector {
	e.tb.Helper()
	injector, err := e.server.faults()
	e.must(err)
	return injector
}

func (e *environment) onClose(cleanup func()) {
	e.cleanupsMu.Lock()
	defer e.cleanupsMu.Unlock()
	e.cleanups = append(e.cleanups, cleanup)
}

// close runs the cleanups newest first, so that clients stop before their server.
func (e *environment) close() {
	e.cleanupsMu.Lock()
	cleanups := e.cleanups
	e.cleanups = nil
	e.cleanupsMu.Unlock()
	for _, cleanup := range slices.Backward(cleanups) {
		cleanup()
	}
}

func (e *environment) must(err error) {
	e.tb.Helper()
	if err != nil {
		e.tb.Fatalf("podtest: %v", err)
	}
}
