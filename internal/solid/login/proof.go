package login

import (
	"cmp"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"encoding/json"
	"fmt"
	"net/http"
	"net/url"
	"time"

	"github.com/go-jose/go-jose/v4"
)

const (
	codeUseNonce = "use_dpop_nonce"
	maxNonce     = 1024
)

// proofSigner signs DPoP proofs with the key that a login's tokens are bound to.
// The key never leaves memory.
type proofSigner struct{ signer jose.Signer }

func newProofSigner() (*proofSigner, error) {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return nil, fmt.Errorf("login: making a DPoP key: %w", err)
	}
	signer, err := jose.NewSigner(jose.SigningKey{Algorithm: jose.ES256, Key: key},
		(&jose.SignerOptions{EmbedJWK: true}).WithType("dpop+jwt"))
	if err != nil {
		return nil, fmt.Errorf("login: making a DPoP key: %w", err)
	}
	return &proofSigner{signer}, nil
}

type proofClaims struct {
	ID        string `json:"jti"`
	Method    string `json:"htm"`
	URL       string `json:"htu"`
	IssuedAt  int64  `json:"iat"`
	TokenHash string `json:"ath,omitempty"`
	Nonce     string `json:"nonce,omitempty"`
}

// sign returns a DPoP proof for one request. nonce and tokenHash may be empty.
func (p *proofSigner) sign(method, target, nonce, tokenHash string) (string, error) {
	claims, err := json.Marshal(proofClaims{
		ID: rand.Text(), Method: cmp.Or(method, http.MethodGet), URL: target,
		IssuedAt: time.Now().Unix(), TokenHash: tokenHash, Nonce: nonce,
	})
	if err != nil {
		return "", err
	}
	signed, err := p.signer.Sign(claims)
	if err != nil {
		return "", fmt.Errorf("login: signing a DPoP proof: %w", err)
	}
	return signed.CompactSerialize()
}

// nonceOf returns the reply's DPoP nonce, or "" if it has none or it is too long.
func nonceOf(resp *http.Response) string {
	if nonce := resp.Header.Get("DPoP-Nonce"); len(nonce) <= maxNonce {
		return nonce
	}
	return ""
}

func withoutQuery(u *url.URL) string { return u.Scheme + "://" + u.Host + u.EscapedPath() }
