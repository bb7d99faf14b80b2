// Package podurl compares the URLs of Pod resources as a Solid server does.
//
// A server gives one resource many spellings. [Normalize] picks the one that
// Community Solid Server uses, and the rest of the package takes URLs in that
// form.
package podurl

import (
	"bytes"
	"errors"
	"fmt"
	"net/netip"
	"strconv"
	"strings"
	"unicode/utf8"
)

// MaxLength bounds a URL or pattern in bytes, before and after normalisation.
const MaxLength = 8192

var errTooLong = fmt.Errorf("is longer than %d bytes", MaxLength)

// Normalize returns the server's spelling of an absolute HTTP or HTTPS URL, without
// its query and fragment. It refuses a URL that two programs could read as
// different resources.
//
// For a URL that is already normal it does not allocate, unless the host is an IPv6
// address, or the URL is over 1,024 bytes and fails [IsNormalAndUnreserved]. It
// never makes raw escape to the heap.
func Normalize(raw string) (string, error) {
	if IsNormalAndUnreserved(raw) {
		return raw, nil
	}
	url, _, _ := strings.Cut(Document(raw), "?")
	if len(url) < len(raw) && IsNormalAndUnreserved(url) {
		return url, nil
	}
	var buf [1024]byte
	out, err := appendNormal(buf[:0], url)
	if err != nil {
		return "", invalidError("URL", raw, err)
	}
	if string(out) == url {
		return url, nil
	}
	// Normalise a second time. For a few spellings, such as a doubled backslash, the
	// server's own result is not normal, and which resource it names depends on the
	// server's storage.
	normal := string(out)
	if again, err := appendNormal(buf[:0], normal); err != nil || string(again) != normal {
		return "", invalidError("URL", raw, errors.New("has an ambiguous path separator"))
	}
	return normal, nil
}

// invalidError returns an error that gives the cause and quotes the first 200 bytes
// of s, without any user name or password. kind is "URL" or "pattern".
func invalidError(kind, s string, cause error) error {
	const maxQuoted = 200
	if _, rest, ok := strings.Cut(s, "//"); ok {
		authority, _, _ := strings.Cut(rest, "/")
		if at := strings.LastIndexByte(authority, '@'); at >= 0 {
			s = s[:len(s)-len(rest)] + "…" + rest[at:]
		}
	}
	if len(s) > maxQuoted {
		s = s[:maxQuoted] + "…"
	}
	return fmt.Errorf("%s %q %w", kind, strings.Clone(s), cause)
}

// appendNormal appends the normal form of url, which has no query or fragment.
func appendNormal(out []byte, url string) ([]byte, error) {
	if len(url) > MaxLength {
		return nil, errTooLong
	}
	scheme, rest, ok := strings.Cut(url, "://")
	var defaultPort uint64
	switch {
	case ok && len(scheme) == 5 && strings.EqualFold(scheme, "https"):
		out, defaultPort = append(out, "https://"...), 443
	case ok && strings.EqualFold(scheme, "http"):
		out, defaultPort = append(out, "http://"...), 80
	default:
		return nil, errors.New("does not start with https:// or http://")
	}
	end := strings.IndexByte(rest, '/')
	if end < 0 {
		end = len(rest)
	}
	out, err := appendAuthority(out, rest[:end], defaultPort)
	if err != nil {
		return nil, err
	}
	if out, err = appendPath(out, rest[end:]); err != nil {
		return nil, err
	}
	if len(out) > MaxLength {
		return nil, errTooLong
	}
	return out, nil
}

// appendAuthority appends the normal host and port, leaving out defaultPort.
func appendAuthority(out []byte, authority string, defaultPort uint64) ([]byte, error) {
	if strings.Contains(authority, "@") {
		return nil, errors.New("has a user name or password")
	}
	host, port := authority, ""
	if i := strings.LastIndexByte(authority, ':'); i > strings.LastIndexByte(authority, ']') {
		host, port = authority[:i], authority[i+1:]
	}
	out, err := appendHost(out, host)
	if err != nil || port == "" {
		return out, err
	}
	n, err := strconv.ParseUint(port, 10, 16)
	if err != nil {
		return nil, errors.New("has an invalid port")
	}
	if n != defaultPort {
		out = strconv.AppendUint(append(out, ':'), n, 10)
	}
	return out, nil
}

// appendHost appends host in lower case, or an IPv6 address in its shortest form.
func appendHost(out []byte, host string) ([]byte, error) {
	if host == "" {
		return nil, errors.New("has no host")
	}
	if host[0] == '[' && host[len(host)-1] == ']' {
		addr, err := netip.ParseAddr(strings.Clone(host[1 : len(host)-1]))
		if err != nil || !addr.Is6() || addr.Zone() != "" {
			return nil, errors.New("has an invalid IPv6 address")
		}
		return append(addr.AppendTo(append(out, '[')), ']'), nil
	}
	for i := range len(host) {
		switch c := lower(host[i]); {
		case c >= utf8.RuneSelf:
			return nil, errors.New("has a host that is not ASCII: write it in its xn-- form")
		case !hostByte[c]:
			return nil, fmt.Errorf("has %q in its host", c)
		default:
			out = append(out, c)
		}
	}
	// Browsers read hosts such as 127.1 and 0x7f000001 as addresses, and Go does not.
	if endsInNumber(host) && !isDottedQuad(host) {
		return nil, errors.New("has an IPv4 address that is not four plain decimal numbers")
	}
	return out, nil
}

// endsInNumber reports whether the last label of host is a decimal or hexadecimal
// number, which makes a browser parse the host as an IPv4 address.
func endsInNumber(host string) bool {
	host = strings.TrimSuffix(host, ".")
	label, digits := host[strings.LastIndexByte(host, '.')+1:], "0123456789"
	if label == "" || !isDigit(label[0]) {
		return false
	}
	if hasPrefixFold(label, "0x") {
		label, digits = label[2:], "0123456789abcdefABCDEF"
	}
	return strings.Trim(label, digits) == ""
}

// isDottedQuad reports whether host is four decimal numbers up to 255, with no
// leading zeros.
func isDottedQuad(host string) bool {
	for i := range 4 {
		part, rest, more := strings.Cut(host, ".")
		if _, err := strconv.ParseUint(part, 10, 8); err != nil || more != (i < 3) || len(part) > 1 && part[0] == '0' {
			return false
		}
		host = rest
	}
	return true
}

// appendPath appends the normal form of path, which is empty or starts with a
// slash. It follows the server's steps, in the same order:
//
//  1. Re-encode each segment.
//  2. Collapse runs of slashes.
//  3. Read a backslash as a slash.
//  4. Resolve the segments "." and "..".
func appendPath(out []byte, path string) ([]byte, error) {
	if strings.HasSuffix(path, " ") {
		return nil, errors.New("ends with a space")
	}
	out = append(out, '/')
	root := len(out)
	for path != "" {
		if path[0] == '/' {
			path = strings.TrimLeft(path, "/")
		} else {
			path = path[1:]
		}
		end := 0
		for end < len(path) && path[end] != '/' && path[end] != '\\' {
			end++
		}
		start := len(out)
		var err error
		if out, err = appendSegment(out, path[:end]); err != nil {
			return nil, err
		}
		path = path[end:]
		switch string(out[start:]) {
		case ".":
			out = out[:start]
		case "..":
			out = out[:max(root, bytes.LastIndexByte(out[:start-1], '/')+1)]
		default:
			if path != "" {
				out = append(out, '/')
			}
		}
	}
	return out, nil
}

// appendSegment appends what JavaScript's encodeURIComponent(decodeURIComponent(s))
// returns. The exception is an encoded slash or backslash (%2f, %5c, %252f and so
// on), which stays encoded and is only put in upper case.
func appendSegment(out []byte, s string) ([]byte, error) {
	var char [utf8.UTFMax]byte
	n := 0 // bytes of an unfinished character
	for i := 0; i < len(s); {
		c, width := s[i], 1
		switch {
		case unescapedByte[c] && n == 0:
			out = append(out, c)
			i++
			continue
		case c == '%':
			if i+2 >= len(s) || unhex(s[i+1]) < 0 || unhex(s[i+2]) < 0 {
				return nil, errors.New("has a % that two hexadecimal digits do not follow")
			}
			c, width = byte(unhex(s[i+1])<<4|unhex(s[i+2])), 3
		case c < ' ' || c == 0x7f:
			return nil, errors.New("has a control character")
		}
		char[n] = c
		n++
		if utf8.FullRune(char[:n]) {
			if !utf8.Valid(char[:n]) {
				return nil, errNotUTF8
			}
			n = 0
		}
		i += width
		if unescapedByte[c] {
			out = append(out, c)
			continue
		}
		out = append(out, '%', upperHex[c>>4], upperHex[c&0xf])
		if c != '%' {
			continue
		}
		// An encoded "%" may start a separator that was encoded more than once.
		for strings.HasPrefix(s[i:], "25") {
			out = append(out, "25"...)
			i += 2
		}
		if hasPrefixFold(s[i:], "2f") || hasPrefixFold(s[i:], "5c") {
			out = append(out, s[i], upperHex[unhex(s[i+1])])
			i += 2
		}
	}
	if n > 0 {
		return nil, errNotUTF8
	}
	return out, nil
}

var errNotUTF8 = errors.New("has a path that is not UTF-8")
