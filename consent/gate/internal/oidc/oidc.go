// Package oidc establishes who sent a request, from its Solid-OIDC access token
// and its DPoP proof (RFC 9449). It is the server's counterpart of package login.
// [Verifier.Authenticate] checks, in this order, that:
//
//  1. The proof is signed by the key in its header, is recent, and names this
//     method and URL (proof.go).
//  2. The token is bound to that key and has not expired (token.go).
//  3. The WebID's profile lists the token's issuer, and the issuer signed it.
//  4. The proof has not been used before.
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

// invalid returns an ErrInvalid with a reason. The requester sees the reason, so
// it must quote no document that the gate has read.
func invalid(why string) error { return fmt.Errorf("%w: %s", ErrInvalid, why) }

// A MarkUsedFunc records a proof's ID as used, until the given time at least, and
// reports whether this was its first use.
type MarkUsedFunc func(ctx context.Context, id string, until time.Time) (bool, error)

// A Verifier checks credentials. It is safe for concurrent use. Like a login,
// it keeps real time whatever clock its caller runs on.
type Verifier struct {
	client    *podhttp.Client
	directory *identity.Directory
	markUsed  MarkUsedFunc
	issuers   *flight.Cache[*keySet]              // by issuer
	tokens    *lru.Map[[sha256.Size]byte, *token] // verified tokens, by the digest of their text
}

// New returns a Verifier that reads issuers' keys through client.
func New(client *podhttp.Client, directory *identity.Directory, markUsed MarkUsedFunc) *Verifier {
	v := &Verifier{client: client.Anonymous(), directory: directory, markUsed: markUsed, tokens: lru.New[[sha256.Size]byte, *token](cachedTokens)}
	v.issuers = flight.NewCache(cachedIssuers, identity.TTL, time.Now, v.readKeys)
	return v
}

// Authenticate returns the WebID that sent a request, and marks its proof as used.
// url must be normalised. An error other than ErrInvalid and ErrReplay is an
// outage.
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
	// The proof comes first, since checking it needs no network request.
	digest := sha256.Sum256([]byte(raw))
	p, err := verifyProof(proofs[0], method, url, digest)
	if err == nil {
		err = p.checkAge(time.Now())
	}
	if err != nil {
		return "", err
	}
	t, err := v.verifyToken(ctx, raw, digest, p.thumbprint)
	if err != nil {
		return "", err
	}
	firstUse, err := v.markUsed(ctx, p.id, p.issued.Add(ProofAge))
	switch {
	case err != nil:
		return "", fmt.Errorf("oidc: the replay check: %w", err)
	case !firstUse:
		return "", ErrReplay
	}
	// While we waited, the proof may have expired and its first use been forgotten.
	if err := p.checkAge(time.Now()); err != nil {
		return "", err
	}
	return t.WebID, nil
}
