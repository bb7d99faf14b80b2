package main

import (
	"cmp"
	"fmt"
	"math"
	"regexp"
	"strconv"
	"strings"
	"time"
)

const day = 24 * time.Hour

// xsdDuration matches a duration in whole seconds. Its groups are the years,
// months, days, hours, minutes and seconds.
var xsdDuration = regexp.MustCompile(`^P(?:(\d+)Y)?(?:(\d+)M)?(?:(\d+)D)?(?:T(?:(\d+)H)?(?:(\d+)M)?(?:(\d+)(?:\.0+)?S)?)?$`)

// parseDuration reads an xsd:duration of a fixed length, such as P30D or PT12H.
func parseDuration(text string) (time.Duration, error) {
	malformed := fmt.Errorf("%q must be an xsd:duration in whole seconds, of at most 292 years, such as P30D or PT12H", text)
	text = strings.TrimSpace(text)
	parts := xsdDuration.FindStringSubmatch(text)
	if parts == nil || text == "P" || strings.HasSuffix(text, "T") {
		return 0, malformed
	}
	if strings.Trim(parts[1]+parts[2], "0") != "" {
		return 0, fmt.Errorf("%q counts years or months, whose length varies: give it in days", text)
	}
	var total time.Duration
	for i, unit := range []time.Duration{day, time.Hour, time.Minute, time.Second} {
		count, err := strconv.ParseInt(cmp.Or(parts[3+i], "0"), 10, 64)
		if err != nil || time.Duration(count) > (math.MaxInt64-total)/unit {
			return 0, malformed
		}
		total += time.Duration(count) * unit
	}
	return total, nil
}

// formatDuration writes d as a record does: in days if it is whole days, and
// otherwise in seconds.
func formatDuration(d time.Duration) string {
	if d%day == 0 {
		return fmt.Sprintf("P%dD", d/day)
	}
	return fmt.Sprintf("PT%dS", d/time.Second)
}
