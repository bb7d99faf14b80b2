package peers

import (
	"crypto"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/rsa"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"time"

	"github.com/hyperledger/aries-framework-go/component/models/ld/processor"
	"github.com/hyperledger/aries-framework-go/component/models/ld/proof"
	"github.com/hyperledger/aries-framework-go/component/models/signature/signer"
	"github.com/hyperledger/aries-framework-go/component/models/signature/suite"
	"github.com/hyperledger/aries-framework-go/component/models/signature/suite/ed25519signature2020"
	"github.com/hyperledger/aries-framework-go/component/models/signature/verifier"

	"github.com/solid-dco/dco/vocab"
)

// Aries signs and verifies with one key: as RsaSignature2018 for an RSA key, and
// as Ed25519Signature2020, the nearest it has to eddsa-rdfc-2022, for an Ed25519 key.
type Aries struct {
	loader   Loader
	key      crypto.Signer
	signer   *signer.DocumentSigner
	verifier *verifier.DocumentVerifier
}

// NewAries returns aries' signer and verifier for a key.
func NewAries(l Loader, key crypto.Signer) (_ *Aries, err error) {
	a := &Aries{loader: l, key: key}
	if rsaKey, ok := key.(*rsa.PrivateKey); ok {
		s := rsaSuite{ed25519signature2020.New(), rsaKey}
		a.signer = signer.New(s)
		a.verifier, err = verifier.New(a, s)
		return a, err
	}
	s := ed25519signature2020.New(suite.WithSigner(edSigner{key}), suite.WithVerifier(ed25519signature2020.NewPublicKeyVerifier()))
	a.signer = signer.New(s)
	a.verifier, err = verifier.New(a, s)
	return a, err
}

// Resolve gives the verifier the key.
func (a *Aries) Resolve(string) (*verifier.PublicKey, error) {
	value, _ := a.key.Public().(ed25519.PublicKey) // rsaSuite has its key already
	return &verifier.PublicKey{Type: "Ed25519VerificationKey2020", Value: value}, nil
}

// Sign replaces a message's proof with one that aries makes.
func (a *Aries) Sign(data []byte, keyID string, created time.Time) ([]byte, error) {
	context := &signer.Context{
		SignatureType: "RsaSignature2018", SignatureRepresentation: proof.SignatureJWS, VerificationMethod: keyID, Created: &created,
	}
	unsigned, err := editJSON(data, func(document map[string]any) error {
		delete(document, "proof")
		delete(document, "signature")
		if _, ok := a.key.(ed25519.PrivateKey); ok {
			context.SignatureType, context.SignatureRepresentation = ed25519signature2020.SignatureType, proof.SignatureProofValue
			document["@context"] = []string{vocab.ContextURL, "https://w3id.org/security/suites/ed25519-2020/v1"}
		}
		return nil
	})
	if err != nil {
		return nil, err
	}
	return a.signer.Sign(context, unsigned, processor.WithDocumentLoader(a.loader))
}

// Verify checks a document in aries' own form.
func (a *Aries) Verify(data []byte) error {
	return a.verifier.Verify(data, processor.WithDocumentLoader(a.loader))
}

// ToAries renames signature and signatureValue to proof and jws.
func ToAries(data []byte) ([]byte, error) {
	return renameProofKeys(data, "signature", "signatureValue", "proof", "jws")
}

// FromAries undoes ToAries.
func FromAries(data []byte) ([]byte, error) {
	return renameProofKeys(data, "proof", "jws", "signature", "signatureValue")
}

// renameProofKeys renames a message's proof object from oldBlock to newBlock, and
// the signature inside it from oldValue to newValue.
func renameProofKeys(data []byte, oldBlock, oldValue, newBlock, newValue string) ([]byte, error) {
	return editJSON(data, func(document map[string]any) error {
		value := document[oldBlock]
		if list, ok := value.([]any); ok && len(list) == 1 {
			value = list[0] // aries' signer writes a list of proofs
		}
		block, ok := value.(map[string]any)
		if !ok {
			return errors.New("no " + oldBlock)
		}
		block[newValue], document[newBlock] = block[oldValue], block
		delete(block, oldValue)
		delete(document, oldBlock)
		return nil
	})
}

func editJSON(data []byte, change func(map[string]any) error) ([]byte, error) {
	var document map[string]any
	if err := json.Unmarshal(data, &document); err != nil {
		return nil, err
	}
	if err := change(document); err != nil {
		return nil, err
	}
	return json.Marshal(document)
}

// rsaSuite implements RsaSignature2018 for aries. The embedded suite supplies
// URDNA2015 and SHA-256, and aries builds the JWS and its signing input.
type rsaSuite struct {
	*ed25519signature2020.Suite
	key *rsa.PrivateKey
}

func (rsaSuite) Accept(t string) bool { return t == "RsaSignature2018" }
func (rsaSuite) Alg() string          { return "RS256" }

func (s rsaSuite) Sign(data []byte) ([]byte, error) {
	digest := sha256.Sum256(data)
	return rsa.SignPKCS1v15(nil, s.key, crypto.SHA256, digest[:])
}

func (s rsaSuite) Verify(_ *verifier.PublicKey, data, signature []byte) error {
	digest := sha256.Sum256(data)
	return rsa.VerifyPKCS1v15(&s.key.PublicKey, crypto.SHA256, digest[:], signature)
}

type edSigner struct{ key crypto.Signer }

func (s edSigner) Sign(data []byte) ([]byte, error) {
	return s.key.Sign(rand.Reader, data, crypto.Hash(0))
}
func (edSigner) Alg() string { return "EdDSA" }
