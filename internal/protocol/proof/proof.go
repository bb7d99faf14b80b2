// Package proof signs and verifies RDF graphs with the two suites that messages
// use: Data Integrity's eddsa-rdfc-2022, and RsaSignature2018.
package proof

import (
	"crypto"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/rsa"
	"crypto/sha256"
	"fmt"

	"github.com/solid-dco/dco/internal/encoding/multibase"
)

// Names that appear in a proof.
const (
	TypeDataIntegrity = "DataIntegrityProof"
	TypeRSA           = "RsaSignature2018"
	CryptosuiteEdDSA  = "eddsa-rdfc-2022"
	PurposeAssertion  = "assertionMethod"
)

// IRIs that the graphs of proofs and messages share.
const (
	Security = "https://w3id.org/security#"
	RDFType  = "http://www.w3.org/1999/02/22-rdf-syntax-ns#type"
	DateTime = "http://www.w3.org/2001/XMLSchema#dateTime"
)

// The sizes of RSA key that are accepted. The upper one bounds the work that
// someone else's key can cause.
const (
	minRSABits = 2048
	maxRSABits = 8192
)

// A Proof is a signature and the options that it covers, as they were written.
// An option that is absent is empty.
type Proof struct {
	Type, Cryptosuite, Created, VerificationMethod, Purpose string

	// Value is a multibase signature, or for RSA a detached JWS.
	Value string
}

// Graph returns the proof's options as RDF statements.
func (p *Proof) Graph() []Statement { return p.appendGraph(nil) }

func (p *Proof) appendGraph(g []Statement) []Statement {
	g = append(g, Statement{0, "http://purl.org/dc/terms/created", Literal(p.Created, DateTime)},
		Statement{0, RDFType, IRI(Security + p.Type)})
	if p.Cryptosuite != "" {
		g = append(g, Statement{0, Security + "cryptosuite", Literal(p.Cryptosuite, Security+"cryptosuiteString")})
	}
	if p.Purpose != "" {
		g = append(g, Statement{0, Security + "proofPurpose", IRI(Security + p.Purpose)})
	}
	return append(g, Statement{0, Security + "verificationMethod", IRI(p.VerificationMethod)})
}

// signingInput returns prefix, the hash of the options and the document's hash.
func (p *Proof) signingInput(prefix string, document Digest) ([]byte, error) {
	options, err := Hash(p.appendGraph(make([]Statement, 0, 5)))
	input := make([]byte, 0, len(prefix)+2*sha256.Size)
	return append(append(append(input, prefix...), options[:]...), document[:]...), err
}

// CheckKey returns an error unless key is an Ed25519 key, or an RSA key of 2048 to
// 8192 bits.
func CheckKey(key crypto.PublicKey) error {
	switch key := key.(type) {
	case ed25519.PublicKey:
		if len(key) != ed25519.PublicKeySize {
			return fmt.Errorf("%w: an Ed25519 key of %d bytes", ErrAlgorithm, len(key))
		}
	case *rsa.PublicKey:
		if bits := key.N.BitLen(); bits < minRSABits {
			return fmt.Errorf("%w: it has %d bits and needs %d", ErrWeakKey, bits, minRSABits)
		} else if bits > maxRSABits {
			return fmt.Errorf("%w: an RSA key of %d bits, and the limit is %d", ErrAlgorithm, bits, maxRSABits)
		}
	default:
		return fmt.Errorf("%w: a %T, where an Ed25519 or RSA key is needed", ErrAlgorithm, key)
	}
	return nil
}

// Sign returns a proof of the document, in the suite that fits the key.
func Sign(document Digest, key crypto.Signer, keyID, created string) (*Proof, error) {
	public := key.Public()
	if err := CheckKey(public); err != nil {
		return nil, err
	}
	p := &Proof{Created: created, VerificationMethod: keyID}
	sign := p.signEdDSA
	if _, ok := public.(*rsa.PublicKey); ok {
		sign = p.signRSA
	}
	if err := sign(document, key); err != nil {
		return nil, fmt.Errorf("signing with %s: %w", keyID, err)
	}

	// Verify the result, since a remote signer may be set up for another padding or
	// key.
	signature, err := p.Decode(document)
	if err == nil {
		err = signature.Verify(public)
	}
	if err != nil {
		return nil, fmt.Errorf("the signer's own public key refuses its signature: %w", err)
	}
	return p, nil
}

func (p *Proof) signEdDSA(document Digest, key crypto.Signer) error {
	p.Type, p.Cryptosuite, p.Purpose = TypeDataIntegrity, CryptosuiteEdDSA, PurposeAssertion
	input, err := p.signingInput("", document)
	if err != nil {
		return err
	}
	signature, err := key.Sign(rand.Reader, input, crypto.Hash(0))
	p.Value = multibase.Encode(signature)
	return err
}

func (p *Proof) signRSA(document Digest, key crypto.Signer) error {
	p.Type = TypeRSA
	input, err := p.signingInput(jwsHeader+".", document)
	if err != nil {
		return err
	}
	digest := sha256.Sum256(input)
	signature, err := key.Sign(rand.Reader, digest[:], crypto.SHA256)
	p.Value = jwsHeader + ".." + base64URL.EncodeToString(signature)
	return err
}

// A Signature is a decoded proof, ready to be verified with a key.
type Signature struct {
	isRSA        bool
	input, value []byte
}

// Decode makes every check that needs no key, so that a caller fetches no key for a
// malformed proof.
func (p *Proof) Decode(document Digest) (Signature, error) {
	var (
		s      Signature
		prefix string
		err    error
	)
	switch {
	case p.Type == TypeDataIntegrity && p.Cryptosuite == CryptosuiteEdDSA:
		if s.value, err = multibase.Decode(p.Value); err != nil {
			return s, fmt.Errorf("%w: %w", ErrMalformedSignature, err)
		}
		if len(s.value) != ed25519.SignatureSize {
			return s, fmt.Errorf("%w: it has %d bytes, not %d", ErrMalformedSignature, len(s.value), ed25519.SignatureSize)
		}
	case p.Type == TypeRSA && p.Cryptosuite == "":
		s.isRSA = true
		if prefix, s.value, err = decodeJWS(p.Value); err != nil {
			return s, err
		}
	default:
		return s, fmt.Errorf("%w: type %.80q with cryptosuite %.80q; use %s or %s",
			ErrAlgorithm, p.Type, p.Cryptosuite, CryptosuiteEdDSA, TypeRSA)
	}
	// Only an RSA proof may leave out its purpose.
	if p.Purpose != PurposeAssertion && (p.Purpose != "" || !s.isRSA) {
		return s, fmt.Errorf("%w: proofPurpose is %.80q, not %s", ErrMalformedSignature, p.Purpose, PurposeAssertion)
	}
	if !ValidIRI(p.VerificationMethod) {
		return s, fmt.Errorf("%w: verificationMethod %.200q is not an absolute IRI", ErrMalformedSignature, p.VerificationMethod)
	}
	s.input, err = p.signingInput(prefix, document)
	return s, err
}

// Verify checks the signature against a key.
func (s Signature) Verify(key crypto.PublicKey) error {
	if err := CheckKey(key); err != nil {
		return err
	}
	var valid bool
	switch key := key.(type) {
	case ed25519.PublicKey:
		if s.isRSA {
			return fmt.Errorf("%w: an RSA signature names an Ed25519 key", ErrAlgorithm)
		}
		valid = ed25519.Verify(key, s.input, s.value)
	case *rsa.PublicKey:
		if !s.isRSA {
			return fmt.Errorf("%w: an Ed25519 signature names an RSA key", ErrAlgorithm)
		}
		digest := sha256.Sum256(s.input)
		valid = rsa.VerifyPKCS1v15(key, crypto.SHA256, digest[:], s.value) == nil
	}
	if !valid {
		return ErrSignature
	}
	return nil
}
