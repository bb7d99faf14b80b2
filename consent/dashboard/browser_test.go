package dashboard_test

import (
	"html"
	"net/http"
	"net/http/httptest"
	"net/url"
	"regexp"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/solid-dco/dco/consent/dashboard"
	"github.com/solid-dco/dco/internal/testkit/fixture"
)

const (
	origin = "https://app.example"
	base   = "/my/consent/"
)

// A browser uses a dashboard in memory, as a web browser without JavaScript would.
type browser struct {
	*fixture.Pair
	handler http.Handler
}

// withBrowser runs f in fake time, with a browser that is logged in to a new
// dashboard.
func withBrowser(t *testing.T, f func(*testing.T, *browser), changes ...func(*dashboard.Config)) {
	fixture.InFakeTime(t, func(t *testing.T, env *fixture.Env) { f(t, openDashboard(env.Pair(), changes...)) })
}

// openDashboard starts a dashboard for the pair's subject, with empty caches.
func openDashboard(p *fixture.Pair, changes ...func(*dashboard.Config)) *browser {
	cfg := dashboard.Config{
		Owner: p.Owner, URL: origin + base, Now: p.Now,
		Authenticate: func(http.ResponseWriter, *http.Request) bool { return true },
	}
	for _, change := range changes {
		change(&cfg)
	}
	d, err := dashboard.New(cfg)
	p.Must(err)
	p.TB.Cleanup(func() { _ = d.Close() })
	return &browser{p, d}
}

// finishBackgroundWork passes 30 seconds of fake time, so that running work ends and
// the caches are due for a reload.
func finishBackgroundWork() {
	time.Sleep(30 * time.Second)
	synctest.Wait()
}

// A page is a response. Its want methods fail the test, and return the page for
// chaining.
type page struct {
	*httptest.ResponseRecorder
	browser *browser
	address string
}

// send serves a request, and follows 303 redirects.
func (br *browser) send(r *http.Request) page {
	w := httptest.NewRecorder()
	br.handler.ServeHTTP(w, r)
	if w.Code == http.StatusSeeOther {
		return br.send(httptest.NewRequest(http.MethodGet, origin+w.Header().Get("Location"), nil))
	}
	return page{w, br, r.URL.String()}
}

func (p page) reload() page {
	return p.browser.send(httptest.NewRequest(http.MethodGet, p.address, nil))
}

func (br *browser) get(path string) page {
	return br.send(httptest.NewRequest(http.MethodGet, origin+base+path, nil))
}

func newFormPost(address string, form url.Values) *http.Request {
	r := httptest.NewRequest(http.MethodPost, address, strings.NewReader(form.Encode()))
	r.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	return r
}

var (
	tagPattern       = regexp.MustCompile(`<[^>]*>`)
	formPattern      = regexp.MustCompile(`(?s)<form[^>]*>.*?</form>`)
	inputPattern     = regexp.MustCompile(`<input[^>]*>`)
	buttonPattern    = regexp.MustCompile(`<button[^>]*>[^<]*`)
	anchorPattern    = regexp.MustCompile(`(?s)<a [^>]*>.*?</a>`)
	attributePattern = regexp.MustCompile(` ([a-z]+)(?:="([^"]*)")?`)
)

func textOf(markup string) string {
	return strings.Join(strings.Fields(html.UnescapeString(tagPattern.ReplaceAllString(markup, ""))), " ")
}

// attributes returns the attributes of the first tag in markup.
func attributes(markup string) map[string]string {
	found := map[string]string{}
	for _, m := range attributePattern.FindAllStringSubmatch(tagPattern.FindString(markup), -1) {
		found[m[1]] = html.UnescapeString(m[2])
	}
	return found
}

func (p page) text() string { return textOf(p.Body.String()) }

func (p page) wantText(phrases ...string) page {
	p.browser.TB.Helper()
	for _, phrase := range phrases {
		if !strings.Contains(p.text(), phrase) {
			p.browser.TB.Fatalf("the page (%d) does not say %q:\n%s", p.Code, phrase, p.text())
		}
	}
	return p
}

func (p page) wantNoText(phrases ...string) page {
	p.browser.TB.Helper()
	for _, phrase := range phrases {
		if strings.Contains(p.text(), phrase) {
			p.browser.TB.Fatalf("the page says %q:\n%s", phrase, p.text())
		}
	}
	return p
}

func (p page) wantStatus(want int) page {
	p.browser.TB.Helper()
	if p.Code != want {
		p.browser.TB.Fatalf("status %d, want %d:\n%s", p.Code, want, p.text())
	}
	return p
}

// follow opens the first link whose text starts as given.
func (p page) follow(text string) page {
	p.browser.TB.Helper()
	for _, a := range anchorPattern.FindAllString(p.Body.String(), -1) {
		if strings.HasPrefix(textOf(a), text) {
			return p.browser.send(httptest.NewRequest(http.MethodGet, origin+attributes(a)["href"], nil))
		}
	}
	p.browser.TB.Fatalf("no link says %q:\n%s", text, p.text())
	return p
}

// form returns what pressing a button would send. Each change is a query
// string, whose fields replace the form's own.
func (p page) form(button string, changes ...string) (address string, values url.Values) {
	p.browser.TB.Helper()
	for _, form := range formPattern.FindAllString(p.Body.String(), -1) {
		for _, b := range buttonPattern.FindAllString(form, -1) {
			if textOf(b) != button {
				continue
			}
			if address = attributes(b)["formaction"]; address == "" {
				address = attributes(form)["action"]
			}
			values = url.Values{}
			for _, input := range inputPattern.FindAllString(form, -1) {
				a := attributes(input)
				if _, checked := a["checked"]; checked || a["type"] != "checkbox" && a["type"] != "radio" {
					values.Add(a["name"], a["value"])
				}
			}
			for _, change := range changes {
				fields, err := url.ParseQuery(change)
				p.browser.Must(err)
				for name := range fields {
					values[name] = fields[name]
				}
			}
			return origin + address, values
		}
	}
	p.browser.TB.Fatalf("no button says %q:\n%s", button, p.text())
	return "", nil
}

// press submits the form that has the button. See form for changes.
func (p page) press(button string, changes ...string) page {
	p.browser.TB.Helper()
	return p.browser.send(newFormPost(p.form(button, changes...)))
}

// failPodRequests makes the Pod answer 500 to the requests that match.
func (br *browser) failPodRequests(match func(*http.Request) bool) {
	br.Fake.Intercept(func(w http.ResponseWriter, r *http.Request, next http.Handler) {
		if match(r) {
			w.WriteHeader(http.StatusInternalServerError)
		} else {
			next.ServeHTTP(w, r)
		}
	})
}

// delayPodReplies makes the Pod hold back its answers to the requests that match.
func (br *browser) delayPodReplies(d time.Duration, match func(*http.Request) bool) {
	br.Fake.Intercept(func(w http.ResponseWriter, r *http.Request, next http.Handler) {
		next.ServeHTTP(w, r)
		if match(r) {
			select {
			case <-time.After(d):
			case <-r.Context().Done():
			}
		}
	})
}

// isAccessRuleWrite matches a request that changes an ACL beneath health/.
func isAccessRuleWrite(r *http.Request) bool {
	return r.Method != http.MethodGet && r.Method != http.MethodHead && strings.HasSuffix(r.URL.Path, ".acl") && strings.Contains(r.URL.Path, "/health/")
}

func (br *browser) grantedCount() int {
	br.TB.Helper()
	list, err := br.Owner.Consents(br.TB.Context())
	br.Must(err)
	return len(list)
}
