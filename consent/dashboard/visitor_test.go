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

// A visitor uses a dashboard as a browser without scripts would.
type visitor struct {
	*fixture.Pair
	handler http.Handler
}

func visit(t *testing.T, f func(*testing.T, *visitor), changes ...func(*dashboard.Config)) {
	fixture.InFakeTime(t, func(t *testing.T, s *fixture.Env) { f(t, open(s.Pair(), changes...)) })
}

func open(p *fixture.Pair, changes ...func(*dashboard.Config)) *visitor {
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
	return &visitor{p, d}
}

// settle lets what is under way finish, and the snapshots become due.
func settle() {
	time.Sleep(30 * time.Second)
	synctest.Wait()
}

type page struct {
	*httptest.ResponseRecorder
	v       *visitor
	address string
}

func (v *visitor) send(r *http.Request) page {
	w := httptest.NewRecorder()
	v.handler.ServeHTTP(w, r)
	if w.Code == http.StatusSeeOther {
		return v.send(httptest.NewRequest(http.MethodGet, origin+w.Header().Get("Location"), nil))
	}
	return page{w, v, r.URL.String()}
}

func (p page) reload() page { return p.v.send(httptest.NewRequest(http.MethodGet, p.address, nil)) }

func (v *visitor) get(path string) page {
	return v.send(httptest.NewRequest(http.MethodGet, origin+base+path, nil))
}

func post(address string, form url.Values) *http.Request {
	r := httptest.NewRequest(http.MethodPost, address, strings.NewReader(form.Encode()))
	r.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	return r
}

var (
	tags      = regexp.MustCompile(`<[^>]*>`)
	forms     = regexp.MustCompile(`(?s)<form[^>]*>.*?</form>`)
	inputs    = regexp.MustCompile(`<input[^>]*>`)
	buttons   = regexp.MustCompile(`<button[^>]*>[^<]*`)
	anchors   = regexp.MustCompile(`(?s)<a [^>]*>.*?</a>`)
	attribute = regexp.MustCompile(` ([a-z]+)(?:="([^"]*)")?`)
)

func textOf(markup string) string {
	return strings.Join(strings.Fields(html.UnescapeString(tags.ReplaceAllString(markup, ""))), " ")
}

// attributes are those of the first tag.
func attributes(markup string) map[string]string {
	found := map[string]string{}
	for _, m := range attribute.FindAllStringSubmatch(tags.FindString(markup), -1) {
		found[m[1]] = html.UnescapeString(m[2])
	}
	return found
}

func (p page) text() string { return textOf(p.Body.String()) }

func (p page) says(phrases ...string) page {
	p.v.TB.Helper()
	for _, phrase := range phrases {
		if !strings.Contains(p.text(), phrase) {
			p.v.TB.Fatalf("the page (%d) does not say %q:\n%s", p.Code, phrase, p.text())
		}
	}
	return p
}

func (p page) omits(phrases ...string) page {
	p.v.TB.Helper()
	for _, phrase := range phrases {
		if strings.Contains(p.text(), phrase) {
			p.v.TB.Fatalf("the page says %q:\n%s", phrase, p.text())
		}
	}
	return p
}

func (p page) status(want int) page {
	p.v.TB.Helper()
	if p.Code != want {
		p.v.TB.Fatalf("status %d, want %d:\n%s", p.Code, want, p.text())
	}
	return p
}

// follow opens the first link whose text starts as given.
func (p page) follow(text string) page {
	p.v.TB.Helper()
	for _, a := range anchors.FindAllString(p.Body.String(), -1) {
		if strings.HasPrefix(textOf(a), text) {
			return p.v.send(httptest.NewRequest(http.MethodGet, origin+attributes(a)["href"], nil))
		}
	}
	p.v.TB.Fatalf("no link says %q:\n%s", text, p.text())
	return p
}

// form returns what pressing a button would send. Each change is a query
// string, whose fields replace the form's own.
func (p page) form(button string, changes ...string) (address string, values url.Values) {
	p.v.TB.Helper()
	for _, form := range forms.FindAllString(p.Body.String(), -1) {
		for _, b := range buttons.FindAllString(form, -1) {
			if textOf(b) != button {
				continue
			}
			if address = attributes(b)["formaction"]; address == "" {
				address = attributes(form)["action"]
			}
			values = url.Values{}
			for _, input := range inputs.FindAllString(form, -1) {
				a := attributes(input)
				if _, checked := a["checked"]; checked || a["type"] != "checkbox" && a["type"] != "radio" {
					values.Add(a["name"], a["value"])
				}
			}
			for _, change := range changes {
				fields, err := url.ParseQuery(change)
				p.v.Must(err)
				for name := range fields {
					values[name] = fields[name]
				}
			}
			return origin + address, values
		}
	}
	p.v.TB.Fatalf("no button says %q:\n%s", button, p.text())
	return "", nil
}

func (p page) press(button string, changes ...string) page {
	p.v.TB.Helper()
	return p.v.send(post(p.form(button, changes...)))
}

// failing makes the Pod answer 500 to the requests that match.
func (v *visitor) failing(match func(*http.Request) bool) {
	v.Fake.Intercept(func(w http.ResponseWriter, r *http.Request, next http.Handler) {
		if match(r) {
			w.WriteHeader(http.StatusInternalServerError)
		} else {
			next.ServeHTTP(w, r)
		}
	})
}

// delaying makes the Pod hold back its answers to the requests that match.
func (v *visitor) delaying(d time.Duration, match func(*http.Request) bool) {
	v.Fake.Intercept(func(w http.ResponseWriter, r *http.Request, next http.Handler) {
		next.ServeHTTP(w, r)
		if match(r) {
			select {
			case <-time.After(d):
			case <-r.Context().Done():
			}
		}
	})
}

func ruleWrite(r *http.Request) bool {
	return r.Method != http.MethodGet && r.Method != http.MethodHead && strings.HasSuffix(r.URL.Path, ".acl") && strings.Contains(r.URL.Path, "/health/")
}

func (v *visitor) grantedCount() int {
	v.TB.Helper()
	list, err := v.Owner.Consents(v.TB.Context())
	v.Must(err)
	return len(list)
}
