package podurl

import (
	"errors"
	"fmt"
	"strings"
)

// maxSegmentsBetween is the most segments allowed between one ** and the next. Only
// those segments can match at several positions, so this limit also bounds how
// often matching rereads any part of a URL.
const maxSegmentsBetween = 4

// A Pattern is a URL with wildcards in its path. A * stands for any characters
// within a segment, and a segment ** for any number of segments. A wildcard at
// the end matches what is in a container, never the container itself. The zero
// Pattern matches nothing.
type Pattern struct {
	text    string
	rootLen int // the length of Root
}

// ParsePattern normalises s as it would a URL. It does not allocate where
// [Normalize] would not.
func ParsePattern(s string) (Pattern, error) {
	text := s
	if !IsNormalAndUnreserved(s) {
		var err error
		if text, err = normalizePattern(s); err != nil {
			return Pattern{}, invalidError("pattern", s, err)
		}
	}
	star := strings.IndexByte(text, '*')
	if star < 0 {
		star = len(text)
	}
	p := Pattern{text, strings.LastIndexByte(text[:star], '/') + 1}
	if err := checkDoubleStars(text[p.rootLen:]); err != nil {
		return Pattern{}, invalidError("pattern", s, err)
	}
	return p, nil
}

// normalizePattern is Normalize for a pattern. It refuses one whose meaning
// normalisation would change.
func normalizePattern(s string) (string, error) {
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

// checkDoubleStars checks that each ** is a whole segment, and that at most
// maxSegmentsBetween segments lie between two of them.
func checkDoubleStars(path string) error {
	afterDoubleStar, segmentsSince := false, 0
	for more := true; more; {
		var segment string
		segment, path, more = cutSegment(path)
		switch {
		case segment == "**" && afterDoubleStar && segmentsSince > maxSegmentsBetween:
			return fmt.Errorf("has more than %d segments between one ** and the next", maxSegmentsBetween)
		case segment == "**":
			afterDoubleStar, segmentsSince = true, 0
		case strings.Contains(segment, "**"):
			return errors.New("has a ** that is not a whole segment: write **/*.ttl, not **.ttl")
		default:
			segmentsSince++
		}
	}
	return nil
}

// String returns the pattern in its normal form.
func (p Pattern) String() string { return p.text }

// Root returns the deepest container that has no wildcard. It covers every
// URL that the pattern matches.
func (p Pattern) Root() string { return p.text[:p.rootLen] }

// Match reports whether the pattern matches a normal URL.
func (p Pattern) Match(url string) bool { return p.match(url, false) }

// Includes reports whether p matches every URL that q does. It compares the two
// segment by segment, so it may miss an inclusion but never claims a false one.
func (p Pattern) Includes(q Pattern) bool {
	if strings.HasSuffix(q.text, "/**/") {
		// q's last ** may match no segments, but a ** that ends p must match something.
		return p == q
	}
	return p.match(q.text, true)
}

// match reports whether p matches text. If textIsPattern is set, text is itself a
// pattern, and a ** in it is matched only by a ** in p.
//
// On a mismatch it lets the most recent ** match one more segment, and tries again
// from there. It never goes back to an earlier **, because the most recent one can
// match whatever the earlier one could.
func (p Pattern) match(text string, textIsPattern bool) bool {
	if p.rootLen == 0 || !strings.HasPrefix(text, p.Root()) {
		return false
	}
	pattern, text := p.text[p.rootLen:], text[p.rootLen:]
	var retryPattern, retryText string
	canRetry := false
	for {
		glob, patternRest, patternGoesOn := cutSegment(pattern)
		if glob == "**" {
			if !patternGoesOn {
				return text != ""
			}
			pattern, retryPattern, retryText = patternRest, patternRest, text
			canRetry = strings.Contains(pattern, "**")
			if !canRetry {
				// What follows the last ** can only match at the end.
				for range strings.Count(text, "/") - strings.Count(pattern, "/") {
					_, text, _ = cutSegment(text)
				}
			}
			continue
		}
		name, textRest, textGoesOn := cutSegment(text)
		if patternGoesOn == textGoesOn && (!textIsPattern || name != "**") && matchSegment(glob, name) {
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

// cutSegment is strings.Cut(path, "/").
func cutSegment(path string) (segment, rest string, more bool) {
	// Segments are short, so a loop that inlines beats strings.IndexByte.
	for i := range len(path) {
		if path[i] == '/' {
			return path[:i], path[i+1:], true
		}
	}
	return path, "", false
}

// matchSegment reports whether one segment of a pattern matches one of a URL. It
// matches each literal part of glob at its first position in name, which leaves the
// most room for the parts after it.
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
		at := indexOutsideEscapes(name, part)
		if at < 0 {
			return false
		}
		name = name[at+len(part):]
	}
	return true
}

// indexOutsideEscapes is strings.Index, except that it does not find "20" in "%20".
func indexOutsideEscapes(s, part string) int {
	for from := 0; ; from++ {
		i := strings.Index(s[from:], part)
		if i < 0 {
			return -1
		}
		from += i
		if !insideEscape(s, from) {
			return from
		}
	}
}

// insideEscape reports whether s[i] is one of the two digits of a percent escape.
func insideEscape(s string, i int) bool {
	return i >= 1 && s[i-1] == '%' || i >= 2 && s[i-2] == '%'
}
