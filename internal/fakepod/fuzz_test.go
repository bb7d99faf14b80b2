package fakepod

import (
	"math"
	"strings"
	"testing"

	"github.com/solid-dco/dco/internal/encoding/rdf"
)

func FuzzNormalizePath(f *testing.F) {
	for _, path := range []string{"/a/b", "/a//../%2e%2E/x/.", `/a\..\b`, "/a%2fb%252F:%c3%a9", "/%zz"} {
		f.Add(path)
	}
	f.Fuzz(func(t *testing.T, path string) {
		got, err := normalizePath(path)
		if err != nil {
			return
		}
		if !strings.HasPrefix(got, "/") || strings.ContainsAny(got, "\\<>\" :?#") ||
			strings.Contains(got+"/", "/../") || strings.Contains(got+"/", "/./") {
			t.Errorf("normalizePath(%q) = %q", path, got)
		}
		if strings.Contains(got, "//") {
			t.Errorf("normalizePath(%q) = %q, which has an empty segment", path, got)
		}
	})
}

func FuzzPatch(f *testing.F) {
	const head = "@prefix s: <" + solidNS + ">. _:p a s:InsertDeletePatch; "
	f.Add(head + `s:inserts { <a> <b> "}", '''{'''@EN }.`)
	f.Add(head + "s:where { ?x <b> ?y. }; s:deletes { ?x <b> ?y # }\n}; s:inserts { ?y <b> ?x }.")
	f.Add(head + "s:inserts { { } }.")
	f.Fuzz(func(t *testing.T, text string) {
		const base = "https://pod.example/"
		p, err := parsePatch([]byte(text), base)
		if err != nil {
			return
		}
		triple := rdf.Triple{S: rdf.IRI(base + "a"), P: rdf.IRI(base + "b"), O: rdf.IRI(base + "c")}
		before := rdf.Graph{triple}
		after, err := p.apply(before)
		if before[0] != triple {
			t.Error("the patch changed its input")
		}
		for _, added := range after {
			if isVariable(added.S) || isVariable(added.P) || isVariable(added.O) {
				t.Errorf("a variable was inserted: %v", added)
			}
		}
		if err == nil && p.requiredModes()&modeWrite == 0 && !after.Has(triple.S, triple.P.Value, triple.O) {
			t.Error("a patch that needs no Write removed a triple")
		}
	})
}

func FuzzAcceptQuality(f *testing.F) {
	f.Add("text/*;q=0.5, */*;q=0.1, text/turtle; charset=x; q=NaN")
	f.Fuzz(func(t *testing.T, accept string) {
		if q := acceptQuality(accept, turtleType); q < 0 || q > 1 || math.IsNaN(q) {
			t.Errorf("acceptQuality(%q) = %v", accept, q)
		}
	})
}
