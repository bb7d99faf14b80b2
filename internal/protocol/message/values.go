package message

import (
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"
)

const maxIDLength = 64

// validID reports whether s is safe as a path segment, a header value and a rule's tag.
func validID(s string) bool { return len(s) <= maxIDLength && isWord(s) }

// isWord reports whether s is one or more ASCII letters, digits, hyphens and
// underscores.
func isWord(s string) bool {
	for i := range len(s) {
		if c := s[i]; (c|0x20)-'a' >= 26 && c-'0' > 9 && c != '-' && c != '_' {
			return false
		}
	}
	return s != ""
}

// isBareName reports whether JSON-LD would expand s into the DCO namespace.
func isBareName(s string) bool { return isWord(s) && !contextTerms[s] }

// compactIRI returns the bare name of an IRI in the DCO namespace, if isBareName
// allows it. Otherwise it returns iri.
func compactIRI(iri string) string {
	if name, ok := strings.CutPrefix(iri, dco); ok && isBareName(name) {
		return name
	}
	return iri
}

// ParseTime reads a time that RFC 3339 and xsd:dateTime both allow, into UTC.
func ParseTime(s string) (time.Time, error) {
	t, err := time.Parse(time.RFC3339, s)
	if err != nil || !isStrictTime(s) {
		return time.Time{}, fmt.Errorf("%.80q is not a time with a zone, such as 2025-01-31T09:30:00Z", s)
	}
	// The zero Time means no limit, so a written time must never become it.
	t = t.UTC()
	if !t.After(time.Time{}) || t.Year() > 9999 {
		return time.Time{}, fmt.Errorf("the time %q is out of range", s)
	}
	return t, nil
}

// isStrictTime checks a time that time.Parse has accepted. It is false for a
// one-digit hour, a comma, digits beyond the nanosecond, and an offset of more than
// 14 hours.
func isStrictTime(s string) bool {
	const seconds, nanoseconds, offset = len("2006-01-02T15:04:05"), len(".999999999"), len("+07:00")
	zone := len(s) - 1
	if s[zone] != 'Z' {
		zone = len(s) - offset
		if s[zone+1:] > "14:00" || s[len(s)-2] > '5' {
			return false
		}
	}
	return s[len("2006-01-02T15")] == ':' && (zone == seconds || s[seconds] == '.' && zone <= seconds+nanoseconds)
}

func formatTime(t time.Time) string {
	if t.IsZero() {
		return ""
	}
	return t.UTC().Format(time.RFC3339Nano)
}

const day = 24 * time.Hour

// parseDuration reads an xsd:duration in whole days, hours, minutes and
// seconds. Years and months have no fixed length.
func parseDuration(s string) (time.Duration, error) {
	var total time.Duration
	// consumeUnit moves a leading number and letter, such as "30D", from rest into
	// total. If they are absent or would overflow, it leaves rest unchanged.
	consumeUnit := func(rest *string, letter string, unit time.Duration) {
		digits, after, found := strings.Cut(*rest, letter)
		n, err := strconv.ParseUint(digits, 10, 63)
		if found && err == nil && time.Duration(n) <= (math.MaxInt64-total)/unit {
			total, *rest = total+time.Duration(n)*unit, after
		}
	}
	rest, ok := strings.CutPrefix(s, "P")
	date, clock, _ := strings.Cut(rest, "T")
	consumeUnit(&date, "D", day)
	consumeUnit(&clock, "H", time.Hour)
	consumeUnit(&clock, "M", time.Minute)
	consumeUnit(&clock, "S", time.Second)
	if !ok || rest == "" || date != "" || clock != "" || strings.HasSuffix(s, "T") {
		return 0, fmt.Errorf("%.80q is not a duration in whole days, hours, minutes and seconds, under 292 years", s)
	}
	return total, nil
}

func formatDuration(d time.Duration) string {
	switch {
	case d == 0:
		return ""
	case d%day == 0:
		return fmt.Sprintf("P%dD", d/day)
	}
	return fmt.Sprintf("PT%dS", d/time.Second)
}
