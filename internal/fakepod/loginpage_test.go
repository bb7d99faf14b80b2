package fakepod

import (
	"encoding/json"
	"html"
	"net/http"
	"net/http/cookiejar"
	"net/url"
	"regexp"
	"strings"
	"testing"
)

const testRedirectURL = "https://app.example/back"

// A testBrowser has cookies, and stops at the client's redirect URL.
type testBrowser struct {
	*testEnv
	authURL string
}

func newTestBrowser(t *testing.T) *testBrowser {
	env := newTestEnv(t, Options{})
	env.client = &http.Client{Transport: env.Transport(), Jar: must(cookiejar.New(nil)), CheckRedirect: func(req *http.Request, _ []*http.Request) error {
		if req.URL.Host != env.Host() {
			return http.ErrUseLastResponse
		}
		return nil
	}}
	var client oidcClient
	registered := env.expect(201, "POST", env.URL()+registrationPath, `{"client_name":"<b>App","redirect_uris":["`+testRedirectURL+`"]}`)
	if err := json.Unmarshal([]byte(registered.body), &client); err != nil {
		t.Fatal(err)
	}
	return &testBrowser{env, env.URL() + authorizePath + "?" + url.Values{
		"client_id": {client.ID}, "redirect_uri": {testRedirectURL}, "response_type": {"code"}, "state": {"s"},
		"code_challenge_method": {"S256"}, "code_challenge": {strings.Repeat("x", 43)},
	}.Encode()}
}

var formAction = regexp.MustCompile(`action="([^"]*)"`)

// open begins a login, and returns its page.
func (b *testBrowser) open() string {
	return b.expect(200, "GET", b.authURL, "", "Accept", "text/html").body
}

// submit posts the form of page, and returns the next page or what the client is sent.
func (b *testBrowser) submit(status int, page string, form url.Values) string {
	b.tb.Helper()
	resp := b.expect(status, "POST", html.UnescapeString(formAction.FindStringSubmatch(page)[1]), form.Encode(), "Accept", "text/html")
	return resp.body + resp.header.Get("Location")
}

func (b *testBrowser) wantText(text string, wants ...string) {
	b.tb.Helper()
	for _, want := range wants {
		if !strings.Contains(text, want) {
			b.tb.Errorf("%q is not in:\n%s", want, text)
		}
	}
}

func TestLoginPageTakesAPasswordOnce(t *testing.T) {
	b := newTestBrowser(t)
	page := b.open()
	b.wantText(page, "This is a fake Pod", "&lt;b&gt;App", "app.example")
	page = b.submit(403, page, url.Values{"email": {b.alice.Email}, "password": {"mistyped"}})
	b.wantText(page, "password is wrong", b.alice.Email)
	callback := b.submit(303, page, url.Values{"email": {b.alice.Email}, "password": {b.alice.Password}})
	b.wantText(callback, testRedirectURL+"?code=", "&iss=https%3A%2F%2Fpod.example%2F&state=s")
	b.wantText(b.submit(200, page, nil), "No login is under way")

	page = b.open()
	b.wantText(page, "Log in as "+b.alice.WebID)
	b.wantText(b.submit(303, page, url.Values{"webId": {b.alice.WebID}}), "?code=")
}

func TestLoginPageNeedsNoPasswordOnlyForASamplePerson(t *testing.T) {
	b := newTestBrowser(t)
	bob := must(b.NewAccount("bob"))
	b.OfferOnLoginPage("Bob", bob)
	page := b.open()
	b.wantText(page, "Log in as Bob")
	b.submit(403, page, url.Values{"webId": {b.alice.WebID}})
	b.wantText(b.submit(303, page, url.Values{"webId": {bob.WebID}}), "?code=")
}

func TestLoginPageAnswersOnlyTheLoginThatItShowed(t *testing.T) {
	b := newTestBrowser(t)
	first, second := b.open(), b.open()
	b.submit(409, first, url.Values{"email": {b.alice.Email}, "password": {b.alice.Password}})
	b.wantText(b.submit(303, second, url.Values{"cancel": {"1"}}), "?error=access_denied")
}
