package podurl

import (
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
)

func TestSpellingsOfOneFile(t *testing.T) {
	const pod = "https://pod.example:8443/"
	for path, want := range map[string][]string{
		"a%20b.txt":   {"a%20b.txt"},
		"%25253A":     {"%25253A"},
		"10%3A30.txt": {"10%3A30.txt", "10%253A30.txt"},
		"%252A%253F/": {"%252A%253F/", "*%3F/"},
		"a%7C/b*":     {"a%7C/b*", "a%7C/b%252A", "a%257C/b*", "a%257C/b%252A"},
	} {
		got := Spellings(pod + path)
		for i := range got {
			got[i] = strings.TrimPrefix(got[i], pod)
		}
		if diff := cmp.Diff(want, got); diff != "" {
			t.Errorf("Spellings(%q) (-want +got):\n%s", path, diff)
		}
	}
	deep := Spellings(pod + strings.Repeat("a%3A/", 40))
	if len(deep) > 2*maxSpellings+2 || !slices.Contains(deep, pod+strings.Repeat("a%253A/", 40)) {
		t.Errorf("a deep path has %d spellings, which should be few and include the listed one", len(deep))
	}
}
