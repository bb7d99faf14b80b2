package oidc

import (
	"context"
	"crypto/sha256"
	"fmt"
	"slices"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/json" // unlike encoding/json, it is case-sensitive and refuses a repeated key
	"github.com/go-jose/go-jose/v4/jwt"

	"github.com/solid-dco/dco/internal/solid/login"
	"github.com/solid-dco/dco/internal/solid/podhttp"
)

const (
	maxKeySetSize = 64 << 10
	maxIssuerKeys = 32
)

// A token is an access token's claims. One in the cache is immutable.
type token struct {
	WebID        string           `json:"webid"`
	Issuer       string           `json:"iss"`
	Audience     jwt.Audience     `json:"aud"`
	Expiry       *jwt.NumericDate `json:"exp"`
	NotBefore    *jwt.NumericDate `json:"nbf"`
	Confirmation struct {
		Thumbprint string `json:"jkt"`
	} `json:"cnf"`

	signedBy *keySet // the keys that its signature was verified with
}

// A keySet is an issuer's signing keys, as read at one time. Each read makes a new
// keySet, so comparing pointers tells whether the keys were read again.
type keySet struct{ keys []jose.JSONWebKey }

// verifyToken checks an access token, which must be bound to the key with the
// given thumbprint. Only the work of parsing it and checking its signature is
// cached, and the signature is checked again whenever the issuer's keys are read
// again.
func (v *Verifier) verifyToken(ctx context.Context, raw string, digest [sha256.Size]byte, thumbprint string) (*token, error) {
	t, cached := v.tokens.Get(digest)
	var err error
	if !cached {
		if t, err = parseToken(raw); err != nil {
			return nil, err
		}
	}
	switch now := time.Now(); {
	case t.Confirmation.Thumbprint != thumbprint:
		return nil, invalid("the token is not bound to the proof's key")
	case now.Add(-Skew).After(t.Expiry.Time()):
		return nil, invalid("the token has expired")
	case now.Add(Skew).Before(t.NotBefore.Time()):
		return nil, invalid("the token is not valid yet")
	}
	profile, err := v.directory.Profile(ctx, t.WebID)
	if err != nil {
		return nil, lookupError("the WebID's profile", err)
	}
	if !slices.Contains(profile.Issuers, t.Issuer) {
		return nil, invalid("the WebID's profile does not list the token's issuer")
	}

	beforeGet := v.issuers.Mark()
	set, err := v.issuers.Get(ctx, t.Issuer)
	if err == nil && set == t.signedBy {
		return t, nil
	}
	signed := err == nil && set.verifies(raw)
	if err == nil && !signed { // the issuer may have a new key
		set, _, err = v.issuers.GetSince(ctx, t.Issuer, beforeGet)
		signed = err == nil && set.verifies(raw)
	}
	switch {
	case err != nil:
		return nil, lookupError("the issuer's keys", err)
	case !signed:
		return nil, invalid("the token is not signed by its issuer")
	}
	checked := *t
	checked.signedBy = set
	v.tokens.Put(digest, &checked, len(raw)+set.size())
	return t, nil
}

// parseToken returns a token's claims without verifying its signature.
func parseToken(raw string) (*token, error) {
	signed, err := jose.ParseSignedCompact(raw, algorithms)
	if err != nil {
		return nil, invalid("the token is not a JWT signed with an asymmetric algorithm")
	}
	t := new(token)
	if json.Unmarshal(signed.UnsafePayloadWithoutVerification(), t) != nil ||
		t.WebID == "" || t.Issuer == "" || t.Expiry == nil || !t.Audience.Contains("solid") {
		return nil, invalid(`the token needs webid, iss, exp and the audience "solid"`)
	}
	return t, nil
}

// size estimates the bytes that a cached token keeps alive by pointing to s.
func (s *keySet) size() int { return 512 * len(s.keys) }

// verifies reports whether one of the keys signed the JWT raw. If the JWT names a
// key ID, only keys with that ID are tried.
func (s *keySet) verifies(raw string) bool {
	jws, err := jose.ParseSignedCompact(raw, algorithms)
	if err != nil {
		return false
	}
	id := jws.Signatures[0].Protected.KeyID
	return slices.ContainsFunc(s.keys, func(key jose.JSONWebKey) bool {
		if id != "" && key.KeyID != id {
			return false
		}
		_, err := jws.Verify(key)
		return err == nil
	})
}

// lookupError describes a failed anonymous read of a profile or of keys. An outage
// stays an outage, and a definite answer becomes ErrInvalid.
func lookupError(what string, err error) error {
	if podhttp.TemporaryForPublic(err) {
		return fmt.Errorf("oidc: reading %s: %w", what, err)
	}
	return invalid(what + " cannot be read in public at an allowed address")
}

// readKeys fetches an issuer's signing keys. It looks at the first maxIssuerKeys.
func (v *Verifier) readKeys(ctx context.Context, issuer string) (*keySet, error) {
	config, err := login.DiscoverIssuer(ctx, v.client, issuer)
	if err != nil {
		return nil, err
	}
	doc, err := v.client.Fetch(ctx, config.KeysURL, podhttp.Read{Accept: "application/json, application/jwk-set+json", Limit: maxKeySetSize})
	if err != nil {
		return nil, err
	}
	var list struct {
		Keys []json.RawMessage `json:"keys"`
	}
	if err := json.Unmarshal(doc.Body, &list); err != nil {
		return nil, err
	}
	set := new(keySet)
	for _, text := range list.Keys[:min(len(list.Keys), maxIssuerKeys)] {
		// Keys are parsed one by one, so that one of an unknown kind is just skipped.
		var key jose.JSONWebKey
		if key.UnmarshalJSON(text) == nil && key.Use != "enc" && isAcceptableKey(&key) {
			set.keys = append(set.keys, jose.JSONWebKey{Key: key.Key, KeyID: key.KeyID})
		}
	}
	return set, nil
}
