package login

import (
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
	value, hash string
	renew       time.Time
}

// tokens keeps one current token, and fetches the next once for all callers.
type tokens struct {
	base          http.RoundTripper
	key           func() (*prover, error)
	authorize     func(*http.Request) // a closure, so that printing a login shows no secret
	webID, issuer string

	current atomic.Pointer[token]
	renewal flight.Group[*token]

	mu    sync.Mutex
	state issuerState
}

// issuerState is what one fetch learns for the next.
type issuerState struct {
	endpoint, nonce string
	pausedUntil     time.Time
}

// get returns a current token other than refused.
func (ts *tokens) get(ctx context.Context, refused *token) (*token, error) {
	ts.drop(refused)
	if tok := ts.valid(); tok != nil {
		return tok, nil
	}
	return ts.renewal.Do(ctx, "", func(ctx context.Context) (*token, error) {
		if tok := ts.valid(); tok != nil {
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
			return nil, failed(ts.webID, err)
		}
		ts.current.Store(tok)
		return tok, nil
	})
}

func (ts *tokens) valid() *token {
	if tok := ts.current.Load(); tok != nil && time.Now().Before(tok.renew) {
		return tok
	}
	return nil
}

// drop forgets tok unless it has been replaced already.
func (ts *tokens) drop(tok *token) {
	if tok != nil {
		ts.current.CompareAndSwap(tok, nil)
	}
}

func (ts *tokens) fetch(ctx context.Context, state *issuerState) (tok *token, err error) {
	if left := time.Until(state.pausedUntil); left > 0 {
		return nil, fmt.Errorf("the issuer asked for a pause, which has %v to run", left.Round(time.Millisecond))
	}
	ctx, cancel := context.WithTimeout(ctx, podhttp.Timeout)
	defer cancel()
	if state.endpoint == "" {
		if state.endpoint, err = discover(ctx, ts.base, ts.webID, ts.issuer); err != nil {
			return nil, err
		}
	}
	tok, code, err := ts.request(ctx, state)
	if code == useNonce {
		tok, _, err = ts.request(ctx, state)
	}
	if podhttp.Status(err) == http.StatusNotFound {
		state.endpoint = ""
	}
	return tok, err
}

// request asks for a token once. With a refusal it returns OAuth's error code.
func (ts *tokens) request(ctx context.Context, state *issuerState) (*token, string, error) {
	req, err := http.NewRequestWithContext(ctx, http.MethodPost, state.endpoint,
		strings.NewReader("grant_type=client_credentials&scope=webid"))
	if err != nil {
		return nil, "", err
	}
	key, err := ts.key()
	if err != nil {
		return nil, "", err
	}
	proof, err := key.prove(req.Method, withoutQuery(req.URL), state.nonce, "")
	if err != nil {
		return nil, "", err
	}
	req.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	req.Header.Set("Accept", "application/json")
	req.Header.Set("DPoP", proof)
	ts.authorize(req)

	asked := time.Now()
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
		code := errorCode(body)
		return nil, code, explain(podhttp.NewStatusError(resp, time.Now()), code)
	}
	if err != nil {
		return nil, "", err
	}
	tok, err := parseToken(body, asked)
	return tok, "", err
}

// parseToken reads a token reply. Its errors quote none of it.
func parseToken(body []byte, asked time.Time) (*token, error) {
	var reply struct {
		Token     string      `json:"access_token"`
		Type      string      `json:"token_type"`
		ExpiresIn json.Number `json:"expires_in"`
	}
	unfit := func(r rune) bool { return r <= ' ' || r > '~' }
	if json.Unmarshal(body, &reply) != nil || reply.Token == "" || strings.ContainsFunc(reply.Token, unfit) {
		return nil, errors.New("the issuer's reply holds no usable token")
	}
	// The token is shown to every Pod that we call, and any of them could use
	// one that is not bound to our key.
	if !strings.EqualFold(reply.Type, "DPoP") {
		return nil, errors.New("the issuer gave a token that is not bound by DPoP")
	}
	life := defaultLifetime
	if seconds, err := reply.ExpiresIn.Float64(); err == nil && seconds >= 1 {
		life = time.Duration(min(seconds, maxLifetime.Seconds()) * float64(time.Second))
	}
	sum := sha256.Sum256([]byte(reply.Token))
	return &token{
		value: reply.Token,
		hash:  base64.RawURLEncoding.EncodeToString(sum[:]),
		// Wall time, which goes on while the machine sleeps.
		renew: asked.Round(0).Add(max(life-renewAhead, life/2)),
	}, nil
}

// errorCode returns a refusal's code if it is a registered one. Free text
// could echo the secret.
func errorCode(body []byte) string {
	var reply struct {
		Error string `json:"error"`
	}
	known := []string{
		"invalid_request", "invalid_client", "invalid_grant", "unauthorized_client",
		"unsupported_grant_type", "invalid_scope", "invalid_dpop_proof", useNonce,
	}
	if json.Unmarshal(body, &reply) != nil || !slices.Contains(known, reply.Error) {
		return ""
	}
	return reply.Error
}

func explain(status error, code string) error {
	switch code {
	case "":
		return status
	case "invalid_client":
		return fmt.Errorf("%w: %s (check the client ID and secret)", status, code)
	case "invalid_dpop_proof":
		return fmt.Errorf("%w: %s (check this machine's clock)", status, code)
	}
	return fmt.Errorf("%w: %s", status, code)
}
