package oidc

import (
	"context"
	"crypto/sha256"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/json" // unlike encoding/json, it reads keys as the server does: exactly
	"github.com/go-jose/go-jose/v4/jwt"

	"github.com/solid-dco/dco/internal/solid/podhttp"
)

const (
	maxIssuerDocument = 64 << 10
	maxIssuerKeys     = 32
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

	signedBy *keySet
}

// A keySet is what one read of an issuer's keys found.
type keySet struct{ keys []jose.JSONWebKey }

// token checks an access token. Only the work of parsing it and checking its
// signature is cached, and only until the issuer's keys are read again.
func (v *Verifier) token(ctx context.Context, raw string, digest [sha256.Size]byte, thumbprint string) (*token, error) {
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
	profile, err := v.people.Profile(ctx, t.WebID)
	if err != nil {
		return nil, lookUpFailed("the WebID's profile", err)
	}
	if !slices.Contains(profile.Issuers, t.Issuer) {
		return nil, invalid("the WebID's profile does not list the token's issuer")
	}

	asked := v.issuers.Mark()
	set, err := v.issuers.Get(ctx, t.Issuer)
	if err == nil && set == t.signedBy {
		return t, nil
	}
	signed := err == nil && set.signed(raw)
	if err == nil && !signed { // the issuer may have a new key
		set, _, err = v.issuers.GetSince(ctx, t.Issuer, asked)
		signed = err == nil && set.signed(raw)
	}
	switch {
	case err != nil:
		return nil, lookUpFailed("the issuer's keys", err)
	case !signed:
		return nil, invalid("the token is not signed by its issuer")
	}
	checked := *t
	checked.signedBy = set
	v.tokens.Put(digest, &checked, len(raw)+set.size())
	return t, nil
}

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

// size estimates the memory that a token keeps alive by naming the set.
func (s *keySet) size() int { return 512 * len(s.keys) }

func (s *keySet) signed(raw string) bool {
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

// lookUpFailed tells an outage from an answer. A 401 to an anonymous read is an answer.
func lookUpFailed(what string, err error) error {
	if podhttp.Temporary(err) && podhttp.Status(err) != http.StatusUnauthorized {
		return fmt.Errorf("oidc: reading %s: %w", what, err)
	}
	return invalid(what + " cannot be read in public at an allowed address")
}

func (v *Verifier) readKeys(ctx context.Context, issuer string) (*keySet, error) {
	issuer = strings.TrimSuffix(issuer, "/")
	var configuration struct {
		Issuer string `json:"issuer"`
		Keys   string `json:"jwks_uri"`
	}
	if err := readJSON(ctx, v.client, issuer+"/.well-known/openid-configuration", &configuration); err != nil {
		return nil, err
	}
	if strings.TrimSuffix(configuration.Issuer, "/") != issuer {
		return nil, fmt.Errorf("the OpenID configuration of %q is for another issuer", issuer)
	}
	var list struct {
		Keys []json.RawMessage `json:"keys"`
	}
	if err := readJSON(ctx, v.client, configuration.Keys, &list); err != nil {
		return nil, err
	}
	set := new(keySet)
	for _, text := range list.Keys[:min(len(list.Keys), maxIssuerKeys)] {
		// One key of a kind that we do not know must not spoil the others.
		var key jose.JSONWebKey
		if key.UnmarshalJSON(text) == nil && key.Use != "enc" && usable(&key) {
			set.keys = append(set.keys, jose.JSONWebKey{Key: key.Key, KeyID: key.KeyID})
		}
	}
	return set, nil
}

func readJSON[T any](ctx context.Context, c *podhttp.Client, url string, into *T) error {
	doc, err := c.Fetch(ctx, url, podhttp.Read{Accept: "application/json, application/jwk-set+json", Limit: maxIssuerDocument})
	if err != nil {
		return err
	}
	return json.Unmarshal(doc.Body, into)
}
