package fakepod

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"net/http"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4"
)

// A dpopSession is a DPoP login made without the login package. Its proofs use the
// wall clock, as a real login's do.
type dpopSession struct {
	*testEnv
	signer jose.Signer
	token  string
}

func logIn(t *testing.T, env *testEnv) *dpopSession {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		t.Fatal(err)
	}
	options := &jose.SignerOptions{EmbedJWK: true}
	signer, err := jose.NewSigner(jose.SigningKey{Algorithm: jose.ES256, Key: key}, options.WithType("dpop+jwt"))
	if err != nil {
		t.Fatal(err)
	}
	session := &dpopSession{testEnv: &testEnv{env.Server, t, env.alice, &http.Client{Transport: env.Transport()}}, signer: signer}
	resp := session.expect(200, "POST", env.URL()+tokenPath, "grant_type=client_credentials",
		"Authorization", "Basic "+base64.StdEncoding.EncodeToString([]byte(env.alice.ClientID+":"+env.alice.ClientSecret)),
		"DPoP", session.proof("POST", env.URL()+tokenPath))
	var reply struct {
		Token string `json:"access_token"`
	}
	if err := json.Unmarshal([]byte(resp.body), &reply); err != nil {
		t.Fatal(err)
	}
	session.token = reply.Token
	return session
}

func (session *dpopSession) proof(method, url string) string {
	signed, err := session.signer.Sign(fmt.Appendf(nil, `{"htm":%q,"htu":%q,"iat":%d,"jti":%q}`, method, url, time.Now().Unix(), rand.Text()))
	if err != nil {
		session.tb.Fatal(err)
	}
	proof, err := signed.CompactSerialize()
	if err != nil {
		session.tb.Fatal(err)
	}
	return proof
}

// expectRead reads a private container and checks the status. It makes a new proof
// if proof is "", and returns the one that it used.
func (session *dpopSession) expectRead(status int, proof string) string {
	session.tb.Helper()
	url := session.alice.Storage + "profile/"
	if proof == "" {
		proof = session.proof("GET", url)
	}
	session.expect(status, "GET", url, "", "Authorization", "DPoP "+session.token, "DPoP", proof)
	return proof
}

func TestTokenExpiresByTheGivenClock(t *testing.T) {
	var c testClock
	env := newTestEnv(t, Options{Now: c.now})
	for range 2 {
		session := logIn(t, env)
		c.advance(660 * time.Second)
		session.expectRead(200, "")
		c.advance(70 * time.Second)
		session.expectRead(401, "")
		c.advance(30 * 24 * time.Hour)
	}
}

func TestReplayIsForgottenWhileTheProofIsStillAccepted(t *testing.T) {
	var c testClock
	session := logIn(t, newTestEnv(t, Options{Now: c.now}))
	proof := session.expectRead(200, "")
	c.advance(60 * time.Second)
	session.expectRead(401, proof)
	c.advance(75 * time.Second)
	session.expectRead(200, proof)
}

func TestLoginFailsOnceTheProfileDropsItsIssuer(t *testing.T) {
	var c testClock
	env := newTestEnv(t, Options{Now: c.now})
	session := logIn(t, env)
	session.expectRead(200, "")
	env.expect(205, "PUT", env.alice.Storage+"profile/card", "<#me> a <#Person>.", "Content-Type", turtleType)
	session.expectRead(200, "")
	c.advance(profileCacheLifetime)
	session.expectRead(401, "")
}
