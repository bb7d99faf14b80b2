package login

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"sync"
	"time"
	"unicode"

	"github.com/solid-dco/dco/internal/solid/podhttp"
)

// ClientCredentials returns a login for the issuer that the WebID's profile
// names. The secret goes to that issuer's origin and nowhere else. Nothing is
// sent until the first request. White space around id and secret is ignored.
func ClientCredentials(id, secret string) func(webID string, base http.RoundTripper) http.RoundTripper {
	return ClientCredentialsAt("", id, secret)
}

// ClientCredentialsAt is ClientCredentials for a given issuer, which is needed
// when a profile names several.
func ClientCredentialsAt(issuer, id, secret string) func(webID string, base http.RoundTripper) http.RoundTripper {
	id, secret = strings.TrimFunc(id, isPadding), strings.TrimFunc(secret, isPadding)
	return func(webID string, base http.RoundTripper) http.RoundTripper {
		if id == "" || secret == "" {
			return noCredentials{}
		}
		if base == nil {
			base = http.DefaultTransport
		}
		grant := &credentialsGrant{
			base: base, webID: webID, issuer: issuer,
			key: sync.OnceValues(func() (*Key, error) {
				key, _, err := GenerateKey()
				return key, err
			}),
			addSecret: func(r *http.Request) { r.SetBasicAuth(url.QueryEscape(id), url.QueryEscape(secret)) },
		}
		return newTransport(webID, base, grant.newToken)
	}
}

// isPadding reports whether r is white space, a byte-order mark or a zero-width
// space, which a file or a web page can add to a credential.
func isPadding(r rune) bool { return unicode.IsSpace(r) || r == '\uFEFF' || r == '\u200B' }

// noCredentials fails every request without contacting the issuer.
type noCredentials struct{}

func (noCredentials) RoundTrip(req *http.Request) (*http.Response, error) {
	if req.Body != nil {
		_ = req.Body.Close()
	}
	return nil, fmt.Errorf("%w: the client ID or the secret is empty", podhttp.ErrLogin)
}

// credentialsGrant exchanges a client ID and secret for tokens.
type credentialsGrant struct {
	base          http.RoundTripper
	key           func() (*Key, error) // it never leaves memory
	addSecret     func(*http.Request)  // a closure, so that printing a login shows no secret
	webID, issuer string

	mu    sync.Mutex
	state issuerState
}

// issuerState is what a credentialsGrant remembers about the issuer between fetches.
type issuerState struct {
	endpoint    string    // the token endpoint; "" until it is discovered
	nonce       string    // the latest DPoP nonce that the issuer sent
	pausedUntil time.Time // the end of its Retry-After
}

// newToken is a fetchFunc.
func (g *credentialsGrant) newToken(ctx context.Context, _ string) (*token, error) {
	g.mu.Lock()
	state := g.state
	g.mu.Unlock()

	tok, err := g.fetch(ctx, &state)
	if status, ok := errors.AsType[*podhttp.StatusError](err); ok {
		state.pausedUntil = time.Now().Add(status.RetryAfter)
	}

	g.mu.Lock()
	g.state = state
	g.mu.Unlock()
	return tok, err
}

// fetch gets a new token from the issuer, and updates state. It discovers the
// token endpoint if need be, and retries once if the issuer asks for a nonce.
func (g *credentialsGrant) fetch(ctx context.Context, state *issuerState) (tok *token, err error) {
	if left := time.Until(state.pausedUntil); left > 0 {
		return nil, fmt.Errorf("the issuer asked for a pause: %w", &podhttp.StatusError{
			Method: http.MethodPost, URL: cmp.Or(state.endpoint, g.webID), Code: http.StatusTooManyRequests, RetryAfter: left,
		})
	}
	ctx, cancel := context.WithTimeout(ctx, podhttp.Timeout)
	defer cancel()
	if state.endpoint == "" {
		if state.endpoint, err = findTokenEndpoint(ctx, transportFetcher{g.base}, g.webID, g.issuer); err != nil {
			return nil, err
		}
	}
	tok, code, err := g.requestToken(ctx, state)
	if code == CodeUseNonce {
		tok, _, err = g.requestToken(ctx, state)
	}
	if podhttp.Status(err) == http.StatusNotFound {
		state.endpoint = ""
	}
	return tok, err
}

// requestToken sends one token request. If the issuer refuses, the string is its
// OAuth error code.
func (g *credentialsGrant) requestToken(ctx context.Context, state *issuerState) (*token, string, error) {
	req, err := http.NewRequestWithContext(ctx, http.MethodPost, state.endpoint,
		strings.NewReader("grant_type=client_credentials&scope=webid"))
	if err != nil {
		return nil, "", err
	}
	key, err := g.key()
	if err != nil {
		return nil, "", err
	}
	if err := key.Prove(req, state.nonce); err != nil {
		return nil, "", err
	}
	req.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	req.Header.Set("Accept", "application/json")
	g.addSecret(req)

	requestedAt := time.Now()
	// Not through an http.Client: the secret must follow no redirect.
	resp, err := g.base.RoundTrip(req)
	if err != nil {
		return nil, "", err
	}
	defer resp.Body.Close()
	resp.Request = req
	if nonce := NonceOf(resp); nonce != "" {
		state.nonce = nonce
	}
	body, err := podhttp.ReadBody(resp, maxReply)
	if resp.StatusCode != http.StatusOK {
		code, err := Refusal(resp, body)
		return nil, code, err
	}
	if err != nil {
		return nil, "", err
	}
	tok, err := parseToken(body, key, requestedAt)
	// Servers would accept such a token and answer 403, which a client takes to mean
	// that its consents' records are gone.
	if err == nil && tok.webID != "" && !SameWebID(tok.webID, g.webID) {
		return nil, "", fmt.Errorf("the client ID and secret are those of %.200q: use that WebID, or make credentials for this one", tok.webID)
	}
	return tok, "", err
}

// parseToken reads the reply to a token request that was sent at requestedAt. Its
// errors quote none of the reply, which may hold a token.
func parseToken(body []byte, key *Key, requestedAt time.Time) (*token, error) {
	var reply struct {
		Token     string      `json:"access_token"`
		Type      string      `json:"token_type"`
		ExpiresIn json.Number `json:"expires_in"`
	}
	if json.Unmarshal(body, &reply) != nil || !IsUsableToken(reply.Token) {
		return nil, errors.New("the issuer's reply holds no usable token")
	}
	// The token is shown to every Pod that we call, and any of them could use
	// one that is not bound to our key.
	if !strings.EqualFold(reply.Type, "DPoP") {
		return nil, errors.New("the issuer gave a token that is not bound by DPoP")
	}
	lifetime := defaultLifetime
	if seconds, err := reply.ExpiresIn.Float64(); err == nil && seconds >= 1 {
		lifetime = time.Duration(min(seconds, maxLifetime.Seconds()) * float64(time.Second))
	}
	return newToken(reply.Token, key, requestedAt, lifetime), nil
}
