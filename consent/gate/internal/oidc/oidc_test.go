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

// A web is an issuer and a profile in memory, with a client's key.
type web struct {
	tb                   testing.TB
	issuerKey, clientKey *ecdsa.PrivateKey
	listed               string
	down                 bool
	spent                map[string]time.Time
	*oidc.Verifier
}

func newKey(tb testing.TB) *ecdsa.PrivateKey {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		tb.Fatal(err)
	}
	return key
}

func newWeb(tb testing.TB) *web {
	w := &web{tb: tb, issuerKey: newKey(tb), clientKey: newKey(tb), listed: issuer, spent: map[string]time.Time{}}
	client := podhttp.New(podhttp.Options{Transport: w})
	// This store forgets an ID at the first moment that it may.
	w.Verifier = oidc.New(client, identity.NewDirectory(client, nil), func(_ context.Context, id string, until time.Time) (bool, error) {
		fresh := time.Now().After(w.spent[id])
		w.spent[id] = until
		return fresh, nil
	})
	return w
}

func (w *web) RoundTrip(r *http.Request) (*http.Response, error) {
	reply := httptest.NewRecorder()
	switch {
	case w.down:
		reply.WriteHeader(http.StatusServiceUnavailable)
	case r.URL.Path == "/card":
		fmt.Fprintf(reply, "<#me> <http://www.w3.org/ns/solid/terms#oidcIssuer> <%s> .", w.listed)
	case r.URL.Path == "/.well-known/openid-configuration":
		fmt.Fprintf(reply, `{"issuer":"https://%s/","jwks_uri":"https://%[1]s/keys"}`, r.URL.Host)
	case r.URL.Path == "/keys":
		key, _ := jose.JSONWebKey{Key: w.issuerKey.Public()}.MarshalJSON()
		fmt.Fprintf(reply, `{"keys":[{"kty":"unknown"},%s]}`, key)
	default:
		reply.WriteHeader(http.StatusNotFound)
	}
	return reply.Result(), nil
}

func (w *web) sign(key jose.SigningKey, options *jose.SignerOptions, base, changes claims) string {
	maps.Copy(base, changes)
	maps.DeleteFunc(base, func(_ string, v any) bool { return v == nil })
	payload, _ := json.Marshal(base)
	signer, err := jose.NewSigner(key, options)
	if err != nil {
		w.tb.Fatal(err)
	}
	signed, err := signer.Sign(payload)
	if err != nil {
		w.tb.Fatal(err)
	}
	text, _ := signed.CompactSerialize()
	return text
}

func es256(key *ecdsa.PrivateKey) jose.SigningKey {
	return jose.SigningKey{Algorithm: jose.ES256, Key: key}
}

func (w *web) token(key jose.SigningKey, changes claims) string {
	thumbprint, _ := (&jose.JSONWebKey{Key: w.clientKey.Public()}).Thumbprint(crypto.SHA256)
	return w.sign(key, nil, claims{
		"webid": webID, "iss": issuer, "aud": "solid", "exp": time.Now().Add(time.Hour).Unix(),
		"cnf": claims{"jkt": base64.RawURLEncoding.EncodeToString(thumbprint)},
	}, changes)
}

func (w *web) proof(key *ecdsa.PrivateKey, typ jose.ContentType, token string, changes claims) string {
	hash := sha256.Sum256([]byte(token))
	return w.sign(es256(key), (&jose.SignerOptions{EmbedJWK: true}).WithType(typ), claims{
		"jti": rand.Text(), "htm": "GET", "htu": target, "iat": time.Now().Unix(), "ath": base64.RawURLEncoding.EncodeToString(hash[:]),
	}, changes)
}

func (w *web) headers(token string, proof claims) http.Header {
	return http.Header{"Authorization": {"DPoP " + token}, "Dpop": {w.proof(w.clientKey, "dpop+jwt", token, proof)}}
}

func (w *web) want(what string, h http.Header, want error) {
	w.tb.Helper()
	got, err := w.Authenticate(w.tb.Context(), "GET", target, h)
	if !errors.Is(err, want) || (got == webID) != (want == nil) {
		w.tb.Errorf("%s: got %q, %v, want the error %v", what, got, err, want)
	}
}

func TestEachClaimIsChecked(t *testing.T) {
	w := newWeb(t)
	in := func(d time.Duration) int64 { return time.Now().Add(d).Unix() }
	good := w.token(es256(w.issuerKey), nil)
	w.want("a sound request", w.headers(good, nil), nil)
	w.want("no ath", w.headers(good, claims{"ath": nil}), nil)
	w.want("another spelling of the URL", w.headers(good, claims{"htu": "https://POD.example:443/%64ata"}), nil)
	w.want("several audiences", w.headers(w.token(es256(w.issuerKey), claims{"aud": []string{"app", "solid"}}), nil), nil)

	for _, c := range []claims{
		{"webid": nil}, {"webid": nil, "WebID": webID}, {"webid": "https://pod.example/missing#me"}, {"webid": "https://pod.example/card#other"},
		{"iss": nil}, {"iss": "https://other.example/"}, {"aud": "app"}, {"exp": nil}, {"exp": in(-time.Hour)}, {"nbf": in(time.Hour)},
		{"cnf": nil}, {"cnf": claims{"jkt": "other"}},
	} {
		w.want(fmt.Sprint("a token with ", c), w.headers(w.token(es256(w.issuerKey), c), nil), oidc.ErrInvalid)
	}
	for _, c := range []claims{
		{"jti": nil}, {"htm": "PUT"}, {"htu": target + "/"}, {"htu": nil}, {"iat": nil}, {"iat": in(-time.Hour)}, {"iat": in(time.Hour)}, {"ath": "other"},
	} {
		w.want(fmt.Sprint("a proof with ", c), w.headers(good, c), oidc.ErrInvalid)
	}
	w.want("a token signed by the client", w.headers(w.token(es256(w.clientKey), nil), nil), oidc.ErrInvalid)
	w.want("a symmetric token", w.headers(w.token(jose.SigningKey{Algorithm: jose.HS256, Key: make([]byte, 32)}, nil), nil), oidc.ErrInvalid)
	for what, change := range map[string]func(http.Header){
		"a stolen token":  func(h http.Header) { h.Set("DPoP", w.proof(newKey(t), "dpop+jwt", good, nil)) },
		"another type":    func(h http.Header) { h.Set("DPoP", w.proof(w.clientKey, "JWT", good, nil)) },
		"a bad signature": func(h http.Header) { p := h.Get("DPoP"); h.Set("DPoP", p[:len(p)-10]+"AAAAAAAAAA") },
		"two proofs":      func(h http.Header) { h.Add("DPoP", h.Get("DPoP")) },
		"two tokens":      func(h http.Header) { h.Add("Authorization", "Bearer x") },
		"a Bearer token":  func(h http.Header) { h.Set("Authorization", "Bearer "+w.token(es256(w.issuerKey), claims{"cnf": nil})) },
	} {
		h := w.headers(good, nil)
		change(h)
		w.want(what, h, oidc.ErrInvalid)
	}
}

func TestAProofIsRefusedAgainForAsLongAsItIsAcceptable(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWeb(t)
		h := w.headers(w.token(es256(w.issuerKey), nil), claims{"iat": time.Now().Add(oidc.Skew).Unix()})
		w.want("the first use", h, nil)
		for range (oidc.Skew + oidc.ProofAge) / time.Second {
			time.Sleep(time.Second)
			w.want("a replay", h, oidc.ErrReplay)
		}
		time.Sleep(time.Nanosecond)
		w.want("a replay after the window", h, oidc.ErrInvalid)
	})
}

func TestACachedTokenFollowsTheIssuerAndTheProfile(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWeb(t)
		old := w.token(es256(w.issuerKey), nil)
		w.want("under the first key", w.headers(old, nil), nil)
		w.issuerKey = newKey(t)
		current := w.token(es256(w.issuerKey), nil)
		w.want("under a new key", w.headers(current, nil), nil)
		w.want("under the removed key", w.headers(old, nil), oidc.ErrInvalid)

		time.Sleep(identity.TTL)
		w.down = true
		if _, err := w.Authenticate(t.Context(), "GET", target, w.headers(current, nil)); err == nil || errors.Is(err, oidc.ErrInvalid) {
			t.Errorf("an outage gives %v", err)
		}
		w.down, w.listed = false, "https://other.example/"
		w.want("from an issuer no longer listed", w.headers(current, nil), oidc.ErrInvalid)

		w.listed = issuer
		time.Sleep(time.Hour)
		w.want("once it has expired", w.headers(current, nil), oidc.ErrInvalid)
	})
}

func FuzzNoOtherIssuersTokenPasses(f *testing.F) {
	w := newWeb(f)
	forged := w.token(es256(w.clientKey), nil)
	f.Add(forged, w.proof(w.clientKey, "dpop+jwt", forged, claims{"ath": nil}))
	f.Add("e30.e30.", "e30.e30.")
	f.Fuzz(func(t *testing.T, token, proof string) {
		if got, err := w.Authenticate(t.Context(), "GET", target, http.Header{"Authorization": {"DPoP " + token}, "Dpop": {proof}}); err == nil {
			t.Errorf("taken for %s", got)
		}
	})
}
