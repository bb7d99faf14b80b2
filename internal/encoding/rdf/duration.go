package rdf

import (
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"
)

// Duration returns the whole seconds of d, which is not negative, as an
// xsd:duration.
func Duration(d time.Duration) Term {
	const day = 24 * time.Hour
	if d%day == 0 {
		return Typed(fmt.Sprintf("P%dD", d/day), XSD+"duration")
	}
	return Typed(fmt.Sprintf("PT%dS", d/time.Second), XSD+"duration")
}

// durationUnits lists the parts of an xsd:duration in order. Years and months have
// 0 seconds here because their length varies. T separates the date from the time.
var durationUnits = [...]struct {
	letter  byte
	seconds int64
}{{'Y', 0}, {'M', 0}, {'D', 86400}, {'T', 0}, {'H', 3600}, {'M', 60}, {'S', 1}}

// ParseDuration reads an xsd:duration that is a fixed number of whole seconds,
// and is not negative.
func ParseDuration(text string) (time.Duration, error) {
	malformed := func() error {
		return fmt.Errorf("%s must be an xsd:duration in whole seconds, of at most 292 years, such as P30D or PT12H", quote(text))
	}
	rest, ok := strings.CutPrefix(strings.TrimSpace(text), "P")
	if !ok || rest == "" || strings.HasSuffix(rest, "T") {
		return 0, malformed()
	}
	var total int64
	for _, unit := range durationUnits {
		if unit.letter == 'T' {
			if rest, ok = strings.CutPrefix(rest, "T"); !ok {
				break
			}
			continue
		}
		after := strings.TrimLeft(rest, "0123456789")
		digits := rest[:len(rest)-len(after)]
		if unit.letter == 'S' && strings.HasPrefix(after, ".0") {
			after = strings.TrimLeft(after[1:], "0")
		}
		if after == "" || after[0] != unit.letter {
			continue
		}
		n, err := strconv.ParseInt(digits, 10, 40) // small enough that total cannot overflow
		if err != nil {
			return 0, malformed()
		}
		if unit.seconds == 0 && n != 0 {
			return 0, fmt.Errorf("%s counts years or months, whose length varies: give it in days", quote(text))
		}
		total, rest = total+n*unit.seconds, after[1:]
	}
	if rest != "" || total > int64(math.MaxInt64/time.Second) {
		return 0, malformed()
	}
	return time.Duration(total) * time.Second, nil
}
