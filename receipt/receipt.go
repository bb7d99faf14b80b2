// Package receipt issues and verifies consent receipts: signed evidence of what
// a person allowed, which anyone can check.
//
// To check a receipt, make one [Verifier] and call [Verifier.Verify]. It finds
// the key in the subject's WebID profile and confirms that the data is the
// subject's own. [NewOfflineVerifier] uses a saved profile instead. Every value
// in the Receipt that comes back is covered by the signature. A receipt shows
// that consent was given; package consent says whether it is still in force.
//
// To sign, make a key once with [GenerateKey], keep it with [SaveKey], and call
// [Issue]. Any [crypto.Signer] with an Ed25519 key, or an RSA key of at least
// 2048 bits, will do, so the key can stay in a KMS.
//
// A receipt issued by any release verifies in every later one.
package receipt

import (
	"crypto"
	"crypto/rand"
	"errors"
	"fmt"
	"time"

	"github.com/solid-dco/dco/internal/protocol/message"
	"github.com/solid-dco/dco/vocab"
)

// A Receipt is the content of a signed receipt.
type Receipt struct {
	// ID is the consent's ID: at most 64 letters, digits, hyphens and underscores.
	ID string

	// Terms is what the subject allowed.
	Terms vocab.Terms

	// Record is the URL of the record that holds the consent's status.
	Record string

	// Request is the ID of the request that the receipt answers, if any.
	Request string

	// Replaces is the ID of the consent that this one renews, if any.
	Replaces string

	// Issued is when the signer says that the receipt was made.
	Issued time.Time

	// Fields are an application's own signed values, keyed by absolute IRI.
	Fields map[string]string

	// DelegatedBy and Parent are set when a controller passed the consent on:
	// that controller's WebID, and its own receipt. Such a receipt's ID, fields
	// and disclosure are that controller's claims; the subject signed only the
	// receipt that has no Parent. Its disclosure leaves out any name, contact,
	// description or notice that is a copy of an earlier controller's.
	DelegatedBy string
	Parent      *Receipt

	// KeyID is the IRI of the key that signed. Issue ignores it.
	KeyID string
}

// Issue signs r with the key of its subject and returns it as JSON. An Ed25519
// key gives a Data Integrity proof (eddsa-rdfc-2022), and an RSA key an
// RsaSignature2018. An empty ID becomes a random one, and a zero Issued the
// current time. Terms in which [vocab.Terms.Review] finds an error are refused.
//
// Issue only signs. To grant a consent on a Pod, use package consent/owner.
func Issue(r Receipt, key crypto.Signer) ([]byte, error) {
	if r.DelegatedBy != "" || r.Parent != nil {
		return nil, errors.New("receipt: Issue signs for the subject; pass a consent on with package consent")
	}
	if err := r.Terms.Review().Err(); err != nil {
		return nil, fmt.Errorf("receipt: %w: %w", ErrMalformed, err)
	}
	if r.ID == "" {
		r.ID = "CR-" + rand.Text()
	}
	if r.Issued.IsZero() {
		r.Issued = time.Now()
	}
	data, err := message.Sign(message.Message{
		Kind: message.Receipt, ID: r.ID, Terms: r.Terms, Record: r.Record, Request: r.Request, Replaces: r.Replaces,
		Time: r.Issued, Fields: r.Fields,
	}, key)
	if err != nil {
		return nil, fmt.Errorf("receipt: %w", err)
	}
	return data, nil
}

// ParseUnverified reads a receipt, or the last receipt of a delegation chain,
// without checking any signature. Anyone could have written what it returns:
// use it to display a receipt, never to allow a use.
func ParseUnverified(data []byte) (*Receipt, error) {
	chain, err := message.ParseChain(data)
	if err != nil {
		return nil, fmt.Errorf("receipt: %w", err)
	}
	return fromChain(chain), nil
}

// fromChain returns the chain's last receipt, linked to the earlier ones by Parent.
func fromChain(chain message.Chain) (r *Receipt) {
	for i, s := range chain {
		r = &Receipt{
			ID: s.ID, Terms: chain[:i+1].LeafTerms(), Record: s.Record, Request: s.Request, Replaces: s.Replaces, Issued: s.Time, Fields: s.Fields,
			DelegatedBy: s.DelegatedBy, Parent: r, KeyID: s.KeyID,
		}
	}
	return r
}
