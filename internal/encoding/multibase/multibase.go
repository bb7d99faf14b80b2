// Package multibase reads and writes base58btc multibase strings, the form in
// which Data Integrity writes keys and signatures.
package multibase

import (
	"errors"
	"fmt"
	"slices"
	"strings"
)

const alphabet = "123456789ABCDEFGHJKLMNPQRSTUVWXYZabcdefghijkmnopqrstuvwxyz"

// maxDigits bounds decoding, whose cost is quadratic. An 8192-bit RSA key
// takes about 1,400 digits.
const maxDigits = 2048

// digitValues maps a character to its value plus one, and any other byte to zero.
var digitValues = func() (table [256]byte) {
	for i := range len(alphabet) {
		table[alphabet[i]] = byte(i + 1)
	}
	return table
}()

// Encode returns "z" followed by b in base 58.
func Encode(b []byte) string {
	var out []byte // least significant digit first
	for _, c := range b {
		carry := uint(c)
		for i, d := range out {
			carry += uint(d) << 8
			out[i], carry = byte(carry%58), carry/58
		}
		for ; carry > 0; carry /= 58 {
			out = append(out, byte(carry%58))
		}
	}
	for i := 0; i < len(b) && b[i] == 0; i++ {
		out = append(out, 0)
	}
	for i, d := range out {
		out[i] = alphabet[d]
	}
	out = append(out, 'z')
	slices.Reverse(out)
	return string(out)
}

// Decode is the inverse of Encode. No two strings decode to the same bytes.
func Decode(s string) ([]byte, error) {
	s, ok := strings.CutPrefix(s, "z")
	if !ok {
		return nil, errors.New(`multibase: a base58btc value starts with "z"`)
	}
	if len(s) > maxDigits {
		return nil, fmt.Errorf("multibase: %d digits, and the limit is %d", len(s), maxDigits)
	}
	zeros := len(s) - len(strings.TrimLeft(s, "1")) // each leading "1" is a zero byte

	// The number is built in base 2³², least significant word first. Five base-58
	// digits fit in one word, so they are added five at a time.
	words := make([]uint32, 0, 24)
	for chunk := s[zeros:]; chunk != ""; {
		n := min(5, len(chunk))
		carry, scale := uint64(0), uint64(1)
		for i := range n {
			d := digitValues[chunk[i]]
			if d == 0 {
				return nil, fmt.Errorf("multibase: %q is not a base58 digit", chunk[i:i+1])
			}
			carry, scale = carry*58+uint64(d-1), scale*58
		}
		for i, word := range words {
			carry += uint64(word) * scale
			words[i], carry = uint32(carry), carry>>32
		}
		if carry > 0 {
			words = append(words, uint32(carry))
		}
		chunk = chunk[n:]
	}

	out := make([]byte, zeros, zeros+4*len(words))
	for _, word := range slices.Backward(words) {
		for shift := 24; shift >= 0; shift -= 8 {
			if b := byte(word >> shift); b != 0 || len(out) > zeros {
				out = append(out, b)
			}
		}
	}
	return out, nil
}
