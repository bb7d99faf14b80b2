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

type dpopClaims struct {
	Method    string `json:"htm"`
	URL       string `json:"htu"`
	ID        string `json:"jti"`
	Issued    int64  `json:"iat"`
	TokenHash string `json:"ath,omitempty"`
}

// A dpopSigner makes DPoP proofs with one key.
type dpopSigner struct{ key *ecdsa.PrivateKey }

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func newDPoPSigner() dpopSigner {
	return dpopSigner{must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))}
}

// proof signs a DPoP proof for a request, after applying edits to its claims.
func (p dpopSigner) proof(method, url string, edits ...func(*dpopClaims)) string {
	c := dpopClaims{Method: method, URL: url, ID: rand.Text(), Issued: time.Now().Unix()}
	for _, edit := range edits {
		edit(&c)
	}
	options := &jose.SignerOptions{EmbedJWK: true}
	signer := must(jose.NewSigner(jose.SigningKey{Algorithm: jose.ES256, Key: p.key}, options.WithType("dpop+jwt")))
	return must(must(signer.Sign(must(json.Marshal(c)))).CompactSerialize())
}

// dpopToken logs the owner in, and returns an access token that is bound to p's key.
func (env *testEnv) dpopToken(p dpopSigner) string {
	got := env.owner.requestToken(env.server, "DPoP", p.proof("POST", env.server+".oidc/token")).wantStatus(200).jsonFields()
	wantEqual(env, "token_type", got["token_type"], "DPoP")
	wantEqual(env, "expires_in", got["expires_in"], "600")
	wantEqual(env, "refresh_token", got["refresh_token"], "")
	return got["access_token"]
}

func TestTokenIsASignedJWT(t *testing.T) {
	onAllServers(t, func(env *testEnv) {
		config := env.anonymous.get(env.server + ".well-known/openid-configuration").wantStatus(200).jsonFields()
		wantEqual(env, "issuer", config["issuer"], env.server)
		wantEqual(env, "token_endpoint", config["token_endpoint"], env.server+".oidc/token")
		var keys jose.JSONWebKeySet
		if err := json.Unmarshal([]byte(env.anonymous.get(config["jwks_uri"]).wantStatus(200).body), &keys); err != nil {
			env.Fatal(err)
		}
		p := newDPoPSigner()
		token := must(jose.ParseSignedCompact(env.dpopToken(p), []jose.SignatureAlgorithm{jose.ES256}))
		wantEqual(env, "typ", token.Signatures[0].Protected.ExtraHeaders[jose.HeaderType], "at+jwt")
		got := flattenJSON(env.T, must(token.Verify(keys)))
		jwk := jose.JSONWebKey{Key: p.key.Public()}
		for name, want := range map[string]string{
			"webid": env.owner.WebID, "sub": env.owner.ClientID, "client_id": env.owner.ClientID, "iss": env.server, "aud": "solid",
			"cnf.jkt": base64.RawURLEncoding.EncodeToString(must(jwk.Thumbprint(crypto.SHA256))),
			"exp":     strconv.Itoa(must(strconv.Atoi(got["iat"])) + 600),
		} {
			wantEqual(env, name, got[name], want)
		}
	})
}

func TestTokenEndpointRefusals(t *testing.T) {
	onAllServers(t, func(env *testEnv) {
		wrong := env.owner
		wrong.ClientSecret = "mistyped"
		wantEqual(env, "error", wrong.requestToken(env.server).wantStatus(401).jsonFields()["error"], "invalid_client")
		proof := newDPoPSigner().proof("POST", env.server+"elsewhere")
		wantEqual(env, "error", env.owner.requestToken(env.server, "DPoP", proof).wantStatus(400).jsonFields()["error"], "invalid_dpop_proof")
	})
}

func TestProofChecks(t *testing.T) {
	onAllServers(t, func(env *testEnv) {
		p := newDPoPSigner()
		token := env.dpopToken(p)
		get := func(url, proof string) *reply {
			return env.anonymous.get(url, "Authorization", "DPoP "+token, "DPoP", proof)
		}
		at := func(seconds int64) func(*dpopClaims) { return func(c *dpopClaims) { c.Issued += seconds } }
		hashOf := func(token string) func(*dpopClaims) {
			sum := sha256.Sum256([]byte(token))
			return func(c *dpopClaims) { c.TokenHash = base64.RawURLEncoding.EncodeToString(sum[:]) }
		}
		once := p.proof("GET", env.dir)
		get(env.dir, once).wantStatus(200)
		get(env.dir, once).wantStatus(401).wantHeader("WWW-Authenticate", `Bearer scope="openid webid"`)
		get(env.dir, p.proof("GET", env.dir, at(-200))).wantStatus(200)
		get(env.dir, p.proof("GET", env.dir, at(-250))).wantStatus(401)
		get(env.dir, p.proof("GET", env.dir, at(110))).wantStatus(200)
		get(env.dir, p.proof("GET", env.dir, at(160))).wantStatus(401)
		get(env.dir, p.proof("GET", env.dir, hashOf(token))).wantStatus(200)
		get(env.dir, p.proof("GET", env.dir, hashOf("another"))).wantStatus(401)
		get(env.dir, p.proof("HEAD", env.dir)).wantStatus(401)
		get(env.dir, p.proof("GET", env.owner.Storage)).wantStatus(401)
		get(env.dir, newDPoPSigner().proof("GET", env.dir)).wantStatus(401)
		get(env.dir, "").wantStatus(401)
		get(env.owner.Storage, "not a proof").wantStatus(200)

		get(env.dir+"a:b?q", p.proof("GET", env.dir+"a%3Ab")).wantStatus(404)
		get(env.dir+"a:b", p.proof("GET", env.dir+"a:b")).wantStatus(401)
		get(env.dir+"?q", p.proof("GET", env.dir+"?q")).wantStatus(401)

		env.anonymous.get(env.dir, "Authorization", "Bearer "+token).wantStatus(401)
		env.anonymous.get(env.dir, "Authorization", "DPoP "+env.owner.token, "DPoP", p.proof("GET", env.dir)).wantStatus(401)
		env.anonymous.get(env.dir, "Authorization", "Bearer "+env.owner.token[:len(env.owner.token)-8]+"AAAAAAAA").wantStatus(401)
	})
}

func TestProxyHeaders(t *testing.T) {
	onAllServers(t, func(env *testEnv) {
		public := strings.TrimSuffix(strings.TrimPrefix(env.server, "http://"), "/")
		const backEnd = "localhost:1" // only ever a header's value
		p := newDPoPSigner()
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
			wantEqual(env, "resource with "+name, env.owner.get(env.dir, c.header...).status, c.resource)
			header := append(c.header, "DPoP", p.proof("POST", env.server+".oidc/token"))
			wantEqual(env, "token with "+name, env.owner.requestToken(env.server, header...).status, c.token)
		}
	})
}
