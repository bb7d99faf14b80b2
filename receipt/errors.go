package receipt

import (
	"errors"

	"github.com/solid-dco/dco/internal/protocol/message"
	"github.com/solid-dco/dco/internal/protocol/proof"
	"github.com/solid-dco/dco/internal/solid/identity"
)

// ErrUnavailable means that a Verifier could not find out: a profile or a Pod did
// not answer, or the context ended. The receipt may be good, so try again. Any
// error from a Verifier that does not match it is a refusal.
//
// Test for it first. When a key is unknown, the profile is read again, but at a
// limited rate. While that limit applies, the error matches both ErrUnavailable and
// ErrUnknownKey.
var ErrUnavailable = errors.New("could not check")

// The reasons for which a receipt, or any other signed message, is refused.
// Test for them with [errors.Is].
var (
	// ErrMalformed: it is not JSON, or a key or a value is unknown, repeated,
	// missing or of the wrong form.
	ErrMalformed = message.ErrMalformed

	// ErrTooLarge: it is over 1 MiB, 20,000 values or 512 objects, or is a
	// chain of more than 16 receipts, or one that would take too long to compare.
	ErrTooLarge = message.ErrTooLarge

	// ErrContext: its JSON-LD context is missing, unknown or defined inline.
	ErrContext = message.ErrContext

	// ErrKind: it is another kind of message, such as a request.
	ErrKind = message.ErrKind

	// ErrUnsigned: it has no proof.
	ErrUnsigned = proof.ErrUnsigned

	// ErrMalformedSignature: its proof cannot be decoded.
	ErrMalformedSignature = proof.ErrMalformedSignature

	// ErrAlgorithm: the algorithm is not supported, or does not fit the key.
	ErrAlgorithm = proof.ErrAlgorithm

	// ErrWeakKey: the key is an RSA key of fewer than 2048 bits.
	ErrWeakKey = proof.ErrWeakKey

	// ErrUnknownKey: the signer's profile does not list the key, or the signer
	// has no profile that may be read.
	ErrUnknownKey = identity.ErrUnknownKey

	// ErrRetiredKey: it is dated at or after the key's retirement.
	ErrRetiredKey = message.ErrRetiredKey

	// ErrSignature: it was changed after signing, or another key signed it.
	ErrSignature = proof.ErrSignature

	// ErrNoRecord: it names no record, so it could never be withdrawn.
	ErrNoRecord = message.ErrNoRecord

	// ErrNotOwner: its record or one of its resources is not in a storage that
	// is proven to be the subject's.
	ErrNotOwner = identity.ErrNotOwner

	// ErrChain: a delegated receipt does not follow from the one before it.
	ErrChain = message.ErrChain
)
