package account

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/http/cookiejar"
	"net/url"
	"strings"
)

// maxRedirects bounds the redirects of one step of a login.
const maxRedirects = 10

// LogIn does what a person does at authURL, a client's authorization request: it
// gives a's password, picks a's WebID and agrees. remember is the box "Remember this
// client", without which no refresh token comes. It returns the URL that the browser
// would be sent back to, and does not fetch it.
//
// A nil client means [http.DefaultClient]. Calls that share a client with a cookie
// jar count as one browser.
func (a Account) LogIn(ctx context.Context, client *http.Client, authURL string, remember bool) (*url.URL, error) {
	callback, err := a.logIn(ctx, *cmp.Or(client, http.DefaultClient), authURL, remember)
	if err != nil {
		return nil, fmt.Errorf("account: log in as %s: %w", a.WebID, err)
	}
	return callback, nil
}

// logIn makes the requests that the real server's pages make.
func (a Account) logIn(ctx context.Context, browser http.Client, authURL string, remember bool) (*url.URL, error) {
	base, _, ok := strings.Cut(authURL, ".oidc/auth?")
	if !ok {
		return nil, errors.New("the URL is not an authorization request to a Community Solid Server")
	}
	if browser.Jar == nil {
		browser.Jar, _ = cookiejar.New(nil) // it never fails
	}
	var callback *url.URL
	browser.CheckRedirect = func(req *http.Request, via []*http.Request) error {
		if req.URL.Query().Has("iss") {
			callback = req.URL
		}
		if callback != nil || len(via) > maxRedirects {
			return http.ErrUseLastResponse
		}
		return nil
	}
	s := session{client: &browser, base: base}

	// Each location leads back to the index, which has the URL of the next step, or
	// on to the client.
	index, err := s.send(ctx, authURL, nil)
	for _, step := range []func(controls) (string, *fields){
		func(c controls) (string, *fields) {
			return c.Password.Login, &fields{Email: a.Email, Password: a.Password}
		},
		func(c controls) (string, *fields) { return c.OIDC.WebID, &fields{WebID: a.WebID} },
		func(c controls) (string, *fields) { return c.OIDC.Consent, &fields{Remember: remember} },
	} {
		if err != nil {
			break
		}
		target, posted := step(index.Controls)
		var answer *reply
		if answer, err = s.send(ctx, target, posted); err == nil {
			index, err = s.send(ctx, cmp.Or(answer.Location, base+".account/"), nil)
		}
	}
	if callback != nil {
		return callback, nil // err only says that the redirect was not followed
	}
	return nil, cmp.Or(err, errors.New("the server did not send the browser back"))
}
