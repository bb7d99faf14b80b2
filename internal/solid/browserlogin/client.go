// Package browserlogin logs a person in through their browser, by Solid-OIDC with
// the authorization code, PKCE and DPoP. A login takes these steps:
//
//  1. [Client.Find] turns what the person typed into a provider (find.go).
//  2. [Client.Begin] returns the URL to send the browser to, and an [Attempt]
//     (attempt.go). The provider knows the program by its Client ID Document, or
//     else Begin registers it (register.go).
//  3. [Client.Finish] checks what the browser brings back, exchanges the code
//     (exchange.go), and returns a [Session].
//  4. [Client.Login] makes requests with the session. It calls the caller's [Keeper],
//     which calls [Client.Refresh] (session.go).
//  5. [Client.Revoke] logs out.
//
// The package stores nothing: the caller keeps each Attempt and Session, and both are
// secret. Every request passes podhttp's address checks.
package browserlogin

import (
	"context"
	"errors"
	"net/http"
	"time"

	"github.com/solid-dco/dco/internal/solid/login"
	"github.com/solid-dco/dco/internal/solid/podhttp"
)

const (
	maxReply = 64 << 10
	// perHost is higher than podhttp's default, since many people share a provider.
	perHost = 64
)

var (
	// ErrNoProvider means that what the person typed leads to no provider.
	ErrNoProvider = errors.New("no Solid provider or WebID found")
	// ErrWrongAttempt means that a callback does not belong to the attempt, or came
	// after it expired.
	ErrWrongAttempt = errors.New("the login has expired, or did not begin in this browser")
	// ErrDeclined means that the person cancelled at their provider.
	ErrDeclined = errors.New("the login was cancelled")
	// ErrOtherWebID means that the person named one WebID and logged in as another.
	ErrOtherWebID = errors.New("the login is for another WebID")
	// ErrEnded means that a session cannot be refreshed, so the person must log in again.
	ErrEnded = errors.New("the login has ended")
	// ErrTokenUnused marks a failed refresh that certainly did not use the refresh token
	// up, so that it can be tried again.
	ErrTokenUnused = errors.New("the refresh token was not used")
)

// Config describes the program that people log in to.
type Config struct {
	// Name is shown to the person by their provider.
	Name string
	// RedirectURL is where the provider sends the browser back to.
	RedirectURL string
	// DocumentURL is where the program serves [Client.ServeDocument], which providers
	// must be able to reach. If it is empty, each login registers a new client.
	DocumentURL string

	// Transport and AllowHosts are as in [podhttp.Options].
	Transport  http.RoundTripper
	AllowHosts []string
	// Now is the clock of attempts, sessions and ID tokens. Nil means time.Now.
	Now func() time.Time
}

// Client logs people in to one program. It is safe for concurrent use.
type Client struct {
	name, redirectURL, documentURL string

	web *podhttp.Client // anonymous
}

// New returns a Client. It makes no request.
func New(cfg Config) *Client {
	return &Client{
		name: cfg.Name, redirectURL: cfg.RedirectURL, documentURL: cfg.DocumentURL,
		web: podhttp.New(podhttp.Options{Transport: cfg.Transport, AllowHosts: cfg.AllowHosts, Now: cfg.Now, PerHost: perHost}),
	}
}

// Close releases idle connections.
func (c *Client) Close() { c.web.Close() }

// now has no monotonic reading, which would stop while the machine sleeps.
func (c *Client) now() time.Time { return c.web.Now().Round(0) }

// discover reads an issuer's configuration. Its Issuer is spelled as in the issuer's
// tokens, with or without a final slash.
func (c *Client) discover(ctx context.Context, issuer string) (login.IssuerConfig, error) {
	return login.DiscoverIssuer(ctx, c.web, issuer)
}

// forSecrets returns an HTTP client that checks addresses and follows no redirect.
// wrap is as for [podhttp.Client.HTTP].
func (c *Client) forSecrets(wrap func(http.RoundTripper) http.RoundTripper) *http.Client {
	client := c.web.HTTP(wrap)
	client.CheckRedirect = func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }
	client.Timeout = podhttp.Timeout
	return client
}
