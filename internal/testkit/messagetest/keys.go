package messagetest

import (
	"context"
	"crypto"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/rsa"
	"crypto/sha256"
	"sync"

	"github.com/solid-dco/dco/internal/solid/identity"
)

// Ed25519 returns the same key for the same name.
func Ed25519(name string) ed25519.PrivateKey {
	seed := sha256.Sum256([]byte(name))
	return ed25519.NewKeyFromSeed(seed[:])
}

// RSA returns a 2048-bit key that is made once for the process.
var RSA = sync.OnceValue(func() *rsa.PrivateKey {
	key, err := rsa.GenerateKey(rand.Reader, 2048)
	if err != nil {
		panic(err)
	}
	return key
})

// A Keyring is a fake message.Keys. It holds the keys that each WebID's profile lists.
type Keyring map[string][]identity.Key

// Add lists a key under its usual ID, and returns that ID.
func (k Keyring) Add(webID string, key crypto.Signer) string {
	id, err := identity.KeyID(webID, key.Public())
	if err != nil {
		panic(err)
	}
	k[webID] = append(k[webID], identity.Key{ID: id, Public: key.Public()})
	return id
}

// Key implements message.Keys.
func (k Keyring) Key(_ context.Context, webID, keyID string) (identity.Key, error) {
	for _, key := range k[webID] {
		if key.ID == keyID {
			return key, nil
		}
	}
	return identity.Key{}, identity.ErrUnknownKey
}
