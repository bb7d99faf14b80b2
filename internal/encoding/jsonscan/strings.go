package jsonscan

import (
	"strconv"
	"strings"
	"unicode/utf16"
	"unicode/utf8"
)

// isUnescaped marks the ASCII bytes that need no escape in a JSON string.
var isUnescaped = func() (table [256]bool) {
	for c := ' '; c < utf8.RuneSelf; c++ {
		table[c] = c != '"' && c != '\\'
	}
	return table
}()

// Text reads a string. The result shares no memory with the input, so keeping
// it does not keep the document.
func (s *Scanner) Text() (string, error) {
	b, err := s.Bytes()
	return string(b), err
}

// Bytes reads a string. The result may be part of the input.
func (s *Scanner) Bytes() ([]byte, error) {
	if !s.accept('"') {
		return nil, s.errExpected("a string")
	}
	rest := s.data[s.pos:]
	n := 0
	for n < len(rest) && isUnescaped[rest[n]] {
		n++
	}
	s.pos += n
	if n < len(rest) && rest[n] == '"' {
		s.pos++
		return rest[:n:n], nil
	}
	return s.decodeStringRest(rest[:n:n])
}

// decodeStringRest is the slow path of Bytes, for escapes and non-ASCII text. It
// appends the rest of the string to out, which must have no spare capacity so that
// the input is not overwritten.
func (s *Scanner) decodeStringRest(out []byte) ([]byte, error) {
	for s.pos < len(s.data) {
		r, size := utf8.DecodeRune(s.data[s.pos:])
		switch {
		case r == '"':
			s.pos++
			return out, nil
		case r == '\\':
			if r, size = unescape(s.data[s.pos:]); size == 0 {
				return nil, s.Errorf("bad escape %.6q", s.data[s.pos:])
			}
		case r < ' ':
			return nil, s.Errorf("control character %U in a string", r)
		case r == utf8.RuneError && size == 1:
			return nil, s.Errorf("the text is not UTF-8")
		}
		out = utf8.AppendRune(out, r)
		s.pos += size
	}
	return nil, s.errExpected("a closing quote")
}

// unescape decodes the escape that b starts with. The size is zero if it is
// not one, or is half of a surrogate pair.
func unescape(b []byte) (r rune, size int) {
	if len(b) < 2 {
		return 0, 0
	}
	if i := strings.IndexByte(`"\/bfnrt`, b[1]); i >= 0 {
		return rune("\"\\/\b\f\n\r\t"[i]), 2
	}
	r, ok := parseUnicodeEscape(b)
	if !ok {
		return 0, 0
	}
	if !utf16.IsSurrogate(r) {
		return r, 6
	}
	low, _ := parseUnicodeEscape(b[6:])
	if r = utf16.DecodeRune(r, low); r == utf8.RuneError {
		return 0, 0
	}
	return r, 12
}

// parseUnicodeEscape returns the UTF-16 code unit of the \uXXXX escape that b
// starts with, or false if there is none.
func parseUnicodeEscape(b []byte) (rune, bool) {
	if len(b) < 6 || b[0] != '\\' || b[1] != 'u' {
		return 0, false
	}
	n, err := strconv.ParseUint(string(b[2:6]), 16, 16)
	return rune(n), err == nil
}
