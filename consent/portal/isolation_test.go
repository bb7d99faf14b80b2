package portal

import (
	"maps"
	"net/http"
	"net/http/httptest"
	"net/url"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/solid-dco/dco/consent"
	"github.com/solid-dco/dco/internal/protocol/handoff"
)

var routeInTable = regexp.MustCompile(`"([A-Z]+ /[^"]*)"[:,]`)

// allRoutes returns the patterns in the route tables of the portal and of the dashboard,
// whose tables can be reached only in its source.
func (e *testEnv) allRoutes() []string {
	files, err := filepath.Glob("../dashboard/*.go")
	e.Must(err)
	routes := slices.Collect(maps.Keys(e.portal.routeTable()))
	for _, file := range slices.DeleteFunc(files, func(file string) bool { return strings.HasSuffix(file, "_test.go") }) {
		source, err := os.ReadFile(file)
		e.Must(err)
		for _, match := range routeInTable.FindAllStringSubmatch(string(source), -1) {
			routes = append(routes, match[1])
		}
	}
	if !slices.Contains(routes, "POST /consents/{id}/withdraw") {
		e.TB.Fatalf("the dashboard's route table was not found: %q", routes)
	}
	slices.Sort(routes)
	return slices.DeleteFunc(slices.Compact(routes), func(route string) bool { return route == "/" })
}

func TestNoRouteReachesAnotherPerson(t *testing.T) {
	withPortal(t, func(t *testing.T, e *testEnv) {
		// Alice has a consent, a finished task, and an open request whose form is filled in.
		e.app.change = func(b *consent.Builder) *consent.Builder { return b.Read("diary-of-a-secret/") }
		alice := e.member("alice")
		folder := strings.TrimSuffix(alice.Put("steps/diary-of-a-secret"), "diary-of-a-secret")
		typed := strings.NewReplacer(folder, "", url.QueryEscape(folder), "") // a page may repeat what the visitor sent
		granted, open := e.app.ask(alice), e.app.ask(alice)
		task := alice.open(portalURL + "requests/" + granted.ID).grant().url.Query().Get("done")
		_, fields := alice.open(portalURL + "requests/" + open.ID).review().form("Grant consent")
		alicesToken := fields.Get("token")
		maps.Copy(fields, url.Values{
			"done": {task}, "id": {granted.ID}, "app": {e.app.WebID}, "request": {granted.ID},
			"url": {folder}, "consent": {granted.ID},
			"invitation": {sign(e.app, handoff.Invitation{App: e.app.WebID, Nonce: "n", ReturnTo: e.app.url})},
			"return":     {sign(e.app, handoff.Return{App: e.app.WebID, Request: granted.ID, ReturnTo: e.app.url + "?declined=1&back=1"})},
		})
		time.Sleep(time.Minute) // her own work is done

		var touched atomic.Int32
		e.beforeFetch.Store(new(func(r *http.Request) {
			if strings.HasPrefix(r.URL.String(), alice.Storage) && r.Method != http.MethodGet && r.Method != http.MethodHead {
				touched.Add(1)
			}
		}))
		// The others log in again before each route, since some routes log out or leave.
		bob, newcomer := e.person("bob"), e.person("carol")
		for _, route := range e.allRoutes() {
			e.portal.limiter = newLimiter()
			for _, b := range []*browser{bob, newcomer} {
				if b.open(portalURL).shows("Continue to log in") {
					b.logIn()
				}
			}
			if bob.shows("Agree and set up") {
				bob.press("Agree and set up")
			}
			for _, b := range []*browser{bob, newcomer, e.browserOf(bob.Party)} {
				tokens := []string{alicesToken}
				if b.url != nil {
					_, own := b.form("Log out")
					tokens = append(tokens, own.Get("token"))
				}
				for _, token := range tokens {
					fields.Set("token", token)
					for _, id := range []string{granted.ID, open.ID, task} {
						b.request(route, id, fields)
						b.body = typed.Replace(b.body)
						if b.shows("alice") || b.shows("diary-of-a-secret") || b.shows("Consent granted") || b.url.Query().Has("back") {
							t.Fatalf("%s shows %s something of Alice's:\n%s", route, b.WebID, b.body)
						}
						isForm := strings.HasPrefix(route, "POST") && route != "POST /login"
						if isForm && token == alicesToken && b.status != http.StatusForbidden && b.status != http.StatusUnauthorized {
							t.Fatalf("%s answers another person's form token with %d", route, b.status)
						}
						if !strings.Contains(route, "{id}") {
							break
						}
					}
				}
			}
		}

		synctest.Wait()
		if n := touched.Load(); n > 0 {
			t.Errorf("Alice's Pod was written to %d times", n)
		}
		e.app.WantStatus(alice.Storage+"steps/today", http.StatusOK)
		alice.open(portalURL+"requests/"+open.ID).want(200, "diary-of-a-secret").grant().want(200, "Consent granted")
	})
}

var wildcard = regexp.MustCompile(`\{[a-z]+\}`)

// request makes a request for a route, with id for its wildcards and fields as its form or query.
func (b *browser) request(route, id string, fields url.Values) {
	b.env.TB.Helper()
	method, page, _ := strings.Cut(route, " /")
	address := portalURL + wildcard.ReplaceAllString(strings.TrimSuffix(page, "{$}"), id)
	b.header = nil // no page's policy applies
	if method == http.MethodPost {
		b.post(address, fields)
	} else {
		b.open(address + "?" + fields.Encode())
	}
}

func TestEveryRouteRefusesAnotherSiteOrHost(t *testing.T) {
	withPortal(t, func(t *testing.T, e *testEnv) {
		for _, route := range e.allRoutes() {
			method, page, _ := strings.Cut(wildcard.ReplaceAllString(route, "x"), " /")
			w := httptest.NewRecorder()
			e.portal.ServeHTTP(w, httptest.NewRequest(method, "https://app.example/"+page, nil))
			if w.Code != http.StatusMisdirectedRequest {
				t.Errorf("%s answers for another host with %d", route, w.Code)
			}

			// An application on another port of the same host is the same site.
			w, r := httptest.NewRecorder(), httptest.NewRequest(method, portalURL+page, nil)
			r.Header.Set("Sec-Fetch-Site", "same-site")
			e.portal.ServeHTTP(w, r)
			if isRefused := w.Code == http.StatusForbidden; isRefused != (method == http.MethodPost) || w.Header().Get("X-Frame-Options") != "DENY" {
				t.Errorf("%s answers another origin with %d and %v", route, w.Code, w.Header())
			}
		}
	})
}
