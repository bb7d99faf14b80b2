package login

import (
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/solid-dco/dco/internal/async/flight"
	"github.com/solid-dco/dco/internal/solid/podhttp"
)

const (
	maxReply = 64 << 10
	// A token is renewed this long before it expires, or halfway if that is later.
	renewAhead      = 30 * time.Second
	defaultLifetime = 5 * time.Minute
	maxLifetime     = 24 * time.Hour
)

// token is an access token that is bound to the login's key.
type token struct {
	value   string
	hash    string // for the ath claim of a proof
	renewAt time.Time

	// These come from the token's claims, and are zero if it has none.
	webID, issuer string
	issuerSkew    time.Duration // how far the issuer's clock is ahead of ours
}

// tokenSource holds the current token. Concurrent callers that need a new one
// share one request to the issuer.
type tokenSource struct {
	base          http.RoundTripper
	signer        func() (*proofSigner, error)
	addSecret     func(*http.Request) // a closure, so that printing a login shows no secret
	webID, issuer string

	current atomic.Pointer[token]
	renewal flight.Group[*token]

	mu    sync.Mutex
	state issuerState
}

// issuerState is what a tokenSource remembers about the issuer between fetches.
type issuerState struct {
	endpoint    string    // the token endpoint; "" until it is discovered
	nonce       string    // the latest DPoP nonce that the issuer sent
	pausedUntil time.Time // the end of its Retry-After
}

// get returns the current token. It fetches a new one if there is none, if it is
// due for renewal, or if it is the one that a server refused.
func (ts *tokenSource) get(ctx context.Context, refused *token) (*token, error) {
	ts.drop(refused)
	if tok := ts.cached(); tok != nil {
		return tok, nil
	}
	return ts.renewal.Do(ctx, "", func(ctx context.Context) (*token, error) {
		if tok := ts.cached(); tok != nil {
			return tok, nil
		}
		ts.mu.Lock()
		state := ts.state
		ts.mu.Unlock()

		tok, err := ts.fetch(ctx, &state)
		if status, ok := errors.AsType[*podhttp.StatusError](err); ok {
			state.pausedUntil = time.Now().Add(status.RetryAfter)
		}

		ts.mu.Lock()
		ts.state = state
		ts.mu.Unlock()
		if err != nil {
			return nil, loginError(ts.webID, err)
		}
		ts.current.Store(tok)
		return tok, nil
	})
}

// cached returns the current token, or nil if there is none or it is due for
// renewal.
func (ts *tokenSource) cached() *token {
	if tok := ts.current.Load(); tok != nil && time.Now().Before(tok.renewAt) {
		return tok
	}
	return nil
}

// drop forgets tok unless it has been replaced already.
func (ts *tokenSource) drop(tok *token) {
	if tok != nil {
		ts.current.CompareAndSwap(tok, nil)
	}
}

// fetch gets a new token from the issuer, and updates state. It discovers the
// token endpoint if need be, and retries once if the issuer asks for a nonce.
func (ts *tokenSource) fetch(ctx context.Context, state *issuerState) (tok *token, err error) {
	if left := time.Until(state.pausedUntil); left > 0 {
		return nil, fmt.Errorf("the issuer asked for a pause: %w", &podhttp.StatusError{
			Method: http.MethodPost, URL: cmp.Or(state.endpoint, ts.webID), Code: http.StatusTooManyRequests, RetryAfter: left,
		})
	}
	ctx, cancel := context.WithTimeout(ctx, podhttp.Timeout)
	defer cancel()
	if state.endpoint == "" {
		if state.endpoint, err = findTokenEndpoint(ctx, transportFetcher{ts.base}, ts.webID, ts.issuer); err != nil {
			return nil, err
		}
	}
	tok, code, err := ts.requestToken(ctx, state)
	if code == codeUseNonce {
		tok, _, err = ts.requestToken(ctx, state)
	}
	if podhttp.Status(err) == http.StatusNotFound {
		state.endpoint = ""
	}
	return tok, err
}

// requestToken sends one token request. If the issuer refuses, the string is its
// OAuth error code.
func (ts *tokenSource) requestToken(ctx context.Context, state *issuerState) (*token, string, error) {
	req, err := http.NewRequestWithContext(ctx, http.MethodPost, state.endpoint,
		strings.NewReader("grant_type=client_credentials&scope=webid"))
	if err != nil {
		return nil, "", err
	}
	signer, err := ts.signer()
	if err != nil {
		return nil, "", err
	}
	proof, err := signer.sign(req.Method, withoutQuery(req.URL), state.nonce, "")
	if err != nil {
		return nil, "", err
	}
	req.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	req.Header.Set("Accept", "application/json")
	req.Header.Set("DPoP", proof)
	ts.addSecret(req)

	requestedAt := time.Now()
	// Not through an http.Client: the secret must follow no redirect.
	resp, err := ts.base.RoundTrip(req)
	if err != nil {
		return nil, "", err
	}
	defer resp.Body.Close()
	resp.Request = req
	if nonce := nonceOf(resp); nonce != "" {
		state.nonce = nonce
	}
	body, err := podhttp.ReadBody(resp, maxReply)
	if resp.StatusCode != http.StatusOK {
		code := oauthErrorCode(body)
		return nil, code, withErrorCode(podhttp.NewStatusError(resp, time.Now()), code, skewOf(resp))
	}
	if err != nil {
		return nil, "", err
	}
	tok, err := parseToken(body, requestedAt)
	// Servers would accept such a token and answer 403, which a client takes to mean
	// that its consents' records are gone.
	if err == nil && tok.webID != "" && !sameWebID(tok.webID, ts.webID) {
		return nil, "", fmt.Errorf("the client ID and secret are those of %.200q: use that WebID, or make credentials for this one", tok.webID)
	}
	return tok, "", err
}

// parseToken reads the reply to a token request that was sent at requestedAt. Its
// errors quote none of the reply, which may hold a token.
func parseToken(body []byte, requestedAt time.Time) (*token, error) {
	var reply struct {
		Token     string      `json:"access_token"`
		Type      string      `json:"token_type"`
		ExpiresIn json.Number `json:"expires_in"`
	}
	unsafeInHeader := func(r rune) bool { return r <= ' ' || r > '~' }
	if json.Unmarshal(body, &reply) != nil || reply.Token == "" || strings.ContainsFunc(reply.Token, unsafeInHeader) {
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
	sum := sha256.Sum256([]byte(reply.Token))
	claims := readClaims(reply.Token)
	tok := &token{
		value: reply.Token, webID: claims.WebID, issuer: claims.Issuer,
		hash: base64.RawURLEncoding.EncodeToString(sum[:]),
		// Round(0) selects the wall clock, which keeps running while the machine sleeps.
		renewAt: requestedAt.Round(0).Add(max(lifetime-renewAhead, lifetime/2)),
	}
	if claims.IssuedAt != nil {
		tok.issuerSkew = claims.IssuedAt.Time().Sub(requestedAt)
	}
	return tok, nil
}

// oauthErrorCode returns the error code in a refusal if it is a registered one,
// and otherwise "". Free text could echo the secret.
func oauthErrorCode(body []byte) string {
	var reply struct {
		Error string `json:"error"`
	}
	known := []string{
		"invalid_request", "invalid_client", "invalid_grant", "unauthorized_client",
		"unsupported_grant_type", "invalid_scope", "invalid_dpop_proof", codeUseNonce,
	}
	if json.Unmarshal(body, &reply) != nil || !slices.Contains(known, reply.Error) {
		return ""
	}
	return reply.Error
}

// withErrorCode adds an OAuth error code to status, with advice for common ones.
// skew is how far the issuer's clock is ahead of ours.
func withErrorCode(status error, code string, skew time.Duration) error {
	switch code {
	case "":
		return status
	case "invalid_client":
		return fmt.Errorf("%w: %s (check the client ID and secret)", status, code)
	case "invalid_dpop_proof":
		return fmt.Errorf("%w: %s (%s)", status, code, cmp.Or(describeSkew("the issuer", skew), "check this machine's clock"))
	}
	return fmt.Errorf("%w: %s", status, code)
}
