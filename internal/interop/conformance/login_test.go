package conformance

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"encoding/json"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4"
)

type claims struct {
	Method    string `json:"htm"`
	URL       string `json:"htu"`
	ID        string `json:"jti"`
	Issued    int64  `json:"iat"`
	TokenHash string `json:"ath,omitempty"`
}

// A prover makes DPoP proofs with one key.
type prover struct{ key *ecdsa.PrivateKey }

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func newProver() prover {
	return prover{must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))}
}

func (p prover) proof(method, url string, edits ...func(*claims)) string {
	c := claims{Method: method, URL: url, ID: rand.Text(), Issued: time.Now().Unix()}
	for _, edit := range edits {
		edit(&c)
	}
	options := &jose.SignerOptions{EmbedJWK: true}
	signer := must(jose.NewSigner(jose.SigningKey{Algorithm: jose.ES256, Key: p.key}, options.WithType("dpop+jwt")))
	return must(must(signer.Sign(must(json.Marshal(c)))).CompactSerialize())
}

// boundToken logs the owner in with DPoP.
func (s *scene) boundToken(p prover) string {
	got := s.owner.requestToken(s.server, "DPoP", p.proof("POST", s.server+".oidc/token")).is(200).fields()
	equal(s, "token_type", got["token_type"], "DPoP")
	equal(s, "expires_in", got["expires_in"], "600")
	equal(s, "refresh_token", got["refresh_token"], "")
	return got["access_token"]
}

func TestTokenIsASignedJWT(t *testing.T) {
	each(t, func(s *scene) {
		config := s.anonymous.get(s.server + ".well-known/openid-configuration").is(200).fields()
		equal(s, "issuer", config["issuer"], s.server)
		equal(s, "token_endpoint", config["token_endpoint"], s.server+".oidc/token")
		var keys jose.JSONWebKeySet
		if err := json.Unmarshal([]byte(s.anonymous.get(config["jwks_uri"]).is(200).body), &keys); err != nil {
			s.Fatal(err)
		}
		p := newProver()
		token := must(jose.ParseSignedCompact(s.boundToken(p), []jose.SignatureAlgorithm{jose.ES256}))
		equal(s, "typ", token.Signatures[0].Protected.ExtraHeaders[jose.HeaderType], "at+jwt")
		got := fields(s.T, must(token.Verify(keys)))
		jwk := jose.JSONWebKey{Key: p.key.Public()}
		for name, want := range map[string]string{
			"webid": s.owner.WebID, "sub": s.owner.ClientID, "client_id": s.owner.ClientID, "iss": s.server, "aud": "solid",
			"cnf.jkt": base64.RawURLEncoding.EncodeToString(must(jwk.Thumbprint(crypto.SHA256))),
			"exp":     strconv.Itoa(must(strconv.Atoi(got["iat"])) + 600),
		} {
			equal(s, name, got[name], want)
		}
	})
}

func TestTokenEndpointRefusals(t *testing.T) {
	each(t, func(s *scene) {
		wrong := s.owner
		wrong.ClientSecret = "mistyped"
		equal(s, "error", wrong.requestToken(s.server).is(401).fields()["error"], "invalid_client")
		proof := newProver().proof("POST", s.server+"elsewhere")
		equal(s, "error", s.owner.requestToken(s.server, "DPoP", proof).is(400).fields()["error"], "invalid_dpop_proof")
	})
}

func TestProofChecks(t *testing.T) {
	each(t, func(s *scene) {
		p := newProver()
		token := s.boundToken(p)
		get := func(url, proof string) *reply {
			return s.anonymous.get(url, "Authorization", "DPoP "+token, "DPoP", proof)
		}
		at := func(seconds int64) func(*claims) { return func(c *claims) { c.Issued += seconds } }
		hashOf := func(token string) func(*claims) {
			sum := sha256.Sum256([]byte(token))
			return func(c *claims) { c.TokenHash = base64.RawURLEncoding.EncodeToString(sum[:]) }
		}
		once := p.proof("GET", s.dir)
		get(s.dir, once).is(200)
		get(s.dir, once).is(401).has("WWW-Authenticate", `Bearer scope="openid webid"`)
		get(s.dir, p.proof("GET", s.dir, at(-200))).is(200)
		get(s.dir, p.proof("GET", s.dir, at(-250))).is(401)
		get(s.dir, p.proof("GET", s.dir, at(110))).is(200)
		get(s.dir, p.proof("GET", s.dir, at(160))).is(401)
		get(s.dir, p.proof("GET", s.dir, hashOf(token))).is(200)
		get(s.dir, p.proof("GET", s.dir, hashOf("another"))).is(401)
		get(s.dir, p.proof("HEAD", s.dir)).is(401)
		get(s.dir, p.proof("GET", s.owner.Storage)).is(401)
		get(s.dir, newProver().proof("GET", s.dir)).is(401)
		get(s.dir, "").is(401)
		get(s.owner.Storage, "not a proof").is(200)

		get(s.dir+"a:b?q", p.proof("GET", s.dir+"a%3Ab")).is(404)
		get(s.dir+"a:b", p.proof("GET", s.dir+"a:b")).is(401)
		get(s.dir+"?q", p.proof("GET", s.dir+"?q")).is(401)

		s.anonymous.get(s.dir, "Authorization", "Bearer "+token).is(401)
		s.anonymous.get(s.dir, "Authorization", "DPoP "+s.owner.token, "DPoP", p.proof("GET", s.dir)).is(401)
		s.anonymous.get(s.dir, "Authorization", "Bearer "+s.owner.token[:len(s.owner.token)-8]+"AAAAAAAA").is(401)
	})
}

func TestProxyHeaders(t *testing.T) {
	each(t, func(s *scene) {
		public := strings.TrimSuffix(strings.TrimPrefix(s.server, "http://"), "/")
		const backEnd = "localhost:1" // only ever a header's value
		p := newProver()
		for _, c := range []struct {
			header          []string
			resource, token int
		}{
			{[]string{"Host", public}, 200, 200},
			{[]string{"Host", backEnd, "X-Forwarded-Host", public, "X-Forwarded-Proto", "http"}, 200, 200},
			{[]string{"Host", backEnd, "Forwarded", "host=" + public + ";proto=http"}, 200, 400},
			{[]string{"Host", backEnd, "Forwarded", `host="` + public + `";proto=http`}, 500, 500},
			{[]string{"Host", backEnd}, 500, 500},
			{[]string{"Host", backEnd, "X-Forwarded-Host", public, "Forwarded", "for=127.0.0.1"}, 500, 500},
			{[]string{"X-Forwarded-Proto", "https"}, 500, 500},
		} {
			name := strings.Join(c.header, " ")
			equal(s, "resource with "+name, s.owner.get(s.dir, c.header...).status, c.resource)
			header := append(c.header, "DPoP", p.proof("POST", s.server+".oidc/token"))
			equal(s, "token with "+name, s.owner.requestToken(s.server, header...).status, c.token)
		}
	})
}
