// Package login logs an agent in to Solid servers (Solid-OIDC), and proves
// possession of its token on each request (DPoP, RFC 9449). A request goes through
// these steps:
//
//  1. It needs a token. [ClientCredentials] finds the issuer in the WebID's profile
//     (discover.go), and exchanges the client secret for one (credentials.go).
//     [WithTokens] asks its caller.
//  2. All requests share that token until shortly before it expires (token.go).
//  3. The request is sent with the token and a new signed proof (proof.go).
//  4. After a 401 it is sent again with the server's nonce or a new token.
//  5. If a new token is refused too, the 401 is given a likely cause (explain.go).
//
// The package uses real time whatever clock the caller runs on, since servers
// compare a proof's time with their own.
package login

import (
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"
	"sync"
	"time"

	"github.com/solid-dco/dco/internal/encoding/podurl"
	"github.com/solid-dco/dco/internal/solid/podhttp"
)

const (
	// renewalCooldown is how long a server's 401s cause no renewal, once it has
	// refused a token that was just renewed.
	renewalCooldown = 10 * time.Second
	maxServers      = 4096
)

// transport adds a token and a new proof to each request.
type transport struct {
	base   http.RoundTripper
	tokens *tokenSource

	mu      sync.Mutex
	servers map[string]serverState // by origin
}

func newTransport(webID string, base http.RoundTripper, fetch fetchFunc) *transport {
	return &transport{base: base, tokens: &tokenSource{base: base, webID: webID, fetch: fetch}, servers: map[string]serverState{}}
}

// serverState is what the transport remembers about one resource server.
type serverState struct {
	nonce          string    // the latest DPoP nonce that it sent
	noRenewalUntil time.Time // the end of its renewalCooldown
	refusalCause   string    // why it refused the token that started the cooldown
}

// RoundTrip sends req with credentials. After a 401 it retries at most once with
// the nonce that the server asked for, and at most once with a new token.
func (t *transport) RoundTrip(req *http.Request) (*http.Response, error) {
	origin := req.URL.Scheme + "://" + req.URL.Host
	body := req.Body
	var refused *token // the token that got a 401, if any
	nonceSent := false
	for {
		out, tok, err := t.withCredentials(req, origin, refused)
		if err != nil {
			if body != nil {
				body.Close()
			}
			return nil, err
		}
		out.Body = body
		resp, err := t.base.RoundTrip(out)
		if err != nil {
			return nil, err
		}
		resp.Request = req
		nonce := NonceOf(resp)
		if nonce != "" {
			t.updateState(origin, func(s *serverState) { s.nonce = nonce })
		}
		if resp.StatusCode != http.StatusUnauthorized {
			return resp, nil
		}

		wantsNonce := nonce != "" && strings.Contains(strings.Join(resp.Header.Values("WWW-Authenticate"), ","), CodeUseNonce)
		switch state := t.stateOf(origin); {
		case wantsNonce && !nonceSent:
			nonceSent = true
		case wantsNonce:
			return resp, nil
		case time.Now().Before(state.noRenewalUntil):
			podhttp.Explain(resp, state.refusalCause)
			return resp, nil
		case refused != nil:
			t.updateState(origin, func(s *serverState) { s.noRenewalUntil = time.Now().Add(renewalCooldown) })
			cause := t.tokens.explainRefusal(req.Context(), tok, resp)
			t.updateState(origin, func(s *serverState) { s.refusalCause = cause })
			podhttp.Explain(resp, cause)
			return resp, nil
		default:
			refused = tok
		}
		if body, err = rewindBody(req); err != nil {
			t.tokens.drop(refused)
			return resp, nil
		}
		_, _ = io.CopyN(io.Discard, resp.Body, maxReply)
		resp.Body.Close()
	}
}

// withCredentials returns a copy of req with a token and a new proof, and the
// token that it used. If refused is still the current token, it is renewed first.
func (t *transport) withCredentials(req *http.Request, origin string, refused *token) (*http.Request, *token, error) {
	tok, err := t.tokens.get(req.Context(), refused)
	if err != nil {
		return nil, nil, err
	}
	out := req.Clone(req.Context())
	if out.Header == nil {
		out.Header = http.Header{}
	}
	// Community Solid Server compares the proof with the normalised URL, and
	// others with the URL as sent. Sending the normal form suits both.
	target := withoutQuery(req.URL)
	if normal, err := podurl.Normalize(target); err == nil && normal != target {
		if u, err := url.Parse(normal); err == nil {
			target, out.URL.Path, out.URL.RawPath = normal, u.Path, u.RawPath
		}
	}
	proof, err := tok.key.sign(req.Method, target, t.stateOf(origin).nonce, tok.hash)
	if err != nil {
		return nil, nil, err
	}
	out.Header.Set("Authorization", "DPoP "+tok.value)
	out.Header.Set("DPoP", proof)
	return out, tok, nil
}

// rewindBody returns req's body from the start.
func rewindBody(req *http.Request) (io.ReadCloser, error) {
	switch {
	case req.Body == nil || req.Body == http.NoBody:
		return req.Body, nil
	case req.GetBody == nil:
		return nil, errors.New("the body is a stream")
	}
	return req.GetBody()
}

func (t *transport) stateOf(origin string) serverState {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.servers[origin]
}

// updateState applies change to the state of the server at origin.
func (t *transport) updateState(origin string, change func(*serverState)) {
	t.mu.Lock()
	defer t.mu.Unlock()
	s, known := t.servers[origin]
	if !known && len(t.servers) >= maxServers {
		clear(t.servers) // costs each server one more round trip
	}
	change(&s)
	t.servers[origin] = s
}

// loginError wraps cause in podhttp.ErrLogin. It hides an HTTP status, or callers
// would take a 404 from the issuer to mean that the resource is gone.
func loginError(webID string, cause error) error {
	if podhttp.Status(cause) != 0 {
		cause = podhttp.HideStatus(cause)
	}
	if u, ok := errors.AsType[*url.Error](cause); ok {
		cause = fmt.Errorf("%s %q: %w", u.Op, u.URL, u.Err)
	}
	return fmt.Errorf("%w for %q: %w", podhttp.ErrLogin, webID, cause)
}
