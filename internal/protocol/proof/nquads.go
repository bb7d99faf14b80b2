package proof

import (
	"fmt"
	"strings"
	"unicode"
	"unicode/utf8"
)

// appendTail writes what follows a statement's subject, up to the end of its
// object or, if that is a node, up to the node's label.
func appendTail(b []byte, st *Statement) []byte {
	b = append(appendIRI(append(b, ' '), st.Predicate), ' ')
	switch o := &st.Object; o.Kind {
	case KindIRI:
		b = appendIRI(b, o.Value)
	case KindLiteral:
		b = appendQuoted(b, o.Value)
		if o.Datatype != "" {
			b = appendIRI(append(b, "^^"...), o.Datatype)
		}
	}
	return b
}

func appendIRI(b []byte, iri string) []byte {
	return append(append(append(b, '<'), iri...), '>')
}

// appendQuoted writes a literal with the escapes of canonical N-Quads.
func appendQuoted(b []byte, s string) []byte {
	b = append(b, '"')
	done := 0
	for i, r := range s {
		if r >= ' ' && r != '"' && r != '\\' && r != 0x7F && r != 0xFFFE && r != 0xFFFF {
			continue
		}
		b = append(b, s[done:i]...)
		done = i + utf8.RuneLen(r)
		if j := strings.IndexRune("\b\t\n\f\r\"\\", r); j >= 0 {
			b = append(b, '\\', `btnfr"\`[j])
		} else {
			b = fmt.Appendf(b, `\u%04X`, r)
		}
	}
	return append(append(b, s[done:]...), '"')
}

// allowedInIRI marks the ASCII characters that N-Quads can hold in an IRI as they are.
var allowedInIRI = func() (table [256]bool) {
	for c := '!'; c <= '~'; c++ {
		table[c] = !strings.ContainsRune("<>\"{}|^`\\", c)
	}
	return table
}()

// ValidIRI reports whether s is an absolute IRI that can be written between
// angle brackets with no escape, and so cannot pass for other statements.
func ValidIRI(s string) bool {
	colon := strings.IndexByte(s, ':')
	if colon < 1 {
		return false
	}
	for i := range colon {
		c := s[i]
		if (c|0x20)-'a' >= 26 && (i == 0 || c-'0' > 9 && c != '+' && c != '-' && c != '.') {
			return false
		}
	}
	for i := colon + 1; i < len(s); {
		if allowedInIRI[s[i]] {
			i++
			continue
		}
		r, size := utf8.DecodeRuneInString(s[i:])
		if size == 1 || unicode.IsSpace(r) || unicode.IsControl(r) || r == '\uFEFF' {
			return false
		}
		i += size
	}
	return true
}
