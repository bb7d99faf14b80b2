package oidc

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/rsa"
	"crypto/sha256"
	"encoding/base64"
	"fmt"
	"math/big"
	"strings"
	"time"

	"github.com/go-jose/go-jose/v4"

	"github.com/solid-dco/dco/internal/encoding/podurl"
)

const minRSABits, maxRSABits = 2048, 8192

// A proof is a DPoP proof whose signature, method and URL have been checked.
type proof struct {
	id         string // a digest of the key and the jti, so that no one can use up another's
	thumbprint string
	issued     time.Time
}

// A signer is what a proof's header says. A client sends the same header with
// every proof, and parsing it costs as much as checking the signature.
type signer struct {
	thumbprint []byte
	es256      *ecdsa.PublicKey
}

// verifyProof checks a proof's header and signature, and returns its payload.
func (v *Verifier) verifyProof(raw string) (*signer, []byte, error) {
	encodedHeader, _, _ := strings.Cut(raw, ".")
	if known, ok := v.signers.Get(encodedHeader); ok {
		if payload, ok := known.verify(raw); ok {
			return known, payload, nil
		}
	}
	signed, err := jose.ParseSignedCompact(raw, algorithms)
	if err != nil {
		return nil, nil, invalid("the proof is not a JWT signed with an asymmetric algorithm")
	}
	header := signed.Signatures[0].Protected
	key := header.JSONWebKey
	if typ, _ := header.ExtraHeaders[jose.HeaderType].(string); typ != "dpop+jwt" || key == nil || !usable(key) {
		return nil, nil, invalid("the proof needs the type dpop+jwt and a sound public key")
	}
	payload, err := signed.Verify(key)
	if err != nil {
		return nil, nil, invalid("the proof's signature is wrong")
	}
	s := new(signer)
	if s.thumbprint, err = key.Thumbprint(crypto.SHA256); err != nil {
		return nil, nil, invalid("the proof's key has no thumbprint")
	}
	// Only a header with nothing in it but its type, algorithm and key is remembered.
	if public, ok := key.Key.(*ecdsa.PublicKey); ok && header.Algorithm == string(jose.ES256) && len(header.ExtraHeaders) == 1 {
		s.es256 = public
		v.signers.Put(strings.Clone(encodedHeader), s, 2*len(encodedHeader))
	}
	return s, payload, nil
}

// verify checks an ES256 JWT whose header is the signer's.
func (s *signer) verify(raw string) (payload []byte, ok bool) {
	parts := strings.Split(raw, ".")
	if len(parts) != 3 {
		return nil, false
	}
	payload, payloadErr := base64.RawURLEncoding.DecodeString(parts[1])
	signature, err := base64.RawURLEncoding.DecodeString(parts[2])
	if payloadErr != nil || err != nil || len(signature) != 64 {
		return nil, false
	}
	digest := sha256.Sum256([]byte(raw[:len(parts[0])+1+len(parts[1])]))
	return payload, ecdsa.Verify(s.es256, digest[:], new(big.Int).SetBytes(signature[:32]), new(big.Int).SetBytes(signature[32:]))
}

func (v *Verifier) parseProof(raw, method, url string, token [sha256.Size]byte) (proof, error) {
	signer, payload, err := v.verifyProof(raw)
	if err != nil {
		return proof{}, err
	}
	claims, err := parseProofClaims(payload)
	if err != nil {
		return proof{}, invalid("the proof needs jti, htm, htu and iat")
	}
	if target, err := podurl.Normalize(claims.url); err != nil || target != url || claims.method != method {
		return proof{}, invalid("the proof is for another method or URL")
	}
	if claims.tokenHash != "" && claims.tokenHash != encode(token[:]) {
		return proof{}, invalid("the proof is for another token")
	}
	id := sha256.Sum256([]byte(string(signer.thumbprint) + claims.id))
	return proof{id: encode(id[:]), thumbprint: encode(signer.thumbprint), issued: claims.issued}, nil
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
