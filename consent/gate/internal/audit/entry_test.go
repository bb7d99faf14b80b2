package audit

import (
	"encoding/json"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
)

func TestEntriesAreWrittenAsInTheFirstFormat(t *testing.T) {
	var h chainHead
	for _, want := range readLines(t, segment{"testdata/v1", 1}.entriesPath())[1:] {
		var e Entry
		must(t, json.Unmarshal(want, &e))
		got, next, err := h.encodeNext(e)
		must(t, err)
		if diff := cmp.Diff(string(want), string(got)); diff != "" {
			t.Errorf("(-want +got):\n%s", diff)
		}
		h = next
	}
	if h.sequence != 3 {
		t.Errorf("compared %d entries, want 3", h.sequence)
	}
}

func TestAnEntryHasItsTextEscapedAndItsTimeInUTC(t *testing.T) {
	at := time.Date(2030, 1, 2, 4, 4, 5, 6e6, time.FixedZone("", 3600))
	line, _, err := chainHead{}.encodeNext(Entry{Time: at, Resource: "\"}\n<&é"})
	must(t, err)
	got, _, _ := strings.Cut(string(line), hashKey)
	const want = `{"sequence":1,"time":"2030-01-02T03:04:05.006Z","method":"","resource":"\"}\n\u003c\u0026é","allowed":false`
	if diff := cmp.Diff(want, got); diff != "" {
		t.Errorf("(-want +got):\n%s", diff)
	}
}
