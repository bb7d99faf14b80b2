package browserlogin

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/http/httptrace"
	"strings"
	"sync/atomic"

	"golang.org/x/oauth2"

	"github.com/solid-dco/dco/internal/solid/login"
	"github.com/solid-dco/dco/internal/solid/podhttp"
)

func (c *Client) oauth2Config(issuer login.IssuerConfig, id, secret string) *oauth2.Config {
	// Left to guess the style, oauth2 would send a refused request a second time.
	style := oauth2.AuthStyleInHeader
	if secret == "" {
		style = oauth2.AuthStyleInParams
	}
	return &oauth2.Config{
		ClientID: id, ClientSecret: secret, RedirectURL: c.redirectURL, Scopes: strings.Fields(scope),
		Endpoint: oauth2.Endpoint{AuthURL: issuer.AuthorizationEndpoint, TokenURL: issuer.TokenEndpoint, AuthStyle: style},
	}
}

// A tokenError is a failed token request. It quotes none of the reply, which may hold
// a token.
type tokenError struct {
	error
	code   string // the OAuth error code, or ""
	unused bool   // the provider certainly did not act on the request
}

func (e *tokenError) Unwrap() error { return e.error }

// requestToken calls send, which makes one request with oauth2, and has a proof by key
// added to that request. It calls send again only if the provider asks for a nonce.
func (c *Client) requestToken(ctx context.Context, key *login.Key, send func(context.Context) (*oauth2.Token, error)) (*oauth2.Token, error) {
	prover := &provingTransport{key: key}
	ctx = context.WithValue(ctx, oauth2.HTTPClient, c.forSecrets(func(next http.RoundTripper) http.RoundTripper {
		prover.next = next
		return prover
	}))
	token, err := send(ctx)
	if refusal, ok := errors.AsType[*oauth2.RetrieveError](err); ok && refusal.ErrorCode == login.CodeUseNonce && refusal.Response.StatusCode/100 == 4 {
		prover.nonce = login.NonceOf(refusal.Response)
		token, err = send(ctx)
	}

	refusal, refused := errors.AsType[*oauth2.RetrieveError](err)
	switch {
	case refused:
		code, err := login.Refusal(refusal.Response, refusal.Body)
		return nil, &tokenError{err, code, refusal.Response.StatusCode/100 == 4}
	case prover.failure != nil:
		return nil, prover.failure
	case err != nil || !login.IsUsableToken(token.AccessToken):
		return nil, errors.New("the provider's reply holds no usable token")
	// Every Pod that we call sees the token, and could use one that is not bound to our
	// key. Node Solid Server binds it, but calls it Bearer.
	case !strings.EqualFold(token.TokenType, "DPoP") && !key.Binds(token.AccessToken):
		return nil, errors.New("the provider gave a token that is not bound by DPoP")
	}
	return token, nil
}

// provingTransport adds a DPoP proof to a token request. It serves one at a time.
type provingTransport struct {
	next    http.RoundTripper
	key     *login.Key
	nonce   string
	failure *tokenError // set if a request got no reply
}

func (t *provingTransport) RoundTrip(req *http.Request) (*http.Response, error) {
	var connecting, connected atomic.Bool
	req = req.Clone(httptrace.WithClientTrace(req.Context(), &httptrace.ClientTrace{
		GetConn: func(string) { connecting.Store(true) },
		GotConn: func(httptrace.GotConnInfo) { connected.Store(true) },
	}))
	if err := errors.Join(t.key.Prove(req, t.nonce), req.Context().Err()); err != nil {
		req.Body.Close()
		t.failure = &tokenError{error: err, unused: true}
		return nil, err
	}
	resp, err := t.next.RoundTrip(req)
	if err != nil {
		// Only net/http's transport is traced, so the type of the error counts too.
		op, _ := errors.AsType[*net.OpError](err)
		neverSent := !connected.Load() && (connecting.Load() || errors.Is(err, podhttp.ErrAddress) || op != nil && op.Op == "dial")
		t.failure = &tokenError{error: fmt.Errorf("asking for a token: %w", err), unused: neverSent}
	}
	return resp, err
}
