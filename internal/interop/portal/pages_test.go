package portal

import (
	"bytes"
	"errors"
	"fmt"
	"html"
	"io"
	"net/http"
	"net/http/cookiejar"
	"net/http/httptest"
	"net/url"
	"regexp"
	"strings"
	"testing"

	"github.com/solid-dco/dco/consent"
	"github.com/solid-dco/dco/consent/portal"
	"github.com/solid-dco/dco/internal/interop/rig"
	"github.com/solid-dco/dco/internal/testkit/fixture"
	"github.com/solid-dco/dco/vocab"
)

// A visitor opens pages and posts their forms, with no browser.
type visitor struct {
	*fixture.Env
	client *http.Client

	// These describe the page that is showing.
	url, body, location string
}

func (v *visitor) send(method, address string, form url.Values) *visitor {
	v.TB.Helper()
	request, err := http.NewRequestWithContext(v.TB.Context(), method, address, strings.NewReader(form.Encode()))
	v.Must(err)
	request.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	resp, err := v.client.Do(request)
	v.Must(err)
	defer resp.Body.Close()
	body, err := io.ReadAll(resp.Body)
	v.Must(err)
	v.url, v.body, v.location = resp.Request.URL.String(), string(body), resp.Header.Get("Location")
	return v
}

func (v *visitor) open(address string) *visitor { return v.send(http.MethodGet, address, nil) }

var hiddenInput = regexp.MustCompile(`<input type="hidden" name="([^"]*)" value="([^"]*)"`)

// post sends the page's hidden fields, and others that are given as names and values.
// It then waits out any page of progress.
func (v *visitor) post(address string, fields ...string) *visitor {
	v.TB.Helper()
	form := url.Values{}
	for _, input := range hiddenInput.FindAllStringSubmatch(v.body, -1) {
		form.Set(input[1], html.UnescapeString(input[2]))
	}
	for i := 0; i < len(fields); i += 2 {
		form.Set(fields[i], fields[i+1])
	}
	v.send(http.MethodPost, address, form).Eventually(func() error {
		if strings.Contains(v.url, "/progress/") && strings.Contains(v.open(v.url).url, "/progress/") {
			return errors.New("it is in progress")
		}
		return nil
	})
	return v
}

func (v *visitor) want(text string) *visitor {
	v.TB.Helper()
	if !strings.Contains(v.body, text) {
		v.TB.Fatalf("%s does not say %q:\n%s", v.url, text, v.body)
	}
	return v
}

func TestAPersonRefusesGrantsAndLeavesOnTheRealServer(t *testing.T) {
	env, mux := fixture.At(t, rig.CSS(t, rig.WAC)), http.NewServeMux()
	alice, app, site := env.Party("alice"), env.Party("app"), httptest.NewServer(mux)
	file, home, button := alice.Put("steps.ttl"), site.URL+"/portal/", site.URL+"/app"

	p, err := portal.New(t.Context(), portal.Config{URL: home, Store: consent.NewMemoryStore(), Keys: [][]byte{bytes.Repeat([]byte{1}, 32)}, AllowHosts: env.Hosts()})
	env.Must(err)
	defer func() { _ = p.Close() }()
	defer site.Close()
	connect, err := app.Client().Connect(consent.ConnectConfig{
		URL: button, Portal: home,
		Request: func(subject string) *consent.Builder {
			return consent.NewRequest(subject).Read(file).For(vocab.ServiceProvision)
		},
		Done: func(w http.ResponseWriter, _ *http.Request, subject string, granted *consent.Consent) {
			fmt.Fprintf(w, "%s granted: %t", subject, granted != nil)
		},
	})
	env.Must(err)
	mux.Handle("/portal/", p)
	mux.Handle("/app", connect)

	jar, _ := cookiejar.New(nil)
	v := &visitor{Env: env, client: &http.Client{Jar: jar, CheckRedirect: func(r *http.Request, _ []*http.Request) error {
		if strings.HasPrefix(r.URL.String(), env.Server) {
			return http.ErrUseLastResponse
		}
		return nil
	}}}
	v.open(button).post(home+"login", "address", env.Server)
	callback, err := alice.LogIn(t.Context(), &http.Client{Transport: env.Transport}, v.location, true)
	env.Must(err)
	v.open(callback.String()).want("What will be written").post(home + "setup").want("will learn")
	request, _, _ := strings.Cut(v.post(home+"connect").url, "?")
	v.post(request + "/refuse").want(alice.WebID + " granted: false")

	request, _, _ = strings.Cut(v.open(button).post(home+"connect").url, "?")
	v.post(request+"/review", "purpose", "0", "data", "0", "until", "asked").post(request + "/grant").want(alice.WebID + " granted: true")
	app.WantStatus(file, http.StatusOK)

	v.open(home+"account").post(home+"account/credentials", "id", alice.ClientID, "secret", alice.ClientSecret).want("has a lasting login")
	v.post(home + "account/leave").want("have been erased")
	if strings.Contains(v.body, "Technical detail") {
		t.Errorf("leaving left something undone:\n%s", v.body)
	}
	v.open(home).want("Continue to log in")
}
