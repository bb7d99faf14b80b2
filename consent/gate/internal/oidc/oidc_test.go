package oidc_test

import (
	"context"
	"crypto"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"net/http/httptest"
	"testing"
	"testing/synctest"
	"time"

	"github.com/go-jose/go-jose/v4"

	"github.com/solid-dco/dco/consent/gate/internal/oidc"
	"github.com/solid-dco/dco/internal/solid/identity"
	"github.com/solid-dco/dco/internal/solid/podhttp"
)

const (
	issuer = "https://issuer.example/"
	webID  = "https://pod.example/card#me"
	target = "https://pod.example/data"
)

type claims = map[string]any

// An env is a Verifier, the issuer and profile that it reads from memory, and a
// client's key.
type env struct {
	tb                   testing.TB
	issuerKey, clientKey *ecdsa.PrivateKey
	listedIssuer         string // the issuer that the profile lists
	down                 bool   // every request gets a 503
	usedUntil            map[string]time.Time
	*oidc.Verifier
}

func newKey(tb testing.TB) *ecdsa.PrivateKey {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		tb.Fatal(err)
	}
	return key
}

func newEnv(tb testing.TB) *env {
	e := &env{tb: tb, issuerKey: newKey(tb), clientKey: newKey(tb), listedIssuer: issuer, usedUntil: map[string]time.Time{}}
	client := podhttp.New(podhttp.Options{Transport: e})
	// This store forgets an ID at the first moment that it may.
	e.Verifier = oidc.New(client, identity.NewDirectory(client, nil), func(_ context.Context, id string, until time.Time) (bool, error) {
		firstUse := time.Now().After(e.usedUntil[id])
		e.usedUntil[id] = until
		return firstUse, nil
	})
	return e
}

func (e *env) RoundTrip(r *http.Request) (*http.Response, error) {
	reply := httptest.NewRecorder()
	switch {
	case e.down:
		reply.WriteHeader(http.StatusServiceUnavailable)
	case r.URL.Path == "/card":
		fmt.Fprintf(reply, "<#me> <http://www.w3.org/ns/solid/terms#oidcIssuer> <%s> .", e.listedIssuer)
	case r.URL.Path == "/.well-known/openid-configuration":
		fmt.Fprintf(reply, `{"issuer":"https://%s/","jwks_uri":"https://%[1]s/keys"}`, r.URL.Host)
	case r.URL.Path == "/keys":
		key, _ := jose.JSONWebKey{Key: e.issuerKey.Public()}.MarshalJSON()
		fmt.Fprintf(reply, `{"keys":[{"kty":"unknown"},%s]}`, key)
	default:
		reply.WriteHeader(http.StatusNotFound)
	}
	return reply.Result(), nil
}

// sign returns a JWT of the base claims with changes applied. A nil value removes
// a claim.
func (e *env) sign(key jose.SigningKey, options *jose.SignerOptions, base, changes claims) string {
	maps.Copy(base, changes)
	maps.DeleteFunc(base, func(_ string, v any) bool { return v == nil })
	payload, _ := json.Marshal(base)
	signer, err := jose.NewSigner(key, options)
	if err != nil {
		e.tb.Fatal(err)
	}
	signed, err := signer.Sign(payload)
	if err != nil {
		e.tb.Fatal(err)
	}
	text, _ := signed.CompactSerialize()
	return text
}

func es256(key *ecdsa.PrivateKey) jose.SigningKey {
	return jose.SigningKey{Algorithm: jose.ES256, Key: key}
}

func (e *env) token(key jose.SigningKey, changes claims) string {
	thumbprint, _ := (&jose.JSONWebKey{Key: e.clientKey.Public()}).Thumbprint(crypto.SHA256)
	return e.sign(key, nil, claims{
		"webid": webID, "iss": issuer, "aud": "solid", "exp": time.Now().Add(time.Hour).Unix(),
		"cnf": claims{"jkt": base64.RawURLEncoding.EncodeToString(thumbprint)},
	}, changes)
}

func (e *env) proof(key *ecdsa.PrivateKey, typ jose.ContentType, token string, changes claims) string {
	hash := sha256.Sum256([]byte(token))
	return e.sign(es256(key), (&jose.SignerOptions{EmbedJWK: true}).WithType(typ), claims{
		"jti": rand.Text(), "htm": "GET", "htu": target, "iat": time.Now().Unix(), "ath": base64.RawURLEncoding.EncodeToString(hash[:]),
	}, changes)
}

func (e *env) headers(token string, proof claims) http.Header {
	return http.Header{"Authorization": {"DPoP " + token}, "Dpop": {e.proof(e.clientKey, "dpop+jwt", token, proof)}}
}

// wantResult checks that Authenticate gives the error want, or webID if want is
// nil.
func (e *env) wantResult(what string, h http.Header, want error) {
	e.tb.Helper()
	got, err := e.Authenticate(e.tb.Context(), "GET", target, h)
	if !errors.Is(err, want) || (got == webID) != (want == nil) {
		e.tb.Errorf("%s: got %q, %v, want the error %v", what, got, err, want)
	}
}

func TestEachClaimIsChecked(t *testing.T) {
	e := newEnv(t)
	in := func(d time.Duration) int64 { return time.Now().Add(d).Unix() }
	good := e.token(es256(e.issuerKey), nil)
	e.wantResult("a sound request", e.headers(good, nil), nil)
	e.wantResult("no ath", e.headers(good, claims{"ath": nil}), nil)
	e.wantResult("another spelling of the URL", e.headers(good, claims{"htu": "https://POD.example:443/%64ata"}), nil)
	e.wantResult("several audiences", e.headers(e.token(es256(e.issuerKey), claims{"aud": []string{"app", "solid"}}), nil), nil)

	for _, c := range []claims{
		{"webid": nil}, {"webid": nil, "WebID": webID}, {"webid": "https://pod.example/missing#me"}, {"webid": "https://pod.example/card#other"},
		{"iss": nil}, {"iss": "https://other.example/"}, {"aud": "app"}, {"exp": nil}, {"exp": in(-time.Hour)}, {"nbf": in(time.Hour)},
		{"cnf": nil}, {"cnf": claims{"jkt": "other"}},
	} {
		e.wantResult(fmt.Sprint("a token with ", c), e.headers(e.token(es256(e.issuerKey), c), nil), oidc.ErrInvalid)
	}
	for _, c := range []claims{
		{"jti": nil}, {"htm": "PUT"}, {"htu": target + "/"}, {"htu": nil}, {"iat": nil}, {"iat": in(-time.Hour)}, {"iat": in(time.Hour)}, {"ath": "other"},
	} {
		e.wantResult(fmt.Sprint("a proof with ", c), e.headers(good, c), oidc.ErrInvalid)
	}
	e.wantResult("a token signed by the client", e.headers(e.token(es256(e.clientKey), nil), nil), oidc.ErrInvalid)
	e.wantResult("a symmetric token", e.headers(e.token(jose.SigningKey{Algorithm: jose.HS256, Key: make([]byte, 32)}, nil), nil), oidc.ErrInvalid)
	for what, change := range map[string]func(http.Header){
		"a stolen token":  func(h http.Header) { h.Set("DPoP", e.proof(newKey(t), "dpop+jwt", good, nil)) },
		"another type":    func(h http.Header) { h.Set("DPoP", e.proof(e.clientKey, "JWT", good, nil)) },
		"a bad signature": func(h http.Header) { p := h.Get("DPoP"); h.Set("DPoP", p[:len(p)-10]+"AAAAAAAAAA") },
		"two proofs":      func(h http.Header) { h.Add("DPoP", h.Get("DPoP")) },
		"two tokens":      func(h http.Header) { h.Add("Authorization", "Bearer x") },
		"a Bearer token":  func(h http.Header) { h.Set("Authorization", "Bearer "+e.token(es256(e.issuerKey), claims{"cnf": nil})) },
	} {
		h := e.headers(good, nil)
		change(h)
		e.wantResult(what, h, oidc.ErrInvalid)
	}
}

func TestAProofIsRefusedAgainForAsLongAsItIsAcceptable(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		e := newEnv(t)
		h := e.headers(e.token(es256(e.issuerKey), nil), claims{"iat": time.Now().Add(oidc.Skew).Unix()})
		e.wantResult("the first use", h, nil)
		for range (oidc.Skew + oidc.ProofAge) / time.Second {
			time.Sleep(time.Second)
			e.wantResult("a replay", h, oidc.ErrReplay)
		}
		time.Sleep(time.Nanosecond)
		e.wantResult("a replay after the window", h, oidc.ErrInvalid)
	})
}

func TestACachedTokenFollowsTheIssuerAndTheProfile(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		e := newEnv(t)
		old := e.token(es256(e.issuerKey), nil)
		e.wantResult("under the first key", e.headers(old, nil), nil)
		e.issuerKey = newKey(t)
		current := e.token(es256(e.issuerKey), nil)
		e.wantResult("under a new key", e.headers(current, nil), nil)
		e.wantResult("under the removed key", e.headers(old, nil), oidc.ErrInvalid)

		time.Sleep(identity.TTL)
		e.down = true
		if _, err := e.Authenticate(t.Context(), "GET", target, e.headers(current, nil)); err == nil || errors.Is(err, oidc.ErrInvalid) {
			t.Errorf("an outage gives %v", err)
		}
		e.down, e.listedIssuer = false, "https://other.example/"
		e.wantResult("from an issuer no longer listed", e.headers(current, nil), oidc.ErrInvalid)

		e.listedIssuer = issuer
		time.Sleep(time.Hour)
		e.wantResult("once it has expired", e.headers(current, nil), oidc.ErrInvalid)
	})
}

func FuzzNoOtherIssuersTokenPasses(f *testing.F) {
	e := newEnv(f)
	forged := e.token(es256(e.clientKey), nil)
	f.Add(forged, e.proof(e.clientKey, "dpop+jwt", forged, claims{"ath": nil}))
	f.Add("e30.e30.", "e30.e30.")
	f.Fuzz(func(t *testing.T, token, proof string) {
		if got, err := e.Authenticate(t.Context(), "GET", target, http.Header{"Authorization": {"DPoP " + token}, "Dpop": {proof}}); err == nil {
			t.Errorf("taken for %s", got)
		}
	})
}
