package proof

import "errors"

// The reasons for which a proof is refused. Package receipt documents them.
var (
	ErrUnsigned           = errors.New("there is no signature")
	ErrMalformedSignature = errors.New("the signature is malformed")
	ErrAlgorithm          = errors.New("wrong signature algorithm")
	ErrWeakKey            = errors.New("the RSA key is too short")
	ErrSignature          = errors.New("the signature does not match the content")
)

var errRepeatedNode = errors.New("a value is repeated: two objects in one set are the same")
