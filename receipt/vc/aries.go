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

// A strictSuite wraps aries' signature suite, which silently drops what it cannot
// convert to RDF and signs the rest. It compares aries' canonical form with our
// own, and fails with ErrNotCovered if they differ.
type strictSuite struct {
	*ed25519signature2020.Suite
	document, options []byte // our canonical forms of the credential and of its proof
}

func newStrictSuite(c *credential, option suite.Opt) (*strictSuite, error) {
	graph, err := c.graph()
	if err != nil {
		return nil, err
	}
	s := &strictSuite{Suite: ed25519signature2020.New(option)}
	if s.document, err = proof.Canonical(graph); err != nil {
		return nil, err
	}
	s.options, err = proof.Canonical(c.proof.Graph())
	return s, err
}

// GetCanonicalDocument is called by aries once for the credential and once for the
// proof's options.
func (s *strictSuite) GetCanonicalDocument(doc map[string]any, opts ...processor.Opts) ([]byte, error) {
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

// firstMissing returns the first IRI or literal that is an object in the N-Quads
// want but not in got. It ignores blank node labels, since any lost statement
// changes them.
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

// contextLoader serves a credential's contexts from memory and refuses all others.
type contextLoader struct{}

func (contextLoader) LoadDocument(url string) (*ld.RemoteDocument, error) {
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

// ariesSigner adapts an Ed25519 crypto.Signer to aries' signer interface.
type ariesSigner struct{ key crypto.Signer }

func (s ariesSigner) Sign(data []byte) ([]byte, error) {
	return s.key.Sign(rand.Reader, data, crypto.Hash(0))
}

func (ariesSigner) Alg() string { return "EdDSA" }

// fixedKeyResolver gives aries the same key, already looked up, for any key ID.
type fixedKeyResolver ed25519.PublicKey

func (k fixedKeyResolver) Resolve(string) (*verifier.PublicKey, error) {
	return &verifier.PublicKey{Type: "Ed25519VerificationKey2020", Value: k}, nil
}

// isWellFormedSignature reports whether value is 64 bytes in base58btc. Aries alone
// would accept any multibase encoding.
func isWellFormedSignature(value string) bool {
	signature, err := multibase.Decode(value)
	return err == nil && len(signature) == ed25519.SignatureSize
}
