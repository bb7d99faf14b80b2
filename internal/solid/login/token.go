package login

import (
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/base64"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"sync/atomic"
	"time"

	"github.com/solid-dco/dco/internal/async/flight"
)

const (
	maxReply = 64 << 10
	// A token is renewed this long before it expires, or halfway if that is later.
	renewAhead      = 30 * time.Second
	defaultLifetime = 5 * time.Minute
	maxLifetime     = 24 * time.Hour
)

// token is an access token, and the key that it is bound to.
type token struct {
	value   string
	key     *Key
	hash    string // for the ath claim of a proof
	renewAt time.Time

	// These come from the token's claims, and are zero if it has none.
	webID, issuer string
	issuerSkew    time.Duration // how far the issuer's clock is ahead of ours
}

// newToken describes a token that was valid for lifetime at the time requestedAt.
func newToken(value string, key *Key, requestedAt time.Time, lifetime time.Duration) *token {
	sum := sha256.Sum256([]byte(value))
	claims := readClaims(value)
	tok := &token{
		value: value, key: key, webID: claims.WebID, issuer: claims.Issuer,
		hash: base64.RawURLEncoding.EncodeToString(sum[:]),
		// Round(0) selects the wall clock, which keeps running while the machine sleeps.
		renewAt: requestedAt.Round(0).Add(max(lifetime-renewAhead, lifetime/2)),
	}
	if claims.IssuedAt != nil {
		tok.issuerSkew = claims.IssuedAt.Time().Sub(requestedAt)
	}
	return tok
}

// A fetchFunc gets a token. refused is the last one that a server refused, or "".
type fetchFunc func(ctx context.Context, refused string) (*token, error)

// tokenSource holds the current token. Concurrent callers that need a new one
// share one call to fetch.
type tokenSource struct {
	base  http.RoundTripper
	webID string
	fetch fetchFunc

	current, refused atomic.Pointer[token]
	renewal          flight.Group[*token]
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
		tok, err := ts.fetch(ctx, cmp.Or(ts.refused.Load(), &token{}).value)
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

// drop forgets tok, which a server refused, unless it has been replaced already.
func (ts *tokenSource) drop(tok *token) {
	if tok != nil && ts.current.Load() == tok {
		ts.refused.Store(tok)
		ts.current.CompareAndSwap(tok, nil)
	}
}

// IsUsableToken reports whether token can be sent in a header.
func IsUsableToken(token string) bool {
	return token != "" && !strings.ContainsFunc(token, func(r rune) bool { return r <= ' ' || r > '~' })
}

// A Token is an access token from a login that another package keeps.
type Token struct {
	Value    string
	Key      *Key // that it is bound to
	WebID    string
	Lifetime time.Duration // how much longer it is valid
}

// WithTokens returns a login that calls next whenever it needs a token. refused is the
// last token that a server refused, or "". An error from next matches with errors.Is
// in the error of the request.
func WithTokens(next func(ctx context.Context, refused string) (Token, error)) func(webID string, base http.RoundTripper) http.RoundTripper {
	return func(webID string, base http.RoundTripper) http.RoundTripper {
		return newTransport(webID, cmp.Or(base, http.DefaultTransport), func(ctx context.Context, refused string) (*token, error) {
			t, err := next(ctx, refused)
			if err != nil {
				return nil, matchOnlyError{err}
			}
			if !SameWebID(t.WebID, webID) {
				return nil, fmt.Errorf("the login is that of %.200q", t.WebID)
			}
			tok := newToken(t.Value, t.Key, time.Now(), t.Lifetime)
			tok.issuerSkew = 0 // it may have been issued long ago
			return tok, nil
		})
	}
}

// matchOnlyError shows its cause to errors.Is but not to errors.As, so that the
// issuer's status is not taken for a resource's.
type matchOnlyError struct{ error }

func (e matchOnlyError) Is(target error) bool { return errors.Is(e.error, target) }
