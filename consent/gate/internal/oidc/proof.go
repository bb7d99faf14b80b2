package oidc

import (
	"crypto"
	"crypto/rsa"
	"crypto/sha256"
	"encoding/base64"
	"fmt"
	"time"
	"unicode/utf8"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/json" // unlike encoding/json, it is case-sensitive and refuses a repeated key
	"github.com/go-jose/go-jose/v4/jwt"

	"github.com/solid-dco/dco/internal/encoding/podurl"
)

const minRSABits, maxRSABits = 2048, 8192

// A proof is a DPoP proof whose signature, method and URL have been checked.
type proof struct {
	// id is a digest of the key and the jti. Including the key keeps one client
	// from marking another's jti as used.
	id         string
	thumbprint string // of the key
	issued     time.Time
}

// proofClaims is the payload of a proof.
type proofClaims struct {
	ID        string           `json:"jti"`
	Method    string           `json:"htm"`
	URL       string           `json:"htu"`
	IssuedAt  *jwt.NumericDate `json:"iat"`
	TokenHash string           `json:"ath"` // Solid clients in wide use leave it out
}

// verifyProof checks that raw is a correctly signed proof for the given method,
// URL and access token. It checks neither the proof's age nor for a replay.
func verifyProof(raw, method, url string, tokenDigest [sha256.Size]byte) (proof, error) {
	payload, thumbprint, err := verifyProofSignature(raw)
	if err != nil {
		return proof{}, err
	}
	claims, err := parseProofClaims(payload)
	if err != nil {
		return proof{}, err
	}
	target, err := podurl.Normalize(claims.URL)
	if err != nil || target != url || claims.Method != method {
		return proof{}, invalid("the proof is for another method or URL")
	}
	if claims.TokenHash != "" && claims.TokenHash != base64URL(tokenDigest[:]) {
		return proof{}, invalid("the proof is for another token")
	}
	id := sha256.Sum256([]byte(string(thumbprint) + claims.ID))
	return proof{id: base64URL(id[:]), thumbprint: base64URL(thumbprint), issued: claims.IssuedAt.Time()}, nil
}

// verifyProofSignature checks a proof against the key in its own header, and
// returns its payload and the thumbprint of that key.
func verifyProofSignature(raw string) (payload, thumbprint []byte, err error) {
	signed, err := jose.ParseSignedCompact(raw, algorithms)
	if err != nil {
		return nil, nil, invalid("the proof is not a JWT signed with an asymmetric algorithm")
	}
	header := signed.Signatures[0].Protected
	key := header.JSONWebKey
	typ, _ := header.ExtraHeaders[jose.HeaderType].(string)
	if typ != "dpop+jwt" || key == nil || !isAcceptableKey(key) {
		return nil, nil, invalid("the proof needs the type dpop+jwt and a sound public key")
	}
	if payload, err = signed.Verify(key); err != nil {
		return nil, nil, invalid("the proof's signature is wrong")
	}
	if thumbprint, err = key.Thumbprint(crypto.SHA256); err != nil {
		return nil, nil, invalid("the proof's key has no thumbprint")
	}
	return payload, thumbprint, nil
}

// parseProofClaims treats null as an absent claim, and ignores unknown claims.
// A repeated claim is an error, since the Pod server might read the other one.
func parseProofClaims(payload []byte) (proofClaims, error) {
	var claims proofClaims
	if !utf8.Valid(payload) || json.Unmarshal(payload, &claims) != nil || claims.ID == "" || claims.IssuedAt == nil {
		return proofClaims{}, invalid("the proof needs jti, htm, htu and iat")
	}
	return claims, nil
}

// checkAge refuses a proof that is older than ProofAge, or more than Skew in the
// future.
func (p proof) checkAge(now time.Time) error {
	if age := now.Sub(p.issued); age < -Skew || age > ProofAge {
		return invalid(fmt.Sprintf("the proof's time must lie between %v before the gate's and %v after it", ProofAge, Skew))
	}
	return nil
}

// isAcceptableKey reports whether key is a valid public key. An RSA key must have
// 2048 to 8192 bits: a smaller one is weak, and a larger one is slow to verify
// with.
func isAcceptableKey(key *jose.JSONWebKey) bool {
	if k, ok := key.Key.(*rsa.PublicKey); ok && (k.N.BitLen() < minRSABits || k.N.BitLen() > maxRSABits) {
		return false
	}
	return key.Valid() && key.IsPublic()
}

func base64URL(b []byte) string { return base64.RawURLEncoding.EncodeToString(b) }
