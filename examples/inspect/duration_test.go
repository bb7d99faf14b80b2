package main

import (
	"strings"
	"testing"
	"time"
)

func TestParsesDurations(t *testing.T) {
	for text, want := range map[string]time.Duration{
		"P30D": 30 * day, " PT12H ": 12 * time.Hour, "PT1M": time.Minute, "P0Y0M1DT2H3M4.00S": 26*time.Hour + 184*time.Second,
	} {
		if got, err := parseDuration(text); err != nil || got != want {
			t.Errorf("%q: got %v, %v, want %v", text, got, err, want)
		}
	}
	for text, want := range map[string]string{
		"P": "xsd:duration", "P1DT": "xsd:duration", "-P1D": "xsd:duration", "PT0.5S": "whole seconds",
		"P106752D": "292 years", "P106751DT24H": "292 years", "P1M": "give it in days", "P10Y": "give it in days",
	} {
		if _, err := parseDuration(text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", text, err, want)
		}
	}
}

func FuzzParseDuration(f *testing.F) {
	f.Add("P0Y1DT2H3M4.0S")
	f.Add("PT9223372036S")
	f.Fuzz(func(t *testing.T, text string) {
		d, err := parseDuration(text)
		if err != nil {
			return
		}
		if again, err := parseDuration(formatDuration(d)); err != nil || again != d {
			t.Errorf("%q is %v, which reads back as %v, %v", text, d, again, err)
		}
	})
}
