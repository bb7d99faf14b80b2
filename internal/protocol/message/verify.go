package message

import (
	"context"
	"crypto"
	"fmt"
	"slices"
	"time"

	"github.com/solid-dco/dco/internal/protocol/proof"
	"github.com/solid-dco/dco/internal/solid/identity"
	"github.com/solid-dco/dco/vocab"
)

// Keys finds a key among those that a WebID's profile lists.
type Keys interface {
	Key(ctx context.Context, webID, keyID string) (identity.Key, error)
}

// Verify parses a message of one of the wanted kinds, or of any kind if none is
// named, and checks that its signer signed it. Errors from keys are wrapped.
//
// A delegated receipt is refused: anyone can sign one, and only its chain shows
// that they were entitled to.
func Verify(ctx context.Context, data []byte, keys Keys, want ...Kind) (*Signed, error) {
	s, err := Parse(data)
	if err != nil {
		return nil, err
	}
	if len(want) > 0 && !slices.Contains(want, s.Kind) {
		return nil, fmt.Errorf("%w: it is a signed %v, and the wanted kinds are %v", ErrKind, s.Kind, want)
	}
	if s.DelegatedBy != "" {
		return nil, errMissingParent
	}
	if err := s.verify(ctx, keys); err != nil {
		return nil, err
	}
	return s, nil
}

// verify checks the proof's form, and only then looks up the signer's key and
// checks the signature. The key must not have been retired by the later of the
// message's time and the proof's.
func (s *Signed) verify(ctx context.Context, keys Keys) error {
	if s.proofKey == "" {
		return proof.ErrUnsigned
	}
	if s.proofKey == "proof" && s.proof.Type == proof.TypeRSA {
		return fmt.Errorf("%w: %s belongs under signature, not proof", proof.ErrAlgorithm, proof.TypeRSA)
	}
	signature, err := s.proof.Decode(s.digest)
	if err != nil {
		return err
	}
	signedAt, err := ParseTime(s.proof.Created)
	if err != nil {
		return fmt.Errorf("%w: created: %w", proof.ErrMalformedSignature, err)
	}
	if !s.hasContext {
		return fmt.Errorf("%w: a signed message needs the @context %s", ErrContext, vocab.ContextURL)
	}
	if s.Time.After(signedAt) {
		signedAt = s.Time
	}
	key, err := KeyAt(ctx, keys, s.Signer(), s.KeyID, signedAt)
	if err != nil {
		return err
	}
	return signature.Verify(key)
}

// KeyAt returns a listed key, unless it had been retired when it signed.
func KeyAt(ctx context.Context, keys Keys, webID, keyID string, signed time.Time) (crypto.PublicKey, error) {
	key, err := keys.Key(ctx, webID, keyID)
	if err != nil {
		return nil, fmt.Errorf("finding the signer's key: %w", err)
	}
	if !key.Retired.IsZero() && !signed.Before(key.Retired) {
		return nil, fmt.Errorf("%w: %s was retired at %s and signed at %s",
			ErrRetiredKey, keyID, formatTime(key.Retired), formatTime(signed))
	}
	return key.Public, nil
}
