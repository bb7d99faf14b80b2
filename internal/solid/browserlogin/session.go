package browserlogin

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"net/url"
	"strings"
	"time"

	"golang.org/x/oauth2"

	"github.com/solid-dco/dco/internal/solid/login"
	"github.com/solid-dco/dco/internal/solid/podhttp"
)

// A provider does not say how long a login lasts, so the first two suit Community
// Solid Server. Its refresh token lasts 24 hours, and is replaced only by a refresh
// in the last 7.2 of them.
const (
	refreshInterval    = 6 * time.Hour
	usualLoginLifetime = 14 * 24 * time.Hour

	defaultTokenLifetime = 5 * time.Minute
	// refreshAhead is how long before an access token expires that it is replaced.
	refreshAhead = 30 * time.Second
)

// A Session is a login, as a value to store. Whoever holds it can act as the person.
type Session struct {
	WebID        string `json:"webId"`
	Issuer       string `json:"issuer"`
	ClientID     string `json:"clientId"`
	ClientSecret string `json:"clientSecret,omitempty"`
	Key          []byte `json:"key"` // the DPoP key
	AccessToken  string `json:"accessToken"`
	// RefreshToken is empty if the person chose not to be remembered.
	RefreshToken string `json:"refreshToken,omitempty"`

	// Expires is when the access token does.
	Expires time.Time `json:"expires"`
	// RefreshAt is when to refresh a session that is idle, or the provider may end it.
	// It is zero if no refresh token came.
	RefreshAt time.Time `json:"refreshAt,omitzero"`
	// Ends is when the provider will probably end the login, however it is refreshed.
	Ends time.Time `json:"ends"`
}

// String shows no secret.
func (s Session) String() string { return "the login of " + s.WebID }

// LogValue shows no secret.
func (s Session) LogValue() slog.Value { return slog.StringValue(s.String()) }

// NeedsRefresh reports whether s should be refreshed before it is used. refused is an
// access token that a server refused, or "". With no refresh token it is true only
// once the access token has expired.
func (s Session) NeedsRefresh(now time.Time, refused string) bool {
	if s.RefreshToken == "" {
		return !now.Before(s.Expires)
	}
	return refused == s.AccessToken || !now.Before(s.Expires.Add(-refreshAhead)) || !now.Before(s.RefreshAt)
}

// withToken returns s with the tokens of a reply that came at the time now.
func (s Session) withToken(t *oauth2.Token, now time.Time) Session {
	lifetime := defaultTokenLifetime
	if t.ExpiresIn > 0 {
		lifetime = time.Duration(min(t.ExpiresIn, int64(usualLoginLifetime/time.Second))) * time.Second
	}
	s.AccessToken, s.RefreshToken, s.Expires = t.AccessToken, cmp.Or(t.RefreshToken, s.RefreshToken), now.Add(lifetime)
	if s.RefreshToken == "" {
		s.Ends = s.Expires
		return s
	}
	s.RefreshAt = now.Add(refreshInterval)
	if s.Ends.Before(now) {
		s.Ends = now.Add(usualLoginLifetime) // this provider's logins last longer
	}
	return s
}

// Refresh sends s's refresh token once, and returns the session that replaces s.
//
// A provider may replace the refresh token, and ends the login if it sees the old one
// again. So the caller lets one refresh run at a time, records beforehand that it has
// begun, and stores the result before using it. After an error, s may be refreshed
// again only if the error matches [ErrTokenUnused]. [ErrEnded] means that the provider
// has ended the login. After any other error, nobody knows what became of the token.
func (c *Client) Refresh(ctx context.Context, s Session) (Session, error) {
	next, err := c.refresh(ctx, s)
	if err != nil {
		return Session{}, fmt.Errorf("browserlogin: refreshing a login at %q: %w", s.Issuer, err)
	}
	return next, nil
}

func (c *Client) refresh(ctx context.Context, s Session) (Session, error) {
	key, err := login.ParseKey(s.Key)
	if err != nil || s.RefreshToken == "" {
		return Session{}, ErrEnded
	}
	// This also finds an outage or a dead connection before the token is at risk.
	issuer, err := c.discover(ctx, s.Issuer)
	if err != nil {
		return Session{}, fmt.Errorf("%w: %w", ErrTokenUnused, err)
	}
	if _, err := url.Parse(issuer.TokenEndpoint); err != nil {
		return Session{}, fmt.Errorf("%w: the provider's token endpoint is not a URL", ErrTokenUnused)
	}
	config := c.oauth2Config(issuer, s.ClientID, s.ClientSecret)
	token, err := c.requestToken(ctx, key, func(ctx context.Context) (*oauth2.Token, error) {
		return config.TokenSource(ctx, &oauth2.Token{RefreshToken: s.RefreshToken}).Token()
	})
	switch failure, known := errors.AsType[*tokenError](err); {
	case err == nil:
		return s.withToken(token, c.now()), nil
	// A registered client that is refused has been deleted. One with a document may only
	// have been out of the provider's reach.
	case known && (failure.code == "invalid_grant" || failure.code == "invalid_client" && s.ClientSecret != ""):
		return Session{}, fmt.Errorf("%w (%s)", ErrEnded, failure.code)
	case known && failure.unused:
		return Session{}, fmt.Errorf("%w: %w", ErrTokenUnused, err)
	}
	return Session{}, err
}

// Revoke logs out, by revoking s's refresh token if it has one. The access token stays
// valid until it expires.
func (c *Client) Revoke(ctx context.Context, s Session) error {
	if s.RefreshToken == "" {
		return nil
	}
	issuer, err := c.discover(ctx, s.Issuer)
	if err == nil {
		err = c.revoke(ctx, issuer, s)
	}
	if err != nil {
		return fmt.Errorf("browserlogin: revoking a login at %q: %w", s.Issuer, err)
	}
	return nil
}

// revoke makes the request of RFC 7009, which oauth2 lacks.
func (c *Client) revoke(ctx context.Context, issuer login.IssuerConfig, s Session) error {
	if issuer.RevocationEndpoint == "" {
		return errors.New("the provider has no revocation endpoint")
	}
	form := url.Values{"token": {s.RefreshToken}, "token_type_hint": {"refresh_token"}}
	if s.ClientSecret == "" {
		form.Set("client_id", s.ClientID)
	}
	req, err := http.NewRequestWithContext(ctx, http.MethodPost, issuer.RevocationEndpoint, strings.NewReader(form.Encode()))
	if err != nil {
		return err
	}
	req.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	if s.ClientSecret != "" {
		req.SetBasicAuth(url.QueryEscape(s.ClientID), url.QueryEscape(s.ClientSecret))
	}
	resp, err := c.forSecrets(nil).Do(req)
	if err != nil {
		return err
	}
	defer resp.Body.Close()
	if resp.StatusCode/100 == 2 {
		return nil
	}
	body, _ := podhttp.ReadBody(resp, maxReply) // without it, the status is reported alone
	_, err = login.Refusal(resp, body)
	return err
}

// A Keeper stores one person's session, and does each refresh of it.
type Keeper interface {
	// Fresh returns the stored session. If [Session.NeedsRefresh] says so, it first
	// calls [Client.Refresh], by the rules given there. ctx ends when no request is
	// waiting any longer, which should not cut a refresh short.
	Fresh(ctx context.Context, refusedAccessToken string) (Session, error)
}

// Login returns a consent.Login that acts with k's session. It calls k only when it
// has no access token that is still good. k's error, such as [ErrEnded], matches with
// errors.Is in the error of the request, as does podhttp.ErrLogin.
func (c *Client) Login(k Keeper) func(webID string, base http.RoundTripper) http.RoundTripper {
	return login.WithTokens(func(ctx context.Context, refused string) (login.Token, error) {
		s, err := k.Fresh(ctx, refused)
		if err != nil {
			return login.Token{}, err
		}
		key, err := login.ParseKey(s.Key)
		return login.Token{Value: s.AccessToken, Key: key, WebID: s.WebID, Lifetime: s.Expires.Sub(c.now())}, err
	})
}
