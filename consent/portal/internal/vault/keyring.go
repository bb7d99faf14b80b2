// Package vault encrypts what a portal keeps: the entries of its store (vault.go),
// and the cookies and tokens that browsers carry for it (token.go).
//
// Everything is sealed with AES-256-GCM, under a key derived from one of the
// operator's. A sealed value has three parts:
//
//  1. The format version, in one byte.
//  2. The ID of the operator's key, in eight.
//  3. A random nonce and the ciphertext, which authenticates the first two parts
//     and a label. The label says where the value belongs, so that it cannot be
//     moved to another entry or used for another purpose.
package vault

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/hkdf"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"slices"
)

// KeySize is the size in bytes of an operator's key, which must be random.
const KeySize = 32

const (
	formatVersion = 1
	keyIDSize     = 8
	headerSize    = 1 + keyIDSize
)

var (
	// ErrWrongKey means that a value was encrypted under none of the keys.
	ErrWrongKey = errors.New("encrypted under a key that was not given")
	// ErrNewerFormat means that a value was written by a later release.
	ErrNewerFormat = errors.New("written by a later release")
	// ErrDamaged means that a value has been changed, or belongs somewhere else.
	ErrDamaged = errors.New("damaged")
)

// A keyring seals with its first key, and opens with any.
type keyring []key

type key struct {
	id   string // in hexadecimal; it says nothing about the key
	aead cipher.AEAD
	// header starts every value that the key seals.
	header []byte
}

// newKeyring derives the keys for one use from the operator's keys. A key's ID is
// the same for every use.
func newKeyring(secrets [][]byte, use string) (keyring, error) {
	if len(secrets) == 0 {
		return nil, errors.New("no encryption key is given")
	}
	ring := make(keyring, len(secrets))
	for i, secret := range secrets {
		var err error
		if ring[i], err = deriveKey(secret, use); err != nil {
			return nil, fmt.Errorf("encryption key %d: %w", i+1, err)
		}
	}
	return ring, nil
}

func deriveKey(secret []byte, use string) (key, error) {
	if len(secret) != KeySize {
		return key{}, fmt.Errorf("it has %d bytes, and must have %d random ones", len(secret), KeySize)
	}
	id, err := hkdf.Key(sha256.New, secret, nil, "dco portal key ID", keyIDSize)
	if err != nil {
		return key{}, err
	}
	derived, err := hkdf.Key(sha256.New, secret, nil, "dco portal "+use, KeySize)
	if err != nil {
		return key{}, err
	}
	block, err := aes.NewCipher(derived)
	if err != nil {
		return key{}, err
	}
	aead, err := cipher.NewGCMWithRandomNonce(block)
	return key{id: hex.EncodeToString(id), aead: aead, header: append([]byte{formatVersion}, id...)}, err
}

func (ring keyring) seal(label string, plain []byte) []byte {
	k := ring[0]
	return k.aead.Seal(slices.Clone(k.header), nil, plain, slices.Concat(k.header, []byte(label)))
}

// open also reports whether the value is under a key other than the first.
func (ring keyring) open(label string, sealed []byte) (plain []byte, oldKey bool, err error) {
	switch {
	case len(sealed) > 0 && sealed[0] > formatVersion:
		return nil, false, ErrNewerFormat
	case len(sealed) < headerSize:
		return nil, false, ErrDamaged
	}
	header := sealed[:headerSize]
	id := hex.EncodeToString(header[1:])
	i := slices.IndexFunc(ring, func(k key) bool { return k.id == id })
	if i < 0 {
		return nil, false, fmt.Errorf("%w (its ID is %s)", ErrWrongKey, id)
	}
	plain, err = ring[i].aead.Open(nil, nil, sealed[headerSize:], slices.Concat(header, []byte(label)))
	if err != nil {
		return nil, false, ErrDamaged
	}
	return plain, i > 0, nil
}
