// Package oidc establishes who sent a request, from its Solid-OIDC access token
// and its DPoP proof (RFC 9449). It is the server's counterpart of package login.
package oidc

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"time"

	"github.com/go-jose/go-jose/v4"

	"github.com/solid-dco/dco/internal/async/flight"
	"github.com/solid-dco/dco/internal/async/lru"
	"github.com/solid-dco/dco/internal/solid/identity"
	"github.com/solid-dco/dco/internal/solid/podhttp"
)

const (
	// ProofAge is how long after it was made a proof is accepted.
	ProofAge = 2 * time.Minute
	// Skew is how far another clock may be from ours.
	Skew = time.Minute

	maxJWT        = 16 << 10
	cachedTokens  = 16 << 20 // bytes
	cachedSigners = 4 << 20  // bytes
	cachedIssuers = 1024
)

var (
	// ErrInvalid means that a request's credentials are missing or prove nothing.
	ErrInvalid = errors.New("the requester is not authenticated")
	// ErrReplay means that a proof was used before.
	ErrReplay = errors.New("the DPoP proof was used before")

	algorithms = []jose.SignatureAlgorithm{
		jose.ES256, jose.ES384, jose.ES512, jose.PS256, jose.PS384, jose.PS512, jose.RS256, jose.RS384, jose.RS512, jose.EdDSA,
	}
)

// invalid makes an ErrInvalid. The requester sees it, so it quotes no document.
func invalid(why string) error { return fmt.Errorf("%w: %s", ErrInvalid, why) }

// A Spend function records a proof's ID until the given time at least, and
// reports whether it was new.
type Spend func(ctx context.Context, id string, until time.Time) (bool, error)

// A Verifier checks credentials. It is safe for concurrent use. Like a login,
// it keeps real time whatever clock its caller runs on.
type Verifier struct {
	client  *podhttp.Client
	people  *identity.Directory
	spend   Spend
	issuers *flight.Cache[*keySet]
	tokens  *lru.Map[[sha256.Size]byte, *token]
	signers *lru.Map[string, *signer] // by a proof's encoded header
}

// New returns a Verifier that reads issuers' keys through client.
func New(client *podhttp.Client, people *identity.Directory, spend Spend) *Verifier {
	v := &Verifier{client: client.Anonymous(), people: people, spend: spend, tokens: lru.New[[sha256.Size]byte, *token](cachedTokens)}
	v.signers = lru.New[string, *signer](cachedSigners)
	v.issuers = flight.NewCache(cachedIssuers, identity.TTL, time.Now, v.readKeys)
	return v
}

// Authenticate returns the WebID that sent a request for a normal URL, and uses
// its proof up. An error other than ErrInvalid and ErrReplay is an outage.
//
// A Bearer token is refused, since whoever has seen one can replay it.
func (v *Verifier) Authenticate(ctx context.Context, method, url string, h http.Header) (string, error) {
	authorization, proofs := h["Authorization"], h["Dpop"]
	if len(authorization) == 0 {
		return "", invalid("the request has no credentials")
	}
	scheme, raw, _ := strings.Cut(authorization[0], " ")
	switch {
	case !strings.EqualFold(scheme, "DPoP"):
		return "", invalid("only DPoP-bound tokens are accepted")
	case len(authorization) != 1 || len(proofs) != 1:
		return "", invalid("the request needs exactly one Authorization header and one DPoP header")
	case len(raw) > maxJWT || len(proofs[0]) > maxJWT:
		return "", invalid("the token or the proof is too long")
	}
	// The proof comes first, since checking it takes no request.
	digest := sha256.Sum256([]byte(raw))
	p, err := v.parseProof(proofs[0], method, url, digest)
	if err == nil {
		err = p.current(time.Now())
	}
	if err != nil {
		return "", err
	}
	t, err := v.token(ctx, raw, digest, p.thumbprint)
	if err != nil {
		return "", err
	}
	fresh, err := v.spend(ctx, p.id, p.issued.Add(ProofAge))
	switch {
	case err != nil:
		return "", fmt.Errorf("oidc: the replay check: %w", err)
	case !fresh:
		return "", ErrReplay
	}
	// While we waited, the proof may have expired and its first use been forgotten.
	if err := p.current(time.Now()); err != nil {
		return "", err
	}
	return t.WebID, nil
}
