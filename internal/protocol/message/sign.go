package message

import (
	"crypto"
	"errors"
	"fmt"

	"github.com/solid-dco/dco/internal/protocol/proof"
	"github.com/solid-dco/dco/internal/solid/identity"
)

// Sign returns m as compact JSON, with a proof by the key of m.Signer(). It
// signs nothing that Parse would refuse or read as other terms.
func Sign(m Message, key crypto.Signer) ([]byte, error) {
	if key == nil {
		return nil, errors.New("there is no key to sign with")
	}
	public := key.Public()
	if err := proof.CheckKey(public); err != nil {
		return nil, err
	}
	if err := m.checkAndNormalize(); err != nil {
		return nil, asMalformed(err)
	}
	body := m.encode()
	parsed, err := Parse(body.json())
	if err != nil {
		return nil, err
	}
	if m.Kind.hasTerms() && !parsed.Terms.Equal(m.Terms) {
		return nil, asMalformed(errors.New("the terms cannot be written without loss"))
	}

	keyID, err := identity.KeyID(parsed.Signer(), public)
	if err != nil {
		return nil, err
	}
	p, err := proof.Sign(parsed.digest, key, keyID, formatTime(m.Time))
	if err != nil {
		return nil, err
	}
	body.addProof(p)
	data := body.json()
	if err := checkSize(data); err != nil {
		return nil, err
	}
	return data, nil
}

// checkAndNormalize checks m's kind and field keys, and normalises its terms.
func (m *Message) checkAndNormalize() (err error) {
	if !m.Kind.valid() {
		return fmt.Errorf("%w: %v", ErrKind, m.Kind)
	}
	for key := range m.Fields {
		if err := checkFieldKey(key); err != nil {
			return err
		}
	}
	if m.Kind.hasTerms() {
		m.Terms, err = m.Terms.Normalize()
	}
	return err
}
