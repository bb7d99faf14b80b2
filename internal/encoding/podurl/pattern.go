package podurl

import (
	"errors"
	"fmt"
	"strings"
)

// maxFloating bounds the segments between one ** and the next. Only those have
// no fixed place, so it also bounds how often matching reads any part of a URL.
const maxFloating = 4

// A Pattern is a URL with wildcards in its path. A * stands for any characters
// within a segment, and a segment ** for any number of segments. A wildcard at
// the end matches what is in a container, never the container itself. The zero
// Pattern matches nothing.
type Pattern struct {
	text string
	root int // the length of Root
}

// ParsePattern normalises s as it would a URL. It does not allocate where
// [Normalize] would not.
func ParsePattern(s string) (Pattern, error) {
	text := s
	if !IsNormalAndUnreserved(s) {
		var err error
		if text, err = respell(s); err != nil {
			return Pattern{}, invalid("pattern", s, err)
		}
	}
	star := strings.IndexByte(text, '*')
	if star < 0 {
		star = len(text)
	}
	p := Pattern{text, strings.LastIndexByte(text[:star], '/') + 1}
	if err := checkDoubleStars(text[p.root:]); err != nil {
		return Pattern{}, invalid("pattern", s, err)
	}
	return p, nil
}

// respell refuses what normalisation would turn into another pattern.
func respell(s string) (string, error) {
	if strings.ContainsAny(s, "?#") {
		return "", errors.New("has a ? or #: the only wildcards are * and **")
	}
	if strings.Contains(s, "%2A") || strings.Contains(s, "%2a") {
		return "", errors.New("has an escaped *: list such a URL as a resource")
	}
	text, err := Normalize(s)
	if err != nil {
		return "", errors.Unwrap(err)
	}
	if strings.Count(text, "*") != strings.Count(s, "*") {
		return "", errors.New("has a .. that removes a wildcard")
	}
	return text, nil
}

func checkDoubleStars(path string) error {
	floating, since := false, 0
	for more := true; more; {
		var segment string
		switch segment, path, more = cutSegment(path); {
		case segment == "**" && floating && since > maxFloating:
			return fmt.Errorf("has more than %d segments between one ** and the next", maxFloating)
		case segment == "**":
			floating, since = true, 0
		case strings.Contains(segment, "**"):
			return errors.New("has a ** that is not a whole segment: write **/*.ttl, not **.ttl")
		default:
			since++
		}
	}
	return nil
}

// String returns the pattern in its normal form.
func (p Pattern) String() string { return p.text }

// Root returns the deepest container that has no wildcard. It covers every
// URL that the pattern matches.
func (p Pattern) Root() string { return p.text[:p.root] }

// Match reports whether the pattern matches a normal URL.
func (p Pattern) Match(url string) bool { return p.match(url, false) }

// Includes reports whether p matches every URL that q does. It compares the two
// segment by segment, so it may miss an inclusion but never claims a false one.
func (p Pattern) Includes(q Pattern) bool {
	if strings.HasSuffix(q.text, "/**/") {
		// This ** may stand for nothing, which a final ** in p may not.
		return p == q
	}
	return p.match(q.text, true)
}

// match reads text as a URL or, if wild is set, as a pattern whose ** only
// another ** can absorb. On a mismatch it goes back to the latest ** alone:
// whatever an earlier one could absorb, that one can too.
func (p Pattern) match(text string, wild bool) bool {
	if p.root == 0 || !strings.HasPrefix(text, p.Root()) {
		return false
	}
	pattern, text := p.text[p.root:], text[p.root:]
	var retryPattern, retryText string
	canRetry := false
	for {
		glob, patternRest, patternGoesOn := cutSegment(pattern)
		if glob == "**" {
			if !patternGoesOn {
				return text != ""
			}
			pattern, retryPattern, retryText = patternRest, patternRest, text
			if canRetry = strings.Contains(pattern, "**"); !canRetry {
				// What follows the last ** can only match at the end.
				for range strings.Count(text, "/") - strings.Count(pattern, "/") {
					_, text, _ = cutSegment(text)
				}
			}
			continue
		}
		name, textRest, textGoesOn := cutSegment(text)
		if patternGoesOn == textGoesOn && (!wild || name != "**") && matchSegment(glob, name) {
			if !patternGoesOn {
				return true
			}
			pattern, text = patternRest, textRest
			continue
		}
		if !canRetry {
			return false
		}
		_, retryText, canRetry = cutSegment(retryText)
		if !canRetry {
			return false
		}
		pattern, text = retryPattern, retryText
	}
}

func cutSegment(path string) (segment, rest string, more bool) {
	// Segments are short, so a loop that inlines beats strings.IndexByte.
	for i := range len(path) {
		if path[i] == '/' {
			return path[:i], path[i+1:], true
		}
	}
	return path, "", false
}

// matchSegment takes each literal part of glob at its first place in name,
// which leaves the most room for the parts after it.
func matchSegment(glob, name string) bool {
	first, last := strings.IndexByte(glob, '*'), strings.LastIndexByte(glob, '*')
	if first < 0 {
		return glob == name
	}
	prefix, middle, suffix := glob[:first], glob[first+1:last+1], glob[last+1:]
	end := len(name) - len(suffix)
	if name == "" || end < len(prefix) || name[:first] != prefix || name[end:] != suffix || insideEscape(name, end) {
		return false
	}
	name = name[first:end]
	for middle != "" {
		var part string
		part, middle, _ = strings.Cut(middle, "*")
		at := indexWhole(name, part)
		if at < 0 {
			return false
		}
		name = name[at+len(part):]
	}
	return true
}

// indexWhole is strings.Index, except that it does not find "20" in "%20".
func indexWhole(s, part string) int {
	for from := 0; ; from++ {
		i := strings.Index(s[from:], part)
		if i < 0 {
			return -1
		}
		if from += i; !insideEscape(s, from) {
			return from
		}
	}
}

func insideEscape(s string, i int) bool {
	return i >= 1 && s[i-1] == '%' || i >= 2 && s[i-2] == '%'
}
