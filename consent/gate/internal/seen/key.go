// Package seen has sets of digests that are bounded in size and outlive their
// process.
//
// A key is in a set's file when Add returns, so it survives the death of the
// process, and after Sync it survives a power loss. The sets are safe for
// concurrent use.
package seen

import "crypto/sha256"

// A Key is the first 16 bytes of a text's SHA-256 digest.
type Key [16]byte

// KeyOf returns the key for a text.
func KeyOf(text string) Key {
	sum := sha256.Sum256([]byte(text))
	return Key(sum[:len(Key{})])
}
