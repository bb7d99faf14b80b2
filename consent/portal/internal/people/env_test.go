package people

import (
	"bytes"
	"context"
	"errors"
	"io"
	"net/http"
	"net/url"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/solid-dco/dco/consent"
	"github.com/solid-dco/dco/consent/portal/internal/vault"
	"github.com/solid-dco/dco/internal/solid/browserlogin"
	"github.com/solid-dco/dco/internal/solid/identity"
	"github.com/solid-dco/dco/internal/testkit/fixture"
	"github.com/solid-dco/dco/receipt"
	"github.com/solid-dco/dco/vocab"
)

const portalURL = "https://portal.example/"

var oldKey, newKey = bytes.Repeat([]byte{1}, vault.KeySize), bytes.Repeat([]byte{2}, vault.KeySize)

// A testEnv is a fake server, an application, and a store for the portal's replicas.
type testEnv struct {
	*fixture.Env
	store  consent.Store
	app    *fixture.Party
	client *consent.Client

	// intercept, if set, comes between the portal and the server.
	intercept atomic.Pointer[interceptor]
}

type interceptor func(req *http.Request, next http.RoundTripper) (*http.Response, error)

func newTestEnv(env *fixture.Env) *testEnv {
	e := &testEnv{Env: env, store: consent.NewMemoryStore(), app: env.Party("app")}
	e.client = e.app.Client(func(cfg *consent.Config) { cfg.PollInterval = time.Hour })
	return e
}

func inFakeTime(t *testing.T, f func(*testing.T, *testEnv)) {
	fixture.InFakeTime(t, func(t *testing.T, env *fixture.Env) { f(t, newTestEnv(env)) })
}

// pass lets fake time pass.
func pass(d time.Duration) {
	time.Sleep(d)
	synctest.Wait()
}

func (e *testEnv) setIntercept(f interceptor) { e.intercept.Store(&f) }

func (e *testEnv) RoundTrip(req *http.Request) (*http.Response, error) {
	if f := e.intercept.Load(); f != nil && *f != nil {
		return (*f)(req, e.Transport)
	}
	return e.Transport.RoundTrip(req)
}

func (e *testEnv) config(keys ...[]byte) Config {
	logins := browserlogin.New(browserlogin.Config{Name: "Portal", RedirectURL: portalURL + "callback", Transport: e, AllowHosts: e.Hosts(), Now: e.Now})
	e.TB.Cleanup(logins.Close)
	return Config{Store: e.store, Keys: keys, URL: portalURL, Logins: logins, Transport: e, AllowHosts: e.Hosts(), Now: e.Now}
}

// replica starts a Registry, and closes it when the test ends.
func (e *testEnv) replica(changes ...func(*Config)) *Registry {
	e.TB.Helper()
	cfg := e.config(oldKey)
	for _, change := range changes {
		change(&cfg)
	}
	r, err := Open(e.TB.Context(), cfg)
	e.Must(err)
	e.TB.Cleanup(func() { _ = r.Close() })
	return r
}

func (e *testEnv) wantError(got, want error) {
	e.TB.Helper()
	if !errors.Is(got, want) {
		e.TB.Errorf("got %v, want %v", got, want)
	}
}

// A person has an account and a browser.
type person struct {
	*fixture.Party
	env     *testEnv
	cookie  string
	session browserlogin.Session // as it was at the latest login
}

func (e *testEnv) person(name string) *person { return &person{Party: e.Party(name), env: e} }

// member returns a person who has logged in and agreed to set-up.
func (e *testEnv) member(r *Registry, name string) *person {
	e.TB.Helper()
	p := e.person(name)
	e.Must(p.logIn(r, true).SetUp(e.TB.Context()))
	return p
}

func (p *person) logIn(r *Registry, remember bool) *Visit {
	e, ctx := p.env, p.env.TB.Context()
	e.TB.Helper()
	provider, err := r.cfg.Logins.Find(ctx, p.WebID)
	e.Must(err)
	authURL, attempt, err := r.cfg.Logins.Begin(ctx, provider)
	e.Must(err)
	callback, err := p.LogIn(ctx, &http.Client{Transport: e.Transport}, authURL, remember)
	e.Must(err)
	p.session, err = r.cfg.Logins.Finish(ctx, attempt, callback.Query())
	e.Must(err)
	p.cookie, err = r.LogIn(ctx, p.session)
	e.Must(err)
	return p.visit(r)
}

func (p *person) visit(r *Registry) *Visit {
	p.env.TB.Helper()
	v, err := r.Visit(p.env.TB.Context(), p.cookie)
	p.env.Must(err)
	return v
}

func (p *person) acquire(r *Registry) *Lease {
	p.env.TB.Helper()
	lease, err := p.visit(r).Acquire(p.env.TB.Context())
	p.env.Must(err)
	return lease
}

// record returns what the store has about the person, or nil.
func (p *person) record(r *Registry) *record {
	rec, err := vault.Get[record](p.env.TB.Context(), r.vault, r.keyOf(p.WebID))
	p.env.Must(err)
	return rec
}

// ask has the application ask to read a new document, for a time unless that is zero.
func (p *person) ask(path string, lasting time.Duration) *consent.Pending {
	e := p.env
	e.TB.Helper()
	p.Put(path)
	b := consent.NewRequest(p.WebID).Read(path).For(vocab.ServiceProvision)
	if lasting > 0 {
		b = b.Until(e.Now().Add(lasting))
	}
	request, err := b.Build()
	e.Must(err)
	pending, err := e.client.Ask(e.TB.Context(), request)
	e.Must(err)
	return pending
}

// grant asks, and grants through the portal.
func (p *person) grant(r *Registry, path string, lasting time.Duration) consent.Consent {
	e := p.env
	e.TB.Helper()
	pending, lease := p.ask(path, lasting), p.acquire(r)
	defer lease.Release()
	_, err := lease.Owner.Grant(e.TB.Context(), pending.ID, pending.Terms)
	e.Must(err)
	c, err := pending.Wait(e.TB.Context())
	e.Must(err)
	return c
}

// wantAppGets fails the test unless the server gives the application that status for the path.
func (p *person) wantAppGets(path string, status int) {
	p.env.TB.Helper()
	p.env.app.WantStatus(p.Storage+path, status)
}

func (p *person) profile() *identity.Profile {
	profile, err := identity.NewDirectory(p.HTTP, nil).Profile(p.env.TB.Context(), p.WebID)
	p.env.Must(err)
	return profile
}

func (p *person) isTarget(req *http.Request) bool {
	return strings.HasPrefix(req.URL.String(), p.Storage)
}

// refreshTokenOf returns the refresh token that a request spends, or "".
func refreshTokenOf(req *http.Request) string {
	if req.Method != http.MethodPost || req.Header.Get("Content-Type") != "application/x-www-form-urlencoded" {
		return ""
	}
	body, _ := io.ReadAll(req.Body)
	req.Body = io.NopCloser(bytes.NewReader(body))
	form, _ := url.ParseQuery(string(body))
	return form.Get("refresh_token")
}

// A faultyStore fails its calls while down is set, and its writes after they are made
// while loseReplies is above zero.
type faultyStore struct {
	consent.Store
	down        atomic.Bool
	loseReplies atomic.Int32
}

var errStoreDown = errors.New("the store is down")

func (s *faultyStore) use(cfg *Config) { s.Store, cfg.Store = cfg.Store, s }

func (s *faultyStore) Get(ctx context.Context, key string) (consent.Entry, error) {
	if s.down.Load() {
		return consent.Entry{}, errStoreDown
	}
	return s.Store.Get(ctx, key)
}

func (s *faultyStore) Put(ctx context.Context, e consent.Entry) error {
	if s.down.Load() {
		return errStoreDown
	}
	err := s.Store.Put(ctx, e)
	if err == nil && s.loseReplies.Load() > 0 {
		s.loseReplies.Add(-1)
		return errStoreDown
	}
	return err
}

func (s *faultyStore) Heartbeat(ctx context.Context, replica string, ttl time.Duration) ([]string, error) {
	if s.down.Load() {
		return nil, errStoreDown
	}
	return s.Store.Heartbeat(ctx, replica, ttl)
}

// A tally counts by name. It is safe for concurrent use.
type tally struct {
	mu     sync.Mutex
	counts map[string]int
}

func (t *tally) add(name string, n int) int {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.counts == nil {
		t.counts = map[string]int{}
	}
	t.counts[name] += n
	return t.counts[name]
}

func (t *tally) get(name string) int { return t.add(name, 0) }

// verify checks a receipt as a stranger would.
func (e *testEnv) verify(data []byte) error {
	v := receipt.NewVerifier(receipt.VerifierConfig{Transport: e.Transport, AllowHosts: e.Hosts(), Now: e.Now})
	defer v.Close()
	_, err := v.Verify(e.TB.Context(), data)
	return err
}
