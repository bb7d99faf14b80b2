package podhttp

import (
	"net/http"
	"net/url"
	"slices"
	"strings"
)

// link is one value of a Link header (RFC 8288).
type link struct{ target, rel, anchor string }

// links returns the distinct targets of the Link headers in h that have the
// relation rel, resolved against base. It skips a link whose anchor is not base,
// since that link is about another resource.
func links(h http.Header, base, rel string) []string {
	from, err := url.Parse(base)
	if err != nil {
		return nil
	}
	var targets []string
	seen := map[string]bool{}
	for _, field := range h.Values("Link") {
		for _, l := range parseLinks(field) {
			if !slices.ContainsFunc(strings.Fields(l.rel), func(r string) bool { return strings.EqualFold(r, rel) }) {
				continue
			}
			if l.anchor != "" && resolve(from, l.anchor) != base {
				continue
			}
			if target := resolve(from, l.target); target != "" && !seen[target] {
				seen[target] = true
				targets = append(targets, target)
			}
		}
	}
	return targets
}

// resolve makes reference absolute, or returns "" if it is malformed. One that is
// already absolute keeps its spelling, since IRIs are compared as strings.
func resolve(base *url.URL, reference string) string {
	u, err := url.Parse(reference)
	switch {
	case err != nil:
		return ""
	case u.IsAbs():
		return reference
	}
	return base.ResolveReference(u).String()
}

// parseLinks returns the links of one header field, up to the first that is
// malformed.
func parseLinks(s string) []link {
	var found []link
	for {
		rest, ok := strings.CutPrefix(strings.TrimLeft(s, " \t,"), "<")
		if !ok {
			return found
		}
		var l link
		l.target, s, ok = strings.Cut(rest, ">")
		if !ok {
			return found
		}
		for s = trimSpace(s); strings.HasPrefix(s, ";"); s = trimSpace(s) {
			var name, value string
			name, value, s, ok = cutParameter(s[1:])
			if !ok {
				return found
			}
			// Only the first of a repeated parameter counts.
			switch {
			case l.rel == "" && strings.EqualFold(name, "rel"):
				l.rel = value
			case l.anchor == "" && strings.EqualFold(name, "anchor"):
				l.anchor = value
			}
		}
		if s != "" && s[0] != ',' {
			return found
		}
		found = append(found, l)
	}
}

// cutParameter reads name, name=token or name="quoted" from the start of s.
func cutParameter(s string) (name, value, rest string, ok bool) {
	name, s = cutAny(trimSpace(s), "=;, \t")
	s, hasValue := strings.CutPrefix(trimSpace(s), "=")
	if !hasValue {
		return name, "", s, true
	}
	s, quoted := strings.CutPrefix(trimSpace(s), `"`)
	if !quoted {
		value, rest = cutAny(s, ";, \t")
		return name, value, rest, true
	}
	var b strings.Builder
	for i := 0; i < len(s); i++ {
		switch {
		case s[i] == '"':
			return name, b.String(), s[i+1:], true
		case s[i] == '\\' && i+1 < len(s):
			i++
		}
		b.WriteByte(s[i])
	}
	return "", "", "", false
}

// cutAny splits s before the first byte that is in stops.
func cutAny(s, stops string) (before, rest string) {
	if i := strings.IndexAny(s, stops); i >= 0 {
		return s[:i], s[i:]
	}
	return s, ""
}

func trimSpace(s string) string { return strings.TrimLeft(s, " \t") }
