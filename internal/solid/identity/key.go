package identity

import (
	"bytes"
	"crypto"
	"crypto/ed25519"
	"crypto/rsa"
	"crypto/sha256"
	"crypto/x509"
	"encoding/hex"
	"encoding/pem"
	"fmt"
	"slices"
	"time"

	"github.com/solid-dco/dco/internal/encoding/multibase"
	"github.com/solid-dco/dco/internal/encoding/pemtext"
	"github.com/solid-dco/dco/internal/encoding/podurl"
	"github.com/solid-dco/dco/internal/encoding/rdf"
)

const (
	sec                = "https://w3id.org/security#"
	secAssertionMethod = sec + "assertionMethod"
	secController      = sec + "controller"
	secExpires         = sec + "expires"
	secExpiration      = sec + "expiration" // what "expires" expands to in the W3C contexts
	secRevoked         = sec + "revoked"
	secMultibase       = sec + "publicKeyMultibase"
	secPEM             = sec + "publicKeyPem"

	// multicodecEd25519 starts a Multikey that holds an Ed25519 public key.
	multicodecEd25519 = "\xed\x01"
	maxMultikey       = 64 // characters; an Ed25519 one has 48
	// maxRSABits bounds the work that checking one signature can take.
	maxRSABits = 8192
)

// KeyID returns the IRI under which Publish lists pub in webID's profile.
func KeyID(webID string, pub crypto.PublicKey) (string, error) {
	der, err := marshalKey(pub)
	if err != nil {
		return "", err
	}
	sum := sha256.Sum256(der)
	return podurl.Document(webID) + "#key-" + hex.EncodeToString(sum[:12]), nil
}

// marshalKey returns pub in PKIX form, or an error if it is not a supported key.
func marshalKey(pub crypto.PublicKey) ([]byte, error) {
	switch k := pub.(type) {
	case ed25519.PublicKey:
		if len(k) == ed25519.PublicKeySize {
			return x509.MarshalPKIXPublicKey(k)
		}
	case *rsa.PublicKey:
		if k != nil && k.N != nil && k.N.BitLen() <= maxRSABits {
			return x509.MarshalPKIXPublicKey(k)
		}
	}
	return nil, fmt.Errorf("identity: cannot use this %T: a key is Ed25519, or RSA of at most %d bits", pub, maxRSABits)
}

// KeyGraph returns the statements that list pub as one of webID's keys.
func KeyGraph(webID string, pub crypto.PublicKey) (rdf.Graph, error) {
	id, err := KeyID(webID, pub)
	if err != nil {
		return nil, err
	}
	me, key := rdf.IRI(webID), rdf.IRI(id)
	var g rdf.Graph
	g.Add(me, secAssertionMethod, key)
	g.Add(key, secController, me)
	if ed, ok := pub.(ed25519.PublicKey); ok {
		g.Add(key, rdf.Type, rdf.IRI(sec+"Multikey"))
		g.Add(key, secMultibase, rdf.Typed(multibase.Encode(append([]byte(multicodecEd25519), ed...)), sec+"multibase"))
		return g, nil
	}
	der, err := marshalKey(pub)
	if err != nil {
		return nil, err
	}
	g.Add(key, rdf.Type, rdf.IRI(sec+"RsaVerificationKey2018"))
	g.Add(key, secPEM, rdf.String(string(pem.EncodeToMemory(&pem.Block{Type: "PUBLIC KEY", Bytes: der}))))
	return g, nil
}

// readKey reads a key from the triples that have it as their subject. Public is
// nil if they give no key material. It reports false for a key that must not be
// trusted: one that is revoked, controlled by someone else, malformed, ambiguous,
// or has an unreadable expiry.
func readKey(about rdf.Graph, id, webID string) (Key, bool) {
	key := Key{ID: id}
	var material rdf.Term
	for _, t := range about {
		if rdf.IsDamaged(t.P.Value) { // it may have been a revocation
			return Key{}, false
		}
		switch t.P.Value {
		case secRevoked:
			return Key{}, false
		case secController:
			if t.O != rdf.IRI(webID) {
				return Key{}, false
			}
		case secExpires, secExpiration:
			at, err := time.Parse(time.RFC3339, t.O.Value)
			if err != nil || at.IsZero() {
				return Key{}, false
			}
			key.Retired = earlierTime(key.Retired, at.UTC())
		case secMultibase, secPEM:
			if t.O == material {
				continue
			}
			pub := decodeKey(t.P.Value, t.O.Value)
			if pub == nil || key.Public != nil && !pub.Equal(key.Public) {
				return Key{}, false
			}
			key.Public, material = pub, t.O
		}
	}
	return key, true
}

// earlierTime returns the earlier of a and b, where the zero time means never.
func earlierTime(a, b time.Time) time.Time {
	if a.IsZero() || !b.IsZero() && b.Before(a) {
		return b
	}
	return a
}

type publicKey interface{ Equal(crypto.PublicKey) bool }

// decodeKey returns nil for material that is malformed or of another kind.
func decodeKey(predicate, text string) publicKey {
	if predicate == secPEM {
		return decodePEM(text)
	}
	if len(text) > maxMultikey {
		return nil
	}
	b, err := multibase.Decode(text)
	raw, ok := bytes.CutPrefix(b, []byte(multicodecEd25519))
	if err != nil || !ok || len(raw) != ed25519.PublicKeySize {
		return nil
	}
	return ed25519.PublicKey(slices.Clone(raw))
}

func decodePEM(text string) publicKey {
	block, err := pemtext.Find([]byte(text), "PUBLIC KEY")
	if err != nil {
		return nil
	}
	pub, err := x509.ParsePKIXPublicKey(block.Bytes)
	if err != nil {
		if pub, err = x509.ParsePKCS1PublicKey(block.Bytes); err != nil {
			return nil
		}
	}
	if _, err := marshalKey(pub); err != nil {
		return nil
	}
	key, _ := pub.(publicKey)
	return key
}
