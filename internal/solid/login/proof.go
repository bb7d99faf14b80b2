package login

import (
	"cmp"
	"crypto"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"net/http"
	"net/url"
	"time"

	"github.com/go-jose/go-jose/v4"
)

const (
	// CodeUseNonce is the error code with which a server asks for a proof with its nonce.
	CodeUseNonce = "use_dpop_nonce"

	maxNonce = 1024
)

// A Key is the DPoP key that a login's tokens are bound to.
type Key struct {
	signer jose.Signer
	public *ecdsa.PublicKey
}

// GenerateKey returns a new key, and the secret that [ParseKey] makes it from.
func GenerateKey() (*Key, []byte, error) {
	private, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return nil, nil, fmt.Errorf("login: making a DPoP key: %w", err)
	}
	secret, err := private.Bytes()
	if err != nil {
		return nil, nil, fmt.Errorf("login: making a DPoP key: %w", err)
	}
	key, err := ParseKey(secret)
	return key, secret, err
}

// ParseKey returns the key whose secret [GenerateKey] returned.
func ParseKey(secret []byte) (*Key, error) {
	private, err := ecdsa.ParseRawPrivateKey(elliptic.P256(), secret)
	if err != nil {
		return nil, fmt.Errorf("login: reading a DPoP key: %w", err)
	}
	signer, err := jose.NewSigner(jose.SigningKey{Algorithm: jose.ES256, Key: private},
		(&jose.SignerOptions{EmbedJWK: true}).WithType("dpop+jwt"))
	if err != nil {
		return nil, fmt.Errorf("login: reading a DPoP key: %w", err)
	}
	return &Key{signer, &private.PublicKey}, nil
}

// Prove adds a proof to req, a request to a token endpoint. nonce may be empty.
func (k *Key) Prove(req *http.Request, nonce string) error {
	proof, err := k.sign(req.Method, withoutQuery(req.URL), nonce, "")
	req.Header.Set("DPoP", proof)
	return err
}

// Binds reports whether token is a JWT that says it is bound to k.
func (k *Key) Binds(token string) bool {
	thumbprint, err := (&jose.JSONWebKey{Key: k.public}).Thumbprint(crypto.SHA256)
	return err == nil && readClaims(token).Confirmation.Thumbprint == base64.RawURLEncoding.EncodeToString(thumbprint)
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
func (k *Key) sign(method, target, nonce, tokenHash string) (string, error) {
	claims, err := json.Marshal(proofClaims{
		ID: rand.Text(), Method: cmp.Or(method, http.MethodGet), URL: target,
		IssuedAt: time.Now().Unix(), TokenHash: tokenHash, Nonce: nonce,
	})
	if err != nil {
		return "", err
	}
	signed, err := k.signer.Sign(claims)
	if err != nil {
		return "", fmt.Errorf("login: signing a DPoP proof: %w", err)
	}
	return signed.CompactSerialize()
}

// NonceOf returns the reply's DPoP nonce, or "" if it has none or it is too long.
func NonceOf(resp *http.Response) string {
	if nonce := resp.Header.Get("DPoP-Nonce"); len(nonce) <= maxNonce {
		return nonce
	}
	return ""
}

func withoutQuery(u *url.URL) string { return u.Scheme + "://" + u.Host + u.EscapedPath() }
