package browserlogin

import (
	"cmp"
	"context"
	"crypto/rand"
	"crypto/subtle"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/coreos/go-oidc/v3/oidc"
	"github.com/go-jose/go-jose/v4"
	"golang.org/x/oauth2"

	"github.com/solid-dco/dco/internal/solid/login"
	"github.com/solid-dco/dco/internal/solid/podhttp"
)

// attemptLifetime leaves time to reset a password or make an account.
const attemptLifetime = time.Hour

var idTokenAlgorithms = []string{
	oidc.ES256, oidc.ES384, oidc.ES512, oidc.PS256, oidc.PS384, oidc.PS512, oidc.RS256, oidc.RS384, oidc.RS512, oidc.EdDSA,
}

// An Attempt is a login that has begun. The caller keeps it secret and unaltered,
// gives it to [Client.Finish] only for the browser that began it, and then discards
// it: a provider ends the login if its code is exchanged twice.
type Attempt struct {
	Issuer       string    `json:"issuer"`
	WebID        string    `json:"webId,omitempty"` // as in Provider
	ClientID     string    `json:"clientId"`
	ClientSecret string    `json:"clientSecret,omitempty"`
	State        string    `json:"state"` // the callback has it too, as "state"
	Nonce        string    `json:"nonce"`
	Verifier     string    `json:"verifier"`
	Expires      time.Time `json:"expires"`
}

// String shows no secret.
func (a Attempt) String() string { return "a login begun at " + a.Issuer }

// LogValue shows no secret.
func (a Attempt) LogValue() slog.Value { return slog.StringValue(a.String()) }

// Begin starts a login. The caller stores the attempt, and sends the browser to authURL.
func (c *Client) Begin(ctx context.Context, p Provider) (authURL string, a Attempt, err error) {
	authURL, a, err = c.begin(ctx, p)
	if err != nil {
		return "", Attempt{}, fmt.Errorf("browserlogin: beginning a login at %q: %w", p.Issuer, err)
	}
	return authURL, a, nil
}

func (c *Client) begin(ctx context.Context, p Provider) (string, Attempt, error) {
	issuer, err := c.discover(ctx, p.Issuer)
	if err != nil {
		return "", Attempt{}, err
	}
	if !isLoginPage(issuer.AuthorizationEndpoint, issuer.Issuer) {
		return "", Attempt{}, errors.New("the provider has no login page that is HTTPS or at its own origin")
	}
	a := Attempt{
		Issuer: issuer.Issuer, WebID: p.WebID, Expires: c.now().Add(attemptLifetime),
		State: rand.Text(), Nonce: rand.Text(), Verifier: oauth2.GenerateVerifier(),
	}
	if a.ClientID, a.ClientSecret, err = c.credentialsAt(ctx, issuer); err != nil {
		return "", Attempt{}, err
	}
	// Without prompt=consent, a provider ignores offline_access.
	return c.oauth2Config(issuer, a.ClientID, a.ClientSecret).AuthCodeURL(a.State,
		oauth2.S256ChallengeOption(a.Verifier), oidc.Nonce(a.Nonce), oauth2.SetAuthURLParam("prompt", "consent")), a, nil
}

// isLoginPage reports whether a browser may be sent to endpoint.
func isLoginPage(endpoint, issuer string) bool {
	u, err := url.Parse(endpoint)
	return err == nil && u.Host != "" && u.User == nil && u.Fragment == "" && (u.Scheme == "https" || podhttp.SameOrigin(endpoint, issuer))
}

// Finish completes a login. callback is the query with which the browser came back.
// The session's WebID is verified: its profile lists the issuer that vouched for it.
func (c *Client) Finish(ctx context.Context, a Attempt, callback url.Values) (Session, error) {
	s, err := c.finish(ctx, a, callback)
	if err != nil {
		return Session{}, fmt.Errorf("browserlogin: finishing a login at %q: %w", a.Issuer, err)
	}
	return s, nil
}

func (c *Client) finish(ctx context.Context, a Attempt, callback url.Values) (Session, error) {
	if a.State == "" || subtle.ConstantTimeCompare([]byte(a.State), []byte(callback.Get("state"))) != 1 || !c.now().Before(a.Expires) {
		return Session{}, ErrWrongAttempt
	}
	issuer, err := c.discover(ctx, a.Issuer)
	if err != nil {
		return Session{}, err
	}
	if err := checkCallback(callback, a.Issuer, issuer.NamesItselfInCallback); err != nil {
		return Session{}, err
	}
	key, secret, err := login.GenerateKey()
	if err != nil {
		return Session{}, err
	}
	s := Session{Issuer: a.Issuer, ClientID: a.ClientID, ClientSecret: a.ClientSecret, Key: secret, Ends: c.now().Add(usualLoginLifetime)}
	config := c.oauth2Config(issuer, a.ClientID, a.ClientSecret)
	token, err := c.requestToken(ctx, key, func(ctx context.Context) (*oauth2.Token, error) {
		return config.Exchange(ctx, callback.Get("code"), oauth2.VerifierOption(a.Verifier))
	})
	if err != nil {
		return Session{}, err
	}
	s = s.withToken(token, c.now())
	if s.WebID, err = c.verifyIDToken(ctx, token, a, issuer.KeysURL); err != nil {
		_ = c.revoke(ctx, issuer, s) // nobody will hold the token, so a failure does no harm
		return Session{}, err
	}
	return s, nil
}

// checkCallback fails unless callback has a code from issuer. A code from another
// provider must not be shown to this one, which could then use it (RFC 9207).
func checkCallback(callback url.Values, issuer string, issRequired bool) error {
	switch {
	case (issRequired || callback.Has("iss")) && !slices.Equal(callback["iss"], []string{issuer}):
		return fmt.Errorf("the browser came back from %.200q, not from this provider", callback.Get("iss"))
	case callback.Get("error") == "access_denied":
		return ErrDeclined
	case callback.Has("error"):
		return fmt.Errorf("the provider refused: %.50q", callback.Get("error"))
	case callback.Get("code") == "":
		return errors.New("the browser came back with no code")
	}
	return nil
}

// verifyIDToken returns the WebID that the reply's ID token proves.
func (c *Client) verifyIDToken(ctx context.Context, reply *oauth2.Token, a Attempt, keysURL string) (string, error) {
	keys, err := c.fetchKeys(ctx, keysURL)
	if err != nil {
		return "", err
	}
	raw, _ := reply.Extra("id_token").(string)
	verifier := oidc.NewVerifier(a.Issuer, keys, &oidc.Config{ClientID: a.ClientID, SupportedSigningAlgs: idTokenAlgorithms, Now: c.now})
	token, err := verifier.Verify(ctx, raw)
	if err != nil {
		return "", fmt.Errorf("the ID token is not valid: %.300s", err.Error())
	}
	var claims struct {
		WebID string `json:"webid"`
		Party string `json:"azp"`
	}
	if token.Claims(&claims) != nil || token.Nonce != a.Nonce || claims.Party != "" && claims.Party != a.ClientID {
		return "", errors.New("the ID token is for another login")
	}
	webID := cmp.Or(claims.WebID, token.Subject) // older providers have only the subject
	if a.WebID != "" && !login.SameWebID(webID, a.WebID) {
		return "", fmt.Errorf("%w: %.200q, not %q", ErrOtherWebID, webID, a.WebID)
	}
	// Anyone can run an issuer, and make it claim any WebID.
	listed, err := login.ReadIssuers(ctx, c.web, webID)
	if err != nil {
		return "", fmt.Errorf("reading the profile of %.200q: %w", webID, err)
	}
	isIssuer := func(issuer string) bool { return strings.TrimSuffix(issuer, "/") == strings.TrimSuffix(a.Issuer, "/") }
	if !slices.ContainsFunc(listed, isIssuer) {
		return "", fmt.Errorf("the profile of %.200q does not list this provider as its solid:oidcIssuer", webID)
	}
	return webID, nil
}

// fetchKeys reads an issuer's public keys, and skips any of a kind that it does not
// know. oidc.RemoteKeySet would set no limit on their size.
func (c *Client) fetchKeys(ctx context.Context, url string) (oidc.KeySet, error) {
	doc, err := c.web.Fetch(ctx, url, podhttp.Read{Limit: maxReply})
	if err != nil {
		return nil, fmt.Errorf("reading the provider's keys: %w", err)
	}
	var set struct{ Keys []json.RawMessage }
	if json.Unmarshal(doc.Body, &set) != nil {
		return nil, errors.New("the provider's keys are not valid JSON")
	}
	keys := &oidc.StaticKeySet{}
	for _, raw := range set.Keys {
		var key jose.JSONWebKey
		if key.UnmarshalJSON(raw) == nil && key.IsPublic() && key.Use != "enc" {
			keys.PublicKeys = append(keys.PublicKeys, key.Key)
		}
	}
	return keys, nil
}
