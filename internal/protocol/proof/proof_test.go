package proof

import (
	"crypto"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/rsa"
	"crypto/sha256"
	"errors"
	"io"
	"math/big"
	"strings"
	"testing"
)

func TestJWSHeaders(t *testing.T) {
	for header, want := range map[string]error{
		`{"alg":"RS256","b64":false,"crit":["b64"]}`:              nil,
		`{ "crit": ["b64"], "b64": false, "alg": "RS256" }`:       nil,
		`{"alg":"none","b64":false,"crit":["b64"]}`:               ErrAlgorithm,
		`{"alg":"HS256","b64":false,"crit":["b64"]}`:              ErrAlgorithm,
		`{"alg":"PS256","b64":false,"crit":["b64"]}`:              ErrAlgorithm,
		`{"b64":false,"crit":["b64"]}`:                            ErrAlgorithm,
		`{"alg":"RS256"}`:                                         ErrMalformedSignature,
		`{"alg":"RS256","b64":true,"crit":["b64"]}`:               ErrMalformedSignature,
		`{"alg":"RS256","b64":false,"crit":["b64","x"]}`:          ErrMalformedSignature,
		`{"alg":"RS256","alg":"none","b64":false,"crit":["b64"]}`: ErrMalformedSignature,
		`RS256`: ErrMalformedSignature,
	} {
		if _, _, err := decodeJWS(base64URL.EncodeToString([]byte(header)) + "..AAAA"); !errors.Is(err, want) {
			t.Errorf("%s: got %v, want %v", header, err, want)
		}
	}
}

func TestAJWSHasOneSpelling(t *testing.T) {
	for _, tail := range []string{"..", ".e30.AAAA", "..AA\nAA", "..AAAA\r", "..AB", "..AA==", "...AAAA"} {
		if _, _, err := decodeJWS(jwsHeader + tail); !errors.Is(err, ErrMalformedSignature) {
			t.Errorf("%q: got %v", tail, err)
		}
	}
}

func TestKeySizes(t *testing.T) {
	for bits, want := range map[uint]error{1024: ErrWeakKey, 2047: ErrWeakKey, 2048: nil, 8192: nil, 8193: ErrAlgorithm} {
		key := &rsa.PublicKey{N: new(big.Int).Lsh(big.NewInt(1), bits-1), E: 65537}
		if err := CheckKey(key); !errors.Is(err, want) {
			t.Errorf("%d bits: got %v, want %v", bits, err, want)
		}
	}
	if err := CheckKey(ed25519.PublicKey("short")); !errors.Is(err, ErrAlgorithm) {
		t.Errorf("a short Ed25519 key: got %v", err)
	}
}

// pssSigner is a key service that was set up with the wrong padding.
type pssSigner struct{ *rsa.PrivateKey }

func (s pssSigner) Sign(random io.Reader, digest []byte, opts crypto.SignerOpts) ([]byte, error) {
	return rsa.SignPSS(random, s.PrivateKey, opts.HashFunc(), digest, nil)
}

func TestSignDetectsASignerWithTheWrongPadding(t *testing.T) {
	key, err := rsa.GenerateKey(rand.Reader, 2048)
	if err != nil {
		t.Fatal(err)
	}
	document := sha256.Sum256(nil)
	if _, err := Sign(document, key, "urn:key", "2025-01-01T00:00:00Z"); err != nil {
		t.Fatal(err)
	}
	if _, err := Sign(document, pssSigner{key}, "urn:key", "2025-01-01T00:00:00Z"); !errors.Is(err, ErrSignature) {
		t.Errorf("got %v", err)
	}
}

func FuzzDecodeJWS(f *testing.F) {
	f.Add(jwsHeader + "..AAAA")
	f.Fuzz(func(t *testing.T, jws string) {
		prefix, signature, err := decodeJWS(jws)
		if err == nil && (jws != prefix+"."+base64URL.EncodeToString(signature) || strings.Count(jws, ".") != 2) {
			t.Errorf("%q is a second spelling of a JWS", jws)
		}
	})
}
