package podurl

import (
	"strings"
	"unicode/utf8"
)

// IsNormalAndUnreserved is a fast path for common URLs. True means that raw is
// normal and not [Reserved]. False proves nothing: call [Normalize] and Reserved to
// find out.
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
	return i < len(raw) && raw[i] == '/' && isNormalUnreservedPath(raw[i+1:])
}

// mayEndInNumber is a cheap filter for endsInNumber that reads only the last two
// bytes of host.
func mayEndInNumber(host string) bool {
	n := len(host)
	return n < 2 || numberByte[host[n-1]] && numberByte[host[n-2]]
}

var numberByte = byteSet("0123456789abcdefx.")

// The states of a finite automaton that reads a path. It rejects a path that may
// not be normal or may be reserved: one with a byte that needs an escape, an empty
// segment, a segment that starts with a dot, ".ac" (as in .acl) or "o-c" (as in
// dco-consent).
//
// transitions[c] packs the next state for byte c from every state, 6 bits each. A
// state's value is the bit offset of its own entry, so each step is one load and
// one shift, with no branch.
const (
	inName = 6 * iota
	afterSlash
	afterDot
	afterDotA
	afterO
	afterODash
	rejected

	stateMask = 63
)

var transitions = func() (rows [256]uint64) {
	for c := range rows {
		for state := inName; state <= rejected; state += 6 {
			rows[c] |= nextState(state, lower(byte(c))) << state
		}
	}
	return rows
}()

// nextState returns the state that follows state on the lower-case byte c.
func nextState(state int, c byte) uint64 {
	switch {
	case state == rejected,
		c != '/' && !unescapedByte[c],
		state == afterSlash && (c == '/' || c == '.'),
		c == 'c' && (state == afterDotA || state == afterODash):
		return rejected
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

// isNormalUnreservedPath is the fast path's check of what follows the first slash.
// It checks each percent escape itself, and gives the text between escapes to the
// automaton.
func isNormalUnreservedPath(path string) bool {
	for state := uint64(afterSlash); ; state = inName {
		i := strings.IndexByte(path, '%')
		if i < 0 {
			return automatonAccepts(state, path)
		}
		n := normalEscapeLen(path[i:])
		if n == 0 || !automatonAccepts(state, path[:i]) {
			return false
		}
		path = path[i+n:]
	}
}

// normalEscapeLen returns the length of the escaped character that s starts with,
// or 0 if the server might spell it otherwise.
func normalEscapeLen(s string) int {
	var char [utf8.UTFMax]byte
	for n := 1; len(s) >= 3 && s[0] == '%'; n, s = n+1, s[3:] {
		c := byte(unhex(s[1])<<4 | unhex(s[2]))
		if s[1] != upperHex[c>>4] || s[2] != upperHex[c&0xf] || unescapedByte[c] || c == '%' {
			return 0
		}
		char[n-1] = c
		if utf8.FullRune(char[:n]) {
			if !utf8.Valid(char[:n]) {
				return 0
			}
			return 3 * n
		}
	}
	return 0
}

// automatonAccepts runs the automaton over path, starting from state, and reports
// whether it ends in any state but rejected.
func automatonAccepts(state uint64, path string) bool {
	for ; len(path) >= 4; path = path[4:] {
		state = transitions[path[0]] >> (state & stateMask)
		state = transitions[path[1]] >> (state & stateMask)
		state = transitions[path[2]] >> (state & stateMask)
		state = transitions[path[3]] >> (state & stateMask)
	}
	for i := range len(path) {
		state = transitions[path[i]] >> (state & stateMask)
	}
	return state&stateMask != rejected
}
