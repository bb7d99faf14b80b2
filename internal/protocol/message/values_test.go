package message

import (
	"encoding/json"
	"regexp"
	"testing"
	"time"

	"github.com/solid-dco/dco/vocab"
)

func TestBareNamesAvoidEveryTermOfTheContext(t *testing.T) {
	var document struct {
		Context map[string]json.RawMessage `json:"@context"`
	}
	if err := json.Unmarshal(vocab.Context(), &document); err != nil || len(document.Context) == 0 {
		t.Fatal("no context: ", err)
	}
	for name := range document.Context {
		if isBareName(name) {
			t.Errorf("the context defines %q, which would be read as a name in the DCO namespace", name)
		}
	}
	for name := range contextTerms {
		if document.Context[name] == nil && name != "@context" {
			t.Errorf("the context does not define %q", name)
		}
	}
}

var timeSyntax = regexp.MustCompile(`^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(\.\d{1,9})?(Z|[+-]((0\d|1[0-3]):[0-5]\d|14:00))$`)

func FuzzParseTime(f *testing.F) {
	for _, s := range []string{
		"2025-01-01T00:00:00Z", "2025-01-01T00:00:00.5-14:00", "2025-01-01T0:00:00Z", "2025-01-01T00:00:00,5Z",
		"2025-01-01T00:00:00+24:00", "2025-01-01T00:00:00+01:60", "2025-01-01T00:00:00.0000000001Z", "0001-01-01T01:00:00+01:00",
	} {
		f.Add(s)
	}
	f.Fuzz(func(t *testing.T, s string) {
		got, err := ParseTime(s)
		if err != nil {
			return
		}
		if again, err := ParseTime(formatTime(got)); !timeSyntax.MatchString(s) || err != nil || !again.Equal(got) {
			t.Errorf("%q is accepted, and is written back as %v (%v)", s, again, err)
		}
	})
}

func TestDurations(t *testing.T) {
	for s, want := range map[string]time.Duration{"P2D": 48 * time.Hour, "PT90M": 90 * time.Minute, "P1DT1H1M1S": 90061 * time.Second} {
		if got, err := parseDuration(s); got != want || err != nil {
			t.Errorf("%s = %v, %v; want %v", s, got, err, want)
		}
	}
}

var durationSyntax = regexp.MustCompile(`^P(\d+D)?(T(\d+H)?(\d+M)?(\d+S)?)?$`)

func FuzzParseDuration(f *testing.F) {
	for _, s := range []string{"P30D", "P1Y", "P1M", "-P1D", "PT1.5S", "PT1S1M", "P+1D", "P106752D", "P106751DT24H", "P1DT", "P"} {
		f.Add(s)
	}
	f.Fuzz(func(t *testing.T, s string) {
		d, err := parseDuration(s)
		if err != nil {
			return
		}
		again, _ := parseDuration(formatDuration(d))
		if end := s[len(s)-1]; !durationSyntax.MatchString(s) || end == 'P' || end == 'T' || d < 0 || again != d {
			t.Errorf("%q is accepted as %v", s, d)
		}
	})
}
