package vc

import (
	"bytes"
	"crypto"
	"crypto/ed25519"
	"crypto/rand"
	"fmt"
	"slices"

	"github.com/hyperledger/aries-framework-go/component/models/ld/context/embed"
	"github.com/hyperledger/aries-framework-go/component/models/ld/processor"
	"github.com/hyperledger/aries-framework-go/component/models/signature/suite"
	"github.com/hyperledger/aries-framework-go/component/models/signature/suite/ed25519signature2020"
	"github.com/hyperledger/aries-framework-go/component/models/signature/verifier"
	ariestime "github.com/hyperledger/aries-framework-go/component/models/util/time"
	"github.com/hyperledger/aries-framework-go/component/models/verifiable"
	"github.com/piprate/json-gold/ld"

	"github.com/solid-dco/dco/internal/encoding/multibase"
	"github.com/solid-dco/dco/internal/protocol/proof"
	"github.com/solid-dco/dco/receipt"
	"github.com/solid-dco/dco/vocab"
)

// toAries returns the credential without its proof.
func (c *credential) toAries() (*verifiable.Credential, error) {
	out := &verifiable.Credential{
		Context:      contexts,
		Types:        []string{"VerifiableCredential", "ConsentCredential"},
		Issuer:       verifiable.Issuer{ID: c.issuer},
		CustomFields: verifiable.CustomFields{"signedReceipt": c.signedReceipt},
	}
	subject, err := ld.DocumentFromReader(bytes.NewReader(c.subject))
	if err != nil {
		return nil, err
	}
	out.Subject = subject
	if out.Issued, err = ariestime.ParseTimeWrapper(c.issued); err == nil && c.expires != "" {
		out.Expired, err = ariestime.ParseTimeWrapper(c.expires)
	}
	return out, err
}

// A coveringSuite is aries' suite, made to fail unless what it is about to hash
// is exactly what strict decoding found in the credential or in its proof.
// By itself, the suite drops what it cannot convert and signs the rest.
type coveringSuite struct {
	*ed25519signature2020.Suite
	document, options []byte
}

func newCoveringSuite(c *credential, option suite.Opt) (*coveringSuite, error) {
	graph, err := c.graph()
	if err != nil {
		return nil, err
	}
	s := &coveringSuite{Suite: ed25519signature2020.New(option)}
	if s.document, err = proof.Canonical(graph); err != nil {
		return nil, err
	}
	s.options, err = proof.Canonical(c.proof.Graph())
	return s, err
}

func (s *coveringSuite) GetCanonicalDocument(doc map[string]any, opts ...processor.Opts) ([]byte, error) {
	want := s.options
	if _, ok := doc["credentialSubject"]; ok {
		want = s.document
	}
	got, err := s.Suite.GetCanonicalDocument(doc, opts...)
	if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrNotCovered, err)
	}
	if !bytes.Equal(got, want) {
		return nil, fmt.Errorf("%w: aries loses or alters %.200q", ErrNotCovered, firstMissing(want, got))
	}
	return got, nil
}

// firstMissing returns an IRI or literal that want has as an object and got lacks.
// It ignores node labels, which any loss changes.
func firstMissing(want, got []byte) []byte {
	for line := range bytes.Lines(want) {
		_, tail, _ := bytes.Cut(line, []byte(" "))
		_, object, _ := bytes.Cut(tail, []byte(" "))
		if !bytes.HasPrefix(object, []byte("_:")) && !bytes.Contains(got, tail) {
			return bytes.TrimSuffix(object, []byte(" .\n"))
		}
	}
	return []byte("the structure")
}

// loader serves a credential's contexts from memory and refuses all others.
type loader struct{}

func (loader) LoadDocument(url string) (*ld.RemoteDocument, error) {
	var content []byte
	if url == vocab.ContextURL {
		content = vocab.Context()
	}
	for _, known := range embed.Contexts {
		if known.URL == url && slices.Contains(contexts, url) {
			content = known.Content
		}
	}
	if content == nil {
		return nil, fmt.Errorf("%w: %s", receipt.ErrContext, url)
	}
	document, err := ld.DocumentFromReader(bytes.NewReader(content))
	return &ld.RemoteDocument{DocumentURL: url, Document: document}, err
}

type signer struct{ key crypto.Signer }

func (s signer) Sign(data []byte) ([]byte, error) {
	return s.key.Sign(rand.Reader, data, crypto.Hash(0))
}

func (signer) Alg() string { return "EdDSA" }

// resolved is a key that has been looked up already.
type resolved ed25519.PublicKey

func (k resolved) Resolve(string) (*verifier.PublicKey, error) {
	return &verifier.PublicKey{Type: "Ed25519VerificationKey2020", Value: k}, nil
}

// validSignature holds proofValue to base58btc, where aries takes any multibase.
func validSignature(value string) bool {
	signature, err := multibase.Decode(value)
	return err == nil && len(signature) == ed25519.SignatureSize
}
