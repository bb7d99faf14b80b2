// Package vc presents a receipt as a W3C Verifiable Credential (data model 1.1,
// Ed25519Signature2020), for wallets. It is a package of its own so that only
// programs that need it link Hyperledger Aries.
//
// A credential states the receipt's content as its credentialSubject, for a
// wallet to show, and carries the receipt itself as the string signedReceipt.
package vc

import (
	"context"
	"crypto"
	"crypto/ed25519"
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"github.com/hyperledger/aries-framework-go/component/models/ld/processor"
	"github.com/hyperledger/aries-framework-go/component/models/signature/suite"
	"github.com/hyperledger/aries-framework-go/component/models/signature/suite/ed25519signature2020"
	"github.com/hyperledger/aries-framework-go/component/models/signature/verifier"
	"github.com/hyperledger/aries-framework-go/component/models/verifiable"

	"github.com/solid-dco/dco/internal/protocol/message"
	"github.com/solid-dco/dco/internal/protocol/proof"
	"github.com/solid-dco/dco/internal/solid/identity"
	"github.com/solid-dco/dco/receipt"
)

// ErrNotCovered means that a credential holds a value that its proof does not
// cover as the standard requires. Aries leaves some valid IRIs out of what it
// signs, such as https://a.b.example/x, and does not escape some control characters,
// so a receipt that has one cannot be a credential.
var ErrNotCovered = errors.New("the proof does not cover every value")

// Issue returns a receipt, or a delegation chain, as a credential. The key must
// be an Ed25519 key of whoever signed the (last) receipt, who is the issuer.
// The receipt's own signature is not checked until Verify.
//
// If a delegated receipt has a copy of an earlier controller's name, contact, description
// or notice, credentialSubject leaves that out. The first release refuses such a credential.
func Issue(signedReceipt []byte, key crypto.Signer) ([]byte, error) {
	data, err := issue(signedReceipt, key, time.Now())
	if err != nil {
		return nil, fmt.Errorf("vc: %w", err)
	}
	return data, nil
}

func issue(signedReceipt []byte, key crypto.Signer, now time.Time) ([]byte, error) {
	if key == nil {
		return nil, errors.New("there is no key to sign with")
	}
	public, ok := key.Public().(ed25519.PublicKey)
	if !ok {
		return nil, errNotEd25519
	}
	c, err := newCredential(signedReceipt)
	if err != nil {
		return nil, err
	}
	keyID, err := identity.KeyID(c.issuer, public)
	if err != nil {
		return nil, err
	}
	now = now.UTC()
	c.proof = proof.Proof{
		Type: ed25519signature2020.SignatureType, Purpose: proof.PurposeAssertion,
		Created: now.Format(time.RFC3339Nano), VerificationMethod: keyID,
	}
	strict, err := newStrictSuite(c, suite.WithSigner(ariesSigner{key}))
	if err != nil {
		return nil, err
	}
	credential, err := c.toAries()
	if err != nil {
		return nil, err
	}
	err = credential.AddLinkedDataProof(&verifiable.LinkedDataProofContext{
		SignatureType: c.proof.Type, Suite: strict, SignatureRepresentation: verifiable.SignatureProofValue,
		Created: &now, VerificationMethod: keyID, Purpose: c.proof.Purpose,
	}, processor.WithDocumentLoader(contextLoader{}))
	if err != nil {
		return nil, err
	}
	return json.Marshal(credential)
}

var errNotEd25519 = fmt.Errorf("%w: a credential needs an Ed25519 key", receipt.ErrAlgorithm)

// Verify checks a credential and the receipt inside it, and returns that
// receipt. Like [receipt.Verifier.Verify], whose errors it shares, it does not
// say whether the consent has been withdrawn or has expired.
func Verify(ctx context.Context, v *receipt.Verifier, data []byte) (*receipt.Receipt, error) {
	r, err := verify(ctx, v, data)
	if err != nil {
		return nil, fmt.Errorf("vc: %w", err)
	}
	return r, nil
}

func verify(ctx context.Context, v *receipt.Verifier, data []byte) (*receipt.Receipt, error) {
	c, text, err := parse(data)
	if err != nil {
		return nil, err
	}
	created, err := c.checkProof()
	if err != nil {
		return nil, err
	}
	r, err := v.Verify(ctx, []byte(c.signedReceipt))
	if err != nil {
		return nil, err
	}
	if err := c.checkAgainstReceipt(); err != nil {
		return nil, err
	}

	// The key must not have been retired by the later of the two signing times.
	if r.Issued.After(created) {
		created = r.Issued
	}
	key, err := v.Key(ctx, c.issuer, c.proof.VerificationMethod, created)
	if err != nil {
		return nil, err
	}
	public, ok := key.(ed25519.PublicKey)
	if !ok {
		return nil, errNotEd25519
	}
	strict, err := newStrictSuite(c, suite.WithVerifier(ed25519signature2020.NewPublicKeyVerifier()))
	if err != nil {
		return nil, err
	}
	// Unlike ParseCredential, this verifier fails when it finds no proof.
	aries, err := verifier.New(fixedKeyResolver(public), strict)
	if err != nil {
		return nil, err
	}
	if err := aries.Verify(text, processor.WithDocumentLoader(contextLoader{})); errors.Is(err, ErrNotCovered) {
		return nil, err
	} else if err != nil {
		return nil, fmt.Errorf("%w: %w", receipt.ErrSignature, err)
	}
	return r, nil
}

// checkProof checks the proof's options, and returns when it was made.
func (c *credential) checkProof() (time.Time, error) {
	switch p := &c.proof; {
	case *p == proof.Proof{}:
		return time.Time{}, receipt.ErrUnsigned
	case p.Type != ed25519signature2020.SignatureType:
		return time.Time{}, fmt.Errorf("%w: %.80q, not %s", receipt.ErrAlgorithm, p.Type, ed25519signature2020.SignatureType)
	case p.Purpose != proof.PurposeAssertion, !proof.ValidIRI(p.VerificationMethod), !isWellFormedSignature(p.Value):
		return time.Time{}, fmt.Errorf("%w: check proofPurpose, verificationMethod and proofValue", receipt.ErrMalformedSignature)
	}
	created, err := message.ParseTime(c.proof.Created)
	if err != nil {
		return time.Time{}, fmt.Errorf("%w: created: %w", receipt.ErrMalformedSignature, err)
	}
	return created, nil
}
