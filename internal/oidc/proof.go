package oidc

import (
	"crypto"
	"crypto/rsa"
	"crypto/sha256"
	"encoding/base64"
	"fmt"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/json" // unlike encoding/json, it reads keys as the server does: exactly
	"github.com/go-jose/go-jose/v4/jwt"

	"github.com/solid-dco/dco/internal/podurl"
)

const minRSABits, maxRSABits = 2048, 8192

// A proof is a DPoP proof whose signature, method and URL have been checked.
type proof struct {
	id         string // a digest of the key and the jti, so that no one can use up another's
	thumbprint string
	issued     time.Time
}

func parseProof(raw, method, url string, token [sha256.Size]byte) (proof, error) {
	signed, err := jose.ParseSignedCompact(raw, algorithms)
	if err != nil {
		return proof{}, invalid("the proof is not a JWT signed with an asymmetric algorithm")
	}
	header := signed.Signatures[0].Protected
	key := header.JSONWebKey
	if typ, _ := header.ExtraHeaders[jose.HeaderType].(string); typ != "dpop+jwt" || key == nil || !usable(key) {
		return proof{}, invalid("the proof needs the type dpop+jwt and a sound public key")
	}
	payload, err := signed.Verify(key)
	if err != nil {
		return proof{}, invalid("the proof's signature is wrong")
	}
	var claims struct {
		ID        string           `json:"jti"`
		Method    string           `json:"htm"`
		URL       string           `json:"htu"`
		Issued    *jwt.NumericDate `json:"iat"`
		TokenHash string           `json:"ath"`
	}
	if json.Unmarshal(payload, &claims) != nil || claims.ID == "" || claims.Issued == nil {
		return proof{}, invalid("the proof needs jti, htm, htu and iat")
	}
	if target, err := podurl.Normalize(claims.URL); err != nil || target != url || claims.Method != method {
		return proof{}, invalid("the proof is for another method or URL")
	}
	// Solid clients in wide use leave ath out.
	if claims.TokenHash != "" && claims.TokenHash != encode(token[:]) {
		return proof{}, invalid("the proof is for another token")
	}
	thumbprint, err := key.Thumbprint(crypto.SHA256)
	if err != nil {
		return proof{}, invalid("the proof's key has no thumbprint")
	}
	id := sha256.Sum256([]byte(string(thumbprint) + claims.ID))
	return proof{id: encode(id[:]), thumbprint: encode(thumbprint), issued: claims.Issued.Time()}, nil
}

func (p proof) current(now time.Time) error {
	if age := now.Sub(p.issued); age < -Skew || age > ProofAge {
		return invalid(fmt.Sprintf("the proof's time must lie between %v before the gate's and %v after it", ProofAge, Skew))
	}
	return nil
}

// usable also keeps out keys that are slow to check with.
func usable(key *jose.JSONWebKey) bool {
	if k, ok := key.Key.(*rsa.PublicKey); ok && (k.N.BitLen() < minRSABits || k.N.BitLen() > maxRSABits) {
		return false
	}
	return key.Valid() && key.IsPublic()
}

func encode(b []byte) string { return base64.RawURLEncoding.EncodeToString(b) }
