package message

import "github.com/solid-dco/dco/internal/protocol/proof"

// These accessors let tests sign a text again after editing it.
func (s *Signed) Hash() proof.Digest { return s.digest }
func (s *Signed) Created() string    { return s.proof.Created }
func (s *Signed) ProofValue() string { return s.proof.Value }
