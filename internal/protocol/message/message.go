// Package message is the one codec and verification path for every signed
// message of the protocol.
//
// Decoding turns JSON into a list of RDF statements and refuses whatever would
// not become one. The hash that a signature covers and the Message that a
// caller reads are both computed from that list, so no value can be in one and
// missing from the other.
package message

import (
	"encoding/base32"
	"encoding/base64"
	"fmt"
	"time"

	"github.com/solid-dco/dco/internal/protocol/proof"
	"github.com/solid-dco/dco/vocab"
)

// Limits on what is read.
const (
	MaxSize  = 1 << 20 // bytes in a message or a whole chain
	MaxLinks = 16      // receipts in a chain

	maxStatements = 20_000
	maxNodes      = 512

	// maxMatchWork bounds the cost of matching a chain's URLs against patterns. Each
	// receipt costs its bytes of URL times its parent's number of patterns.
	maxMatchWork = 16 << 20
)

// Kind is what a message does. It is signed, as the type of the message's node.
type Kind uint8

// The kinds of message.
const (
	Request Kind = iota + 1
	Cancellation
	Receipt
	Refusal
	Notice
	Acknowledgement
	Relinquishment
)

var kinds = [...]struct{ word, class string }{
	Request:         {"request", "ConsentRequest"},
	Cancellation:    {"cancellation", "ConsentCancellation"},
	Receipt:         {"receipt", "ConsentReceipt"},
	Refusal:         {"refusal", "ConsentRefusal"},
	Notice:          {"notice", "RevocationNotice"},
	Acknowledgement: {"acknowledgement", "RevocationAcknowledgement"},
	Relinquishment:  {"relinquishment", "ConsentRelinquishment"},
}

func (k Kind) valid() bool { return k >= Request && k <= Relinquishment }

// hasTerms reports whether the kind carries the full terms. The other kinds have
// only the subject and the controller.
func (k Kind) hasTerms() bool { return k == Request || k == Receipt }

func (k Kind) String() string {
	if !k.valid() {
		return fmt.Sprintf("Kind(%d)", uint8(k))
	}
	return kinds[k].word
}

// A Message is the content of any kind of message.
type Message struct {
	Kind Kind

	// ID is the consent's ID, in every kind but Request: at most 64 letters,
	// digits, hyphens and underscores.
	ID string

	// Request is the request's random ID, in a Request or a Receipt. It has the form of an ID.
	Request string

	// Replaces is the ID of the consent that a Request or a subject's Receipt renews, if any.
	Replaces string

	// Terms has Subject and Controller in every kind, and the rest in a Request or a Receipt.
	Terms vocab.Terms

	// Record is the record's URL, in a Receipt, a Notice, an Acknowledgement or a Relinquishment.
	Record string

	Time time.Time

	// Parent and DelegatedBy are set in a delegated Receipt: the Digest of the
	// receipt that it comes from, and that receipt's controller.
	Parent, DelegatedBy string

	// Cause is why a consent ended, in a Notice or an Acknowledgement:
	// one of those in package recordstatus. Any word in the form of an ID
	// is read, so that a later release can add one.
	Cause string

	// Fields are an application's own, keyed by IRI, in a Request or a Receipt.
	Fields map[string]string
}

// Signer returns the WebID whose key must sign the message.
func (m *Message) Signer() string {
	switch {
	case m.Kind == Request, m.Kind == Cancellation, m.Kind == Acknowledgement, m.Kind == Relinquishment:
		return m.Terms.Controller
	case m.DelegatedBy != "":
		return m.DelegatedBy
	}
	return m.Terms.Subject
}

// Signed is a message as it was read.
type Signed struct {
	Message
	KeyID string // the key that the proof names

	digest     proof.Digest
	proof      proof.Proof
	proofKey   string // "proof", "signature", or empty if there is neither
	hasContext bool
}

// Digest names the message's content, without its proof, by an RFC 6920 IRI.
func (s *Signed) Digest() string {
	return "ni:///sha-256;" + base64.RawURLEncoding.EncodeToString(s.digest[:])
}

// ConsentID returns the ID of the consent that the message is about. A
// request's comes from its content, so nobody can make another with the same.
func (s *Signed) ConsentID() string {
	if s.Kind != Request {
		return s.ID
	}
	return "CR-" + base32.StdEncoding.EncodeToString(s.digest[:])[:26]
}
