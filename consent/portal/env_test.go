package portal

import (
	"bytes"
	"cmp"
	"fmt"
	"html"
	"io"
	"net/http"
	"net/http/cookiejar"
	"net/http/httptest"
	"net/url"
	"regexp"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/solid-dco/dco/consent"
	"github.com/solid-dco/dco/internal/protocol/handoff"
	"github.com/solid-dco/dco/internal/testkit/fixture"
	"github.com/solid-dco/dco/vocab"
)

const portalURL, otherPortalURL = "https://portal.example/", "https://other.example/consent/"

// A testEnv is a fake Solid server, a portal and an application, all in memory and in fake time.
type testEnv struct {
	*fixture.Env
	store  consent.Store
	portal *Portal
	app    *testApp

	sites sync.Map // of http.Handler, by host; any other host is the fake server's
	// beforeFetch, if set, sees each request that a portal makes.
	beforeFetch atomic.Pointer[func(*http.Request)]
}

func withPortal(t *testing.T, f func(*testing.T, *testEnv)) {
	fixture.InFakeTime(t, func(t *testing.T, env *fixture.Env) {
		e := &testEnv{Env: env, store: consent.NewMemoryStore()}
		env.Fake.SetClientDocuments(e.network("192.0.2.200"))
		e.portal = e.startPortal(portalURL, e.store)
		e.app = e.startApp("app")
		f(t, e)
	})
}

// startPortal starts a portal or a replica, and routes its host to it.
func (e *testEnv) startPortal(address string, store consent.Store, changes ...func(*Config)) *Portal {
	e.TB.Helper()
	cfg := Config{
		URL: address, Store: store, Keys: [][]byte{bytes.Repeat([]byte{1}, 32)}, Provider: e.Server, Operator: "Pods & Co", Now: e.Now,
		Transport: fixture.RoundTripper(func(r *http.Request) (*http.Response, error) {
			if f := e.beforeFetch.Load(); f != nil {
				(*f)(r)
			}
			return e.Transport.RoundTrip(r)
		}),
	}
	for _, change := range changes {
		change(&cfg)
	}
	p, err := New(e.TB.Context(), cfg)
	e.Must(err)
	e.TB.Cleanup(func() { _ = p.Close() })
	e.sites.Store(p.site.Address.Host, p)
	return p
}

// network returns a transport that reaches every site, from an IP address.
func (e *testEnv) network(ip string) http.RoundTripper {
	return fixture.RoundTripper(func(r *http.Request) (*http.Response, error) {
		site, ok := e.sites.Load(r.URL.Host)
		if !ok {
			return e.Transport.RoundTrip(r)
		}
		received, w := httptest.NewRequestWithContext(r.Context(), r.Method, r.URL.String(), r.Body), httptest.NewRecorder()
		received.Header, received.RemoteAddr = r.Header, ip+":40000"
		site.(http.Handler).ServeHTTP(w, received)
		resp := w.Result()
		resp.Request = r
		return resp, nil
	})
}

// A testApp asks for the folder "steps/" at its URL, and then says what came of it.
type testApp struct {
	*fixture.Party
	env    *testEnv
	client *consent.Client
	url    string
	// change, if set, adjusts the request.
	change func(*consent.Builder) *consent.Builder
}

func (e *testEnv) startApp(name string) *testApp {
	a := &testApp{Party: e.Party(name), env: e, url: "https://" + name + ".example/connect"}
	a.client = a.Client()
	handler, err := a.client.Connect(consent.ConnectConfig{
		URL: a.url, Portal: portalURL, Name: "Steps <b>" + name, Request: a.request,
		Done: func(w http.ResponseWriter, _ *http.Request, subject string, granted *consent.Consent) {
			fmt.Fprintf(w, "%s granted: %t", subject, granted != nil)
		},
	})
	e.Must(err)
	e.sites.Store(name+".example", handler)
	return a
}

func (a *testApp) request(subject string) *consent.Builder {
	b := consent.NewRequest(subject).Read("steps/").For(vocab.ServiceProvision)
	if a.change != nil {
		b = a.change(b)
	}
	return b
}

func (a *testApp) ask(b *browser) *consent.Pending {
	a.env.TB.Helper()
	request, err := a.request(b.WebID).Build()
	a.env.Must(err)
	pending, err := a.client.Ask(a.env.TB.Context(), request)
	a.env.Must(err)
	return pending
}

func sign[C handoff.Claims](a *testApp, claims C) string {
	token, err := handoff.Sign(claims, a.Key, a.env.Now())
	a.env.Must(err)
	return token
}

// A browser is a person with cookies, who reads pages and presses their buttons.
type browser struct {
	*fixture.Party
	env    *testEnv
	client *http.Client
	clicks int
	// visited has the URL of each request, redirects included.
	visited []string

	// These describe the page that is showing.
	url    *url.URL
	status int
	header http.Header
	body   string
}

// person returns a new person with something in "steps/".
func (e *testEnv) person(name string) *browser {
	party := e.Party(name)
	party.Put("steps/today")
	return e.browserOf(party)
}

// member returns a person who is logged in and has agreed to set-up.
func (e *testEnv) member(name string) *browser {
	e.TB.Helper()
	return e.person(name).open(portalURL).logIn().press("Agree and set up")
}

func (e *testEnv) browserOf(party *fixture.Party) *browser {
	b := &browser{Party: party, env: e}
	jar, _ := cookiejar.New(nil)
	network := e.network("192.0.2.1")
	b.client = &http.Client{
		Jar: jar,
		Transport: fixture.RoundTripper(func(r *http.Request) (*http.Response, error) {
			b.visited = append(b.visited, r.URL.String())
			return network.RoundTrip(r)
		}),
		CheckRedirect: func(r *http.Request, via []*http.Request) error {
			// Chromium holds the redirects after a form to the policy of the form's page.
			if via[0].Method == http.MethodPost && r.URL.Host != via[0].URL.Host &&
				strings.Contains(b.header.Get("Content-Security-Policy"), "form-action 'self';") {
				return fmt.Errorf("the form-action of %s forbids this", b.url)
			}
			if r.URL.Host == "pods.example" || len(via) > 10 { // the provider's page is left to authorize
				return http.ErrUseLastResponse
			}
			return nil
		},
	}
	return b
}

func (b *browser) show(resp *http.Response, err error) *browser {
	b.env.TB.Helper()
	b.env.Must(err)
	defer resp.Body.Close()
	body, err := io.ReadAll(resp.Body)
	b.env.Must(err)
	b.url, b.status, b.header, b.body = resp.Request.URL, resp.StatusCode, resp.Header, string(body)
	return b
}

func (b *browser) open(address string) *browser {
	b.env.TB.Helper()
	return b.show(b.client.Get(address))
}

func (b *browser) post(address string, form url.Values) *browser {
	b.env.TB.Helper()
	return b.show(b.client.PostForm(address, form))
}

var (
	formTag  = regexp.MustCompile(`(?s)<form.*?</form>`)
	inputTag = regexp.MustCompile(`<input[^>]*>`)
)

func attribute(tag, name string) string {
	_, rest, _ := strings.Cut(tag, " "+name+`="`)
	value, _, _ := strings.Cut(rest, `"`)
	return html.UnescapeString(value)
}

// form returns what a button would post, and where.
func (b *browser) form(label string) (action string, fields url.Values) {
	b.env.TB.Helper()
	buttonTag := regexp.MustCompile(`<button[^>]*>` + regexp.QuoteMeta(label) + `</button>`)
	for _, form := range formTag.FindAllString(b.body, -1) {
		button := buttonTag.FindString(form)
		if button == "" {
			continue
		}
		fields = url.Values{}
		for _, input := range inputTag.FindAllString(form, -1) {
			if kind := attribute(input, "type"); kind != "checkbox" && kind != "radio" || strings.Contains(input, " checked") {
				fields.Add(attribute(input, "name"), attribute(input, "value"))
			}
		}
		target, err := b.url.Parse(cmp.Or(attribute(button, "formaction"), attribute(form, "action")))
		b.env.Must(err)
		return target.String(), fields
	}
	b.env.TB.Fatalf("%s (%d) has no button %q:\n%s", b.url, b.status, label, b.body)
	return "", nil
}

// press fills in fields, given as names and values, and presses a button. Each is a click.
func (b *browser) press(label string, fill ...string) *browser {
	b.env.TB.Helper()
	action, fields := b.form(label)
	for i := 0; i < len(fill); i += 2 {
		fields.Set(fill[i], fill[i+1])
	}
	b.clicks += 1 + len(fill)/2
	return b.post(action, fields)
}

// authorize logs in at the provider that the browser has been sent to, and returns the callback.
func (b *browser) authorize(remember bool) string {
	b.env.TB.Helper()
	if b.status != http.StatusSeeOther {
		b.env.TB.Fatalf("%s (%d) does not lead to the provider:\n%s", b.url, b.status, b.body)
	}
	callback, err := b.LogIn(b.env.TB.Context(), &http.Client{Transport: b.env.Transport}, b.header.Get("Location"), remember)
	b.env.Must(err)
	b.clicks += 2 // on the real server
	return callback.String()
}

func (b *browser) logIn(fill ...string) *browser {
	b.env.TB.Helper()
	return b.open(b.press("Continue to log in", fill...).authorize(true))
}

// review ticks the first purpose of the request that is showing, and goes to the confirmation.
func (b *browser) review() *browser {
	b.env.TB.Helper()
	return b.press("Continue", "purpose", "0")
}

func (b *browser) grant() *browser {
	b.env.TB.Helper()
	return b.review().press("Grant consent")
}

func (b *browser) shows(text string) bool { return strings.Contains(html.UnescapeString(b.body), text) }

// want fails the test unless the page has the status, and each of the texts.
func (b *browser) want(status int, texts ...string) *browser {
	b.env.TB.Helper()
	for _, text := range texts {
		if b.status != status || !b.shows(text) {
			b.env.TB.Fatalf("%s is %d, want %d and %q:\n%s", b.url, b.status, status, text, b.body)
		}
	}
	return b
}

func (b *browser) wantAt(prefix string) *browser {
	b.env.TB.Helper()
	if !strings.HasPrefix(b.url.String(), prefix) {
		b.env.TB.Fatalf("the browser is at %s (%d), want %s:\n%s", b.url, b.status, prefix, b.body)
	}
	return b
}

// requestsTo returns the URLs with a prefix that the browser has asked for.
func (b *browser) requestsTo(prefix string) (urls []string) {
	for _, address := range b.visited {
		if strings.HasPrefix(address, prefix) {
			urls = append(urls, address)
		}
	}
	return urls
}
