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

// dpopSession logs in by hand. Its proofs follow the wall clock, as a real
// login's do.
type dpopSession struct {
	*world
	signer jose.Signer
	token  string
}

func logIn(t *testing.T, w *world) *dpopSession {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		t.Fatal(err)
	}
	options := &jose.SignerOptions{EmbedJWK: true}
	signer, err := jose.NewSigner(jose.SigningKey{Algorithm: jose.ES256, Key: key}, options.WithType("dpop+jwt"))
	if err != nil {
		t.Fatal(err)
	}
	d := &dpopSession{world: &world{w.Server, t, w.alice, &http.Client{Transport: w.Transport()}}, signer: signer}
	a := d.must(200, "POST", w.URL()+tokenPath, "grant_type=client_credentials",
		"Authorization", "Basic "+base64.StdEncoding.EncodeToString([]byte(w.alice.ClientID+":"+w.alice.ClientSecret)),
		"DPoP", d.proof("POST", w.URL()+tokenPath))
	var reply struct {
		Token string `json:"access_token"`
	}
	if err := json.Unmarshal([]byte(a.body), &reply); err != nil {
		t.Fatal(err)
	}
	d.token = reply.Token
	return d
}

func (d *dpopSession) proof(method, url string) string {
	signed, err := d.signer.Sign(fmt.Appendf(nil, `{"htm":%q,"htu":%q,"iat":%d,"jti":%q}`, method, url, time.Now().Unix(), rand.Text()))
	if err != nil {
		d.tb.Fatal(err)
	}
	proof, err := signed.CompactSerialize()
	if err != nil {
		d.tb.Fatal(err)
	}
	return proof
}

// read asks for a private container, with a new proof unless one is given.
func (d *dpopSession) read(status int, proof string) string {
	d.tb.Helper()
	url := d.alice.Storage + "profile/"
	if proof == "" {
		proof = d.proof("GET", url)
	}
	d.must(status, "GET", url, "", "Authorization", "DPoP "+d.token, "DPoP", proof)
	return proof
}

func TestTokenExpiresByTheGivenClock(t *testing.T) {
	var c clock
	w := newWorld(t, Options{Now: c.now})
	for range 2 {
		d := logIn(t, w)
		c.jump(660 * time.Second)
		d.read(200, "")
		c.jump(70 * time.Second)
		d.read(401, "")
		c.jump(30 * 24 * time.Hour)
	}
}

func TestReplayIsForgottenWhileTheProofIsStillAccepted(t *testing.T) {
	var c clock
	d := logIn(t, newWorld(t, Options{Now: c.now}))
	proof := d.read(200, "")
	c.jump(60 * time.Second)
	d.read(401, proof)
	c.jump(75 * time.Second)
	d.read(200, proof)
}

func TestLoginFailsOnceTheProfileDropsItsIssuer(t *testing.T) {
	var c clock
	w := newWorld(t, Options{Now: c.now})
	d := logIn(t, w)
	d.read(200, "")
	w.must(205, "PUT", w.alice.Storage+"profile/card", "<#me> a <#Person>.", "Content-Type", turtleType)
	d.read(200, "")
	c.jump(profileMemory)
	d.read(401, "")
}
