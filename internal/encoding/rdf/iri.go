package rdf

import (
	"bytes"
	"strings"
	"unicode/utf8"
)

// IsAbsolute reports whether iri starts with a scheme.
func IsAbsolute(iri string) bool { return schemeLen(iri) > 0 }

// schemeLen returns the length of the scheme with its colon, or 0.
func schemeLen(iri string) int {
	for i := 0; i < len(iri); i++ {
		switch c := iri[i]; {
		case isLetter(c):
		case i == 0:
			return 0
		case c == ':':
			return i + 1
		case !isDigit(c) && c != '+' && c != '-' && c != '.':
			return 0
		}
	}
	return 0
}

// validIRI reports whether Turtle allows every character of iri.
func validIRI(iri string) bool {
	for i := 0; i < len(iri); i++ {
		if charClasses[iri[i]]&notInIRI != 0 {
			return false
		}
	}
	return utf8.ValidString(iri)
}

// reference holds the parts of RFC 3986, each with its delimiter, so that an
// empty part differs from an absent one.
type reference struct{ scheme, authority, path, query, fragment string }

func splitReference(s string) (r reference) {
	if i := strings.IndexByte(s, '#'); i >= 0 {
		s, r.fragment = s[:i], s[i:]
	}
	if i := strings.IndexByte(s, '?'); i >= 0 {
		s, r.query = s[:i], s[i:]
	}
	n := schemeLen(s)
	r.scheme, s = s[:n], s[n:]
	if strings.HasPrefix(s, "//") {
		end := len(s)
		if i := strings.IndexByte(s[2:], '/'); i >= 0 {
			end = i + 2
		}
		r.authority, s = s[:end], s[end:]
	}
	r.path = s
	return r
}

// Resolve resolves ref against base as RFC 3986 says. Unlike net/url it changes no
// case or escape, since RDF compares IRIs as text. An absolute ref, or any ref when
// base is empty, is returned as it is.
func Resolve(base, ref string) string {
	if base == "" || IsAbsolute(ref) {
		return ref
	}
	b, r := splitReference(base), splitReference(ref)
	switch {
	case r.authority != "":
		b.authority, b.path = r.authority, removeDotSegments(r.path)
	case r.path == "":
		if r.query == "" {
			r.query = b.query
		}
	case r.path[0] == '/':
		b.path = removeDotSegments(r.path)
	case b.path == "" && b.authority != "":
		b.path = removeDotSegments("/" + r.path)
	default:
		b.path = removeDotSegments(b.path[:strings.LastIndexByte(b.path, '/')+1] + r.path)
	}
	return b.scheme + b.authority + b.path + r.query + r.fragment
}

// removeDotSegments resolves "." and "..", as in section 5.2.4 of RFC 3986.
func removeDotSegments(path string) string {
	if !strings.HasPrefix(path, ".") && !strings.Contains(path, "/.") {
		return path
	}
	out := make([]byte, 0, len(path))
	dropLastSegment := func() { out = out[:max(bytes.LastIndexByte(out, '/'), 0)] }
	for path != "" {
		switch {
		case strings.HasPrefix(path, "../"):
			path = path[3:]
		case strings.HasPrefix(path, "./"), strings.HasPrefix(path, "/./"):
			path = path[2:]
		case strings.HasPrefix(path, "/../"):
			path = path[3:]
			dropLastSegment()
		case path == "/.":
			path = "/"
		case path == "/..":
			path = "/"
			dropLastSegment()
		case path == ".", path == "..":
			path = ""
		default:
			end := len(path)
			if i := strings.IndexByte(path[1:], '/'); i >= 0 {
				end = i + 1
			}
			out, path = append(out, path[:end]...), path[end:]
		}
	}
	return string(out)
}
