// Package seen has sets of digests that are bounded in size and outlive their
// process.
//
// A key is in a set's file when Add returns, so it survives the death of the
// process, and after Sync it survives a power loss. The sets are safe for
// concurrent use.
package seen

import "crypto/sha256"

// A Key stands for a text.
type Key [16]byte

// KeyOf returns the key for a text.
func KeyOf(text string) Key {
	sum := sha256.Sum256([]byte(text))
	return Key(sum[:len(Key{})])
}
