package podurl

import (
	"strings"
	"unicode/utf8"
)

// IsNormalAndUnreserved reports, in one quick pass, that raw is normal and not [Reserved].
// False means only that it takes a closer look to tell.
func IsNormalAndUnreserved(raw string) bool {
	var defaultPort string
	switch {
	case len(raw) > MaxLength:
		return false
	case len(raw) > 8 && raw[:8] == "https://":
		raw, defaultPort = raw[8:], "443"
	case len(raw) > 7 && raw[:7] == "http://":
		raw, defaultPort = raw[7:], "80"
	default:
		return false
	}
	i := 0
	for i < len(raw) && hostByte[raw[i]] {
		i++
	}
	if i == 0 || i == len(raw) || mayEndInNumber(raw[:i]) && endsInNumber(raw[:i]) && !isDottedQuad(raw[:i]) {
		return false
	}
	if raw[i] == ':' {
		start := i + 1
		for i = start; i < len(raw) && isDigit(raw[i]); {
			i++
		}
		port := raw[start:i]
		if port == "" || port[0] == '0' || port == defaultPort || len(port) > 5 || len(port) == 5 && port > "65535" {
			return false
		}
	}
	return i < len(raw) && raw[i] == '/' && ordinaryPath(raw[i+1:])
}

// mayEndInNumber rules most hosts out of endsInNumber by their last two bytes.
func mayEndInNumber(host string) bool {
	n := len(host)
	return n < 2 || numberByte[host[n-1]] && numberByte[host[n-2]]
}

var numberByte = byteSet("0123456789abcdefx.")

// The states of an automaton that reads a path and gives up at a reserved byte, an
// empty segment, a leading dot, ".ac" (as in .acl) or "o-c" (as in dco-consent).
// A state is the offset of its successor within a row of transitions, so each
// step is one load and one shift, with no branch.
const (
	inName = 6 * iota
	afterSlash
	afterDot
	afterDotA
	afterO
	afterODash
	gaveUp

	stateMask = 63
)

var transitions = func() (rows [256]uint64) {
	for c := range rows {
		for state := inName; state <= gaveUp; state += 6 {
			rows[c] |= successor(state, lower(byte(c))) << state
		}
	}
	return rows
}()

func successor(state int, c byte) uint64 {
	switch {
	case state == gaveUp,
		c != '/' && !unreserved[c],
		state == afterSlash && (c == '/' || c == '.'),
		c == 'c' && (state == afterDotA || state == afterODash):
		return gaveUp
	case c == '/':
		return afterSlash
	case c == '.':
		return afterDot
	case c == 'a' && state == afterDot:
		return afterDotA
	case c == 'o':
		return afterO
	case c == '-' && state == afterO:
		return afterODash
	}
	return inName
}

func ordinaryPath(path string) bool {
	for state := uint64(afterSlash); ; state = inName {
		i := strings.IndexByte(path, '%')
		if i < 0 {
			return accepts(state, path)
		}
		n := normalEscape(path[i:])
		if n == 0 || !accepts(state, path[:i]) {
			return false
		}
		path = path[i+n:]
	}
}

// normalEscape returns the length of the escaped character that s starts with,
// or 0 if the server might spell it otherwise.
func normalEscape(s string) int {
	var char [utf8.UTFMax]byte
	for n := 1; len(s) >= 3 && s[0] == '%'; n, s = n+1, s[3:] {
		c := byte(unhex(s[1])<<4 | unhex(s[2]))
		if s[1] != upperHex[c>>4] || s[2] != upperHex[c&0xf] || unreserved[c] || c == '%' {
			return 0
		}
		if char[n-1] = c; utf8.FullRune(char[:n]) {
			if !utf8.Valid(char[:n]) {
				return 0
			}
			return 3 * n
		}
	}
	return 0
}

func accepts(state uint64, path string) bool {
	for ; len(path) >= 4; path = path[4:] {
		state = transitions[path[0]] >> (state & stateMask)
		state = transitions[path[1]] >> (state & stateMask)
		state = transitions[path[2]] >> (state & stateMask)
		state = transitions[path[3]] >> (state & stateMask)
	}
	for i := range len(path) {
		state = transitions[path[i]] >> (state & stateMask)
	}
	return state&stateMask != gaveUp
}
