package rdf

import (
	"strconv"
	"strings"
)

// Character classes of the Turtle grammar, for ASCII.
const (
	notInIRI = 1 << iota
	inName   // PN_CHARS
)

var charClasses = func() (table [256]uint8) {
	for i := range 128 {
		c := byte(i)
		if c <= ' ' || strings.IndexByte("<>\"{}|^`\\", c) >= 0 {
			table[c] |= notInIRI
		}
		if isLetter(c) || isDigit(c) || c == '_' || c == '-' {
			table[c] |= inName
		}
	}
	return table
}()

func isLetter(c byte) bool { return 'a' <= c|0x20 && c|0x20 <= 'z' }
func isDigit(c byte) bool  { return '0' <= c && c <= '9' }
func isHex(c byte) bool    { return isDigit(c) || 'a' <= c|0x20 && c|0x20 <= 'f' }

// isNameBase is the grammar's PN_CHARS_BASE.
func isNameBase(r rune) bool {
	switch {
	case r < 0x80:
		return isLetter(byte(r))
	case r <= 0x2FF:
		return r >= 0xC0 && r != 0xD7 && r != 0xF7
	case r <= 0x1FFF:
		return r >= 0x370 && r != 0x37E
	}
	return r == 0x200C || r == 0x200D ||
		0x2070 <= r && r <= 0x218F || 0x2C00 <= r && r <= 0x2FEF ||
		0x3001 <= r && r <= 0xD7FF || 0xF900 <= r && r <= 0xFDCF ||
		0xFDF0 <= r && r <= 0xFFFD || 0x10000 <= r && r <= 0xEFFFF
}

// isNameStart reports whether a local name or blank node label can start with r.
func isNameStart(r rune) bool { return isNameBase(r) || r == '_' || '0' <= r && r <= '9' }

// isNameChar is the grammar's PN_CHARS.
func isNameChar(r rune) bool {
	return isNameStart(r) || r == '-' || r == 0xB7 || 0x300 <= r && r <= 0x36F || r == 0x203F || r == 0x2040
}

// langTagLen returns the length of the language tag that s starts with.
func langTagLen(s string) int {
	n := 0
	for n < len(s) && isLetter(s[n]) {
		n++
	}
	for n > 0 && n+1 < len(s) && s[n] == '-' && (isLetter(s[n+1]) || isDigit(s[n+1])) {
		for n++; n < len(s) && (isLetter(s[n]) || isDigit(s[n])); {
			n++
		}
	}
	return n
}

func blankLabel(n int) string { return "b" + strconv.Itoa(n) }
