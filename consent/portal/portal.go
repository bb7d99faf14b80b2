package portal

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"net/netip"
	"net/url"
	"strings"
	"sync/atomic"
	"time"

	"github.com/solid-dco/dco/consent/internal/webui"
	"github.com/solid-dco/dco/consent/portal/internal/people"
	"github.com/solid-dco/dco/internal/solid/browserlogin"
	"github.com/solid-dco/dco/internal/solid/identity"
	"github.com/solid-dco/dco/internal/solid/podhttp"
)

const (
	healthPage    = "healthz"
	healthTimeout = 3 * time.Second
	// lookupsPerHost is higher than podhttp's default, since many people share a provider.
	lookupsPerHost = 64
)

// A Portal serves everyone's pages. It is safe for concurrent use. Any number can
// share a store, and any of them can serve any request.
type Portal struct {
	// A person passes through these steps:
	//
	//  1. They log in (login.go), unless their profile names another portal (forward.go).
	//  2. On a first visit they agree to set-up (setup.go).
	//  3. If an application sent them, they agree to be introduced to it (introduce.go).
	//  4. Their own dashboard serves every page that is not the portal's, and after an
	//     answer they go back to the application (dashboard.go).
	//  5. They log out, add client credentials or leave (account.go).

	cfg    Config // with its defaults, and a URL that ends in a slash
	site   *webui.Site
	routes *http.ServeMux
	closed atomic.Bool

	people    *people.Registry
	logins    *browserlogin.Client
	web       *podhttp.Client // anonymous
	directory *identity.Directory
	limiter   *limiter

	visitCookie, loginCookie cookie
}

// New returns a portal, and starts reconciling for the people in the store. It fails
// if anything there is encrypted under none of the keys. ctx limits only the start.
// Route everything beneath the path of cfg.URL to the portal.
func New(ctx context.Context, cfg Config) (*Portal, error) {
	address, err := cfg.check()
	if err != nil {
		return nil, fmt.Errorf("portal: %w", err)
	}
	cfg.URL = address.String()
	cfg.setDefaults()

	p := &Portal{
		cfg: cfg, site: newSite(address, cfg), routes: http.NewServeMux(), limiter: newLimiter(),
		logins:      newLoginClient(address, cfg),
		web:         podhttp.New(podhttp.Options{Transport: cfg.Transport, AllowHosts: cfg.AllowHosts, Now: cfg.Now, PerHost: lookupsPerHost}),
		visitCookie: newCookie(address, "visit", people.VisitLifetime),
		loginCookie: newCookie(address, "login", time.Hour),
	}
	p.directory = identity.NewDirectory(p.web, cfg.Now)
	p.people, err = people.Open(ctx, people.Config{
		Store: cfg.Store, Keys: cfg.Keys, URL: cfg.URL, Logins: p.logins, Gate: cfg.Gate,
		AllowHosts: cfg.AllowHosts, Transport: cfg.Transport, Now: cfg.Now, Logger: cfg.Logger,
	})
	if err != nil {
		p.closeClients()
		return nil, fmt.Errorf("portal: %w", err)
	}
	for pattern, handler := range p.routeTable() {
		p.routes.Handle(pattern, handler)
	}
	return p, nil
}

// newLoginClient identifies the portal to providers by a Client ID Document. They could
// not fetch one from this computer, so there it registers with them instead.
func newLoginClient(address *url.URL, cfg Config) *browserlogin.Client {
	login := browserlogin.Config{
		Name: "Consent portal at " + address.Host, RedirectURL: cfg.URL + "callback",
		Transport: cfg.Transport, AllowHosts: cfg.AllowHosts, Now: cfg.Now,
	}
	ip, _ := netip.ParseAddr(address.Hostname()) // a name gives the zero address
	if !ip.IsLoopback() && !strings.HasSuffix("."+address.Hostname(), ".localhost") {
		login.DocumentURL = cfg.URL + "client"
	}
	return browserlogin.New(login)
}

// routeTable has every route but the health check. No route takes a person from its URL
// or its form: withVisit is the only way to one, and it goes by the cookie.
func (p *Portal) routeTable() map[string]http.HandlerFunc {
	return map[string]http.HandlerFunc{
		"GET /assets/{name}": webui.ServeAsset,
		"GET /client":        p.logins.ServeDocument,
		"GET /login":         func(w http.ResponseWriter, _ *http.Request) { p.showWelcome(w, http.StatusOK, welcomeView{}) },
		"POST /login":        p.limitByAddress(p.beginLogin),
		"GET /callback":      p.limitByAddress(p.finishLogin),

		"GET /setup":          p.withVisit(p.limitByPerson(p.showSetUp)),
		"POST /setup":         p.withVisit(p.limitByPerson(p.handleSetUp)),
		"POST /setup/decline": p.withVisit(p.limitByPerson(p.declineSetUp)),

		"GET /connect":          p.limitByAddress(p.showIntroduction),
		"POST /connect":         p.withVisit(p.limitByPerson(p.introduce)),
		"POST /connect/decline": p.withVisit(p.limitByPerson(p.declineIntroduction)),

		"GET /account":                     p.withVisit(p.showAccount),
		"POST /account/credentials":        p.withVisit(p.limitByPerson(p.useCredentials)),
		"POST /account/credentials/forget": p.withVisit(p.forgetCredentials),
		"GET /account/leave":               p.withVisit(p.showLeave),
		"POST /account/leave":              p.withVisit(p.leave),
		"POST /logout":                     p.withVisit(p.logOut),

		"/": p.withVisit(p.serveDashboard),
	}
}

// ServeHTTP serves the pages. It needs no http.StripPrefix, and works behind one.
//
// The page "healthz" beneath the portal's URL answers under any host name: 200 if
// this replica can serve people, and otherwise 503. No Pod or provider affects it.
func (p *Portal) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	inner, ok := p.site.StripBasePath(w, r)
	switch {
	case !ok:
	case p.closed.Load():
		http.Error(w, "The portal is shutting down.", http.StatusServiceUnavailable)
	case inner.URL.Path == "/"+healthPage:
		p.serveHealth(w, inner)
	case p.site.CheckHostAndOrigin(w, inner) && p.parseForm(w, inner):
		p.routes.ServeHTTP(w, inner)
	}
}

// parseForm fills in r.Form. If it cannot, it shows an error page and returns false.
func (p *Portal) parseForm(w http.ResponseWriter, r *http.Request) bool {
	err := webui.ParseForm(w, r)
	if err != nil {
		p.showMessage(w, nil, http.StatusBadRequest, message{Heading: "This form or link could not be read", Text: "Nothing was done.", Err: err})
	}
	return err == nil
}

func (p *Portal) serveHealth(w http.ResponseWriter, r *http.Request) {
	ctx, cancel := context.WithTimeout(r.Context(), healthTimeout)
	defer cancel()
	w.Header().Set("Cache-Control", "no-store")
	if err := p.people.Health(ctx); err != nil {
		p.cfg.Logger.Error("the health check failed", "error", err)
		http.Error(w, "unhealthy: see the log", http.StatusServiceUnavailable)
		return
	}
	_, _ = io.WriteString(w, "ok\n")
}

// Close stops the background work, and hands it to the other replicas. Stop serving
// requests first, as [http.Server.Shutdown] does. A grant or a withdrawal that it cuts
// off after the first write is finished by another replica, or after the next start.
// Closing twice is safe.
func (p *Portal) Close() error {
	p.closed.Store(true)
	defer p.closeClients()
	if err := p.people.Close(); err != nil {
		return fmt.Errorf("portal: %w", err)
	}
	return nil
}

func (p *Portal) closeClients() {
	p.logins.Close()
	p.web.Close()
}
