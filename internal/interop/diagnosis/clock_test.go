package diagnosis

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"encoding/json"
	"net/http"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4"
)

// skewedServer is a transport that makes a server's clock seem to be ahead by skew.
// It dates each proof back, which takes signing it again with a key of its own, and
// each reply forward.
type skewedServer struct {
	base   http.RoundTripper
	skew   time.Duration
	signer jose.Signer
}

func newSkewedServer(t *testing.T, skew time.Duration) *skewedServer {
	t.Helper()
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	must(t, err)
	signer, err := jose.NewSigner(jose.SigningKey{Algorithm: jose.ES256, Key: key}, (&jose.SignerOptions{EmbedJWK: true}).WithType("dpop+jwt"))
	must(t, err)
	base := &http.Transport{}
	t.Cleanup(base.CloseIdleConnections)
	return &skewedServer{base, skew, signer}
}

func (s *skewedServer) RoundTrip(req *http.Request) (*http.Response, error) {
	if proof := req.Header.Get("DPoP"); proof != "" {
		proof, err := s.redate(proof)
		if err != nil {
			return nil, err
		}
		req = req.Clone(req.Context())
		req.Header.Set("DPoP", proof)
	}
	resp, err := s.base.RoundTrip(req)
	if err != nil {
		return nil, err
	}
	if date, err := http.ParseTime(resp.Header.Get("Date")); err == nil {
		resp.Header.Set("Date", date.Add(s.skew).Format(http.TimeFormat))
	}
	return resp, nil
}

func (s *skewedServer) redate(proof string) (string, error) {
	signed, err := jose.ParseSignedCompact(proof, []jose.SignatureAlgorithm{jose.ES256})
	if err != nil {
		return "", err
	}
	var claims map[string]any
	if err := json.Unmarshal(signed.UnsafePayloadWithoutVerification(), &claims); err != nil {
		return "", err
	}
	claims["iat"] = time.Now().Add(-s.skew).Unix()
	payload, err := json.Marshal(claims)
	if err != nil {
		return "", err
	}
	if signed, err = s.signer.Sign(payload); err != nil {
		return "", err
	}
	return signed.CompactSerialize()
}
