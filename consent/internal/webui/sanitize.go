package webui

import (
	"fmt"
	"strings"
	"unicode"
	"unicode/utf8"
)

// Limits on other people's text. Lengths are in characters.
const (
	MaxNameLength   = 60
	MaxLineLength   = 600
	MaxTextLines    = 12
	maxDetailLength = 1000
)

// Sanitize turns untrusted text into one line that cannot disturb the text around
// it. Runs of white space become one space, control and bidirectional characters
// become U+FFFD, and combining marks after the fourth in a row are dropped.
// Templates must still escape the result, and isolate its direction.
func Sanitize(s string) string {
	marks := 0
	return strings.Join(strings.Fields(strings.Map(func(r rune) rune {
		marks++
		if !unicode.IsMark(r) && !IsJoiner(r) {
			marks = 0
		}
		switch {
		case marks > 4:
			return -1
		case unicode.IsSpace(r):
			return ' '
		case !unicode.IsGraphic(r) && !IsJoiner(r):
			return utf8.RuneError
		}
		return r
	}, s)), " ")
}

// IsJoiner reports whether r is the zero-width joiner or non-joiner. They are
// invisible, but scripts such as Persian need them.
func IsJoiner(r rune) bool { return r == '\u200c' || r == '\u200d' }

// Truncate shortens s to limit characters, of which the last is then an ellipsis.
func Truncate(s string, limit int) string {
	if runes := []rune(s); len(runes) > limit {
		return string(runes[:limit-1]) + "…"
	}
	return s
}

// SanitizeDetail sanitizes and truncates the text of an error.
func SanitizeDetail(s string) string { return Truncate(Sanitize(s), maxDetailLength) }

// SanitizeLines sanitizes and truncates each line of s, and drops empty ones. Lines
// after MaxTextLines are replaced by an ellipsis.
func SanitizeLines(s string) []string {
	var lines []string
	for line := range strings.Lines(s) {
		if line = Sanitize(line); line == "" {
			continue
		}
		if len(lines) == MaxTextLines {
			return append(lines, "…")
		}
		lines = append(lines, Truncate(line, MaxLineLength))
	}
	return lines
}

// EscapeToASCII percent-encodes all but visible ASCII, so that an address cannot borrow
// another's look from a different alphabet.
func EscapeToASCII(s string) string {
	var b strings.Builder
	for _, c := range []byte(s) {
		if c <= ' ' || c > '~' {
			fmt.Fprintf(&b, "%%%02X", c)
		} else {
			b.WriteByte(c)
		}
	}
	return b.String()
}
