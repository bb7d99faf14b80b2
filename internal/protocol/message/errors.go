package message

import "errors"

// The reasons for which a message is refused, beside those of packages proof
// and identity. Package receipt documents them.
var (
	ErrMalformed  = errors.New("malformed message")
	ErrTooLarge   = errors.New("the message is too large")
	ErrContext    = errors.New("wrong JSON-LD context")
	ErrKind       = errors.New("wrong kind of message")
	ErrRetiredKey = errors.New("the key had been retired")
	ErrNoRecord   = errors.New("the receipt names no record")
	ErrChain      = errors.New("broken delegation chain")
)
