// Package login logs an agent in to Solid servers with client credentials
// (Solid-OIDC), and proves possession of its token on each request (DPoP,
// RFC 9449).
//
// It keeps real time whatever clock the caller runs on, since servers compare
// a proof's time with their own.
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
	// futileFor is how long a server that refused a new token cannot cause
	// another renewal.
	futileFor  = 10 * time.Second
	maxServers = 4096
)

// ClientCredentials returns a login for the issuer that the WebID's profile
// names. The secret goes to that issuer's origin and nowhere else. Nothing is
// sent until the first request.
func ClientCredentials(id, secret string) func(webID string, base http.RoundTripper) http.RoundTripper {
	return ClientCredentialsAt("", id, secret)
}

// ClientCredentialsAt is ClientCredentials for a given issuer, which is needed
// when a profile names several.
func ClientCredentialsAt(issuer, id, secret string) func(webID string, base http.RoundTripper) http.RoundTripper {
	return func(webID string, base http.RoundTripper) http.RoundTripper {
		if id == "" || secret == "" {
			return noCredentials{}
		}
		if base == nil {
			base = http.DefaultTransport
		}
		key := sync.OnceValues(newProver)
		return &transport{
			base: base, key: key, servers: map[string]server{},
			tokens: &tokens{
				base: base, key: key, webID: webID, issuer: issuer,
				authorize: func(r *http.Request) { r.SetBasicAuth(url.QueryEscape(id), url.QueryEscape(secret)) },
			},
		}
	}
}

// noCredentials fails every request, without troubling the issuer.
type noCredentials struct{}

func (noCredentials) RoundTrip(req *http.Request) (*http.Response, error) {
	if req.Body != nil {
		_ = req.Body.Close()
	}
	return nil, fmt.Errorf("%w: the client ID or the secret is empty", podhttp.ErrLogin)
}

// transport adds a token and a new proof to each request.
type transport struct {
	base   http.RoundTripper
	key    func() (*prover, error)
	tokens *tokens

	mu      sync.Mutex
	servers map[string]server // by origin
}

// server is what one resource server has told us.
type server struct {
	nonce  string
	futile time.Time // until when a 401 is not worth a new token
}

// RoundTrip sends req again, once for each cause, if the server asks for a
// nonce or refuses the token.
func (t *transport) RoundTrip(req *http.Request) (*http.Response, error) {
	origin := req.URL.Scheme + "://" + req.URL.Host
	body := req.Body
	var refused *token
	for nonceSent := false; ; {
		out, tok, err := t.authorize(req, origin, refused)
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
		nonce := nonceOf(resp)
		if nonce != "" {
			t.update(origin, func(s *server) { s.nonce = nonce })
		}
		if resp.StatusCode != http.StatusUnauthorized {
			return resp, nil
		}

		wantsNonce := nonce != "" && strings.Contains(strings.Join(resp.Header.Values("WWW-Authenticate"), ","), useNonce)
		switch {
		case wantsNonce && !nonceSent:
			nonceSent = true
		case wantsNonce || time.Now().Before(t.server(origin).futile):
			return resp, nil
		case refused != nil:
			t.update(origin, func(s *server) { s.futile = time.Now().Add(futileFor) })
			return resp, nil
		default:
			refused = tok
		}
		if body, err = rewind(req); err != nil {
			t.tokens.drop(refused)
			return resp, nil
		}
		_, _ = io.CopyN(io.Discard, resp.Body, maxReply)
		resp.Body.Close()
	}
}

// authorize returns a copy of req with credentials, using any token but refused.
func (t *transport) authorize(req *http.Request, origin string, refused *token) (*http.Request, *token, error) {
	tok, err := t.tokens.get(req.Context(), refused)
	if err != nil {
		return nil, nil, err
	}
	key, err := t.key()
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
	proof, err := key.prove(req.Method, target, t.server(origin).nonce, tok.hash)
	if err != nil {
		return nil, nil, err
	}
	out.Header.Set("Authorization", "DPoP "+tok.value)
	out.Header.Set("DPoP", proof)
	return out, tok, nil
}

// rewind returns req's body from the start.
func rewind(req *http.Request) (io.ReadCloser, error) {
	switch {
	case req.Body == nil || req.Body == http.NoBody:
		return req.Body, nil
	case req.GetBody == nil:
		return nil, errors.New("the body is a stream")
	}
	return req.GetBody()
}

func (t *transport) server(origin string) server {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.servers[origin]
}

func (t *transport) update(origin string, change func(*server)) {
	t.mu.Lock()
	defer t.mu.Unlock()
	s, known := t.servers[origin]
	if !known && len(t.servers) >= maxServers {
		clear(t.servers) // costs each server one more round trip
	}
	change(&s)
	t.servers[origin] = s
}

// failed reports why there is no token. It keeps a status as text alone, or a
// 404 from the issuer would read as the resource being gone.
func failed(webID string, cause error) error {
	if podhttp.Status(cause) != 0 {
		cause = errors.New(cause.Error())
	}
	if u, ok := errors.AsType[*url.Error](cause); ok {
		cause = fmt.Errorf("%s %q: %w", u.Op, u.URL, u.Err)
	}
	return fmt.Errorf("%w for %q: %w", podhttp.ErrLogin, webID, cause)
}
