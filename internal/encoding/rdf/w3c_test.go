package rdf_test

import (
	"fmt"
	"hash/fnv"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/solid-dco/dco/internal/encoding/rdf"
	"github.com/solid-dco/dco/internal/testkit/testenv"
)

func TestW3CTurtleSuite(t *testing.T) {
	const (
		base = "https://w3c.github.io/rdf-tests/rdf/rdf11/rdf-turtle/"
		mf   = "http://www.w3.org/2001/sw/DataAccess/tests/test-manifest#"
		rdft = "http://www.w3.org/ns/rdftest#"
	)
	dir := testenv.Shared(t, "w3c-turtle")
	parse := func(t *testing.T, url string) (rdf.Graph, error) {
		data, err := os.ReadFile(filepath.Join(dir, strings.TrimPrefix(url, base)))
		if err != nil {
			t.Fatal(err)
		}
		return rdf.ParseTurtle(data, url)
	}
	manifest, err := parse(t, base+"manifest.ttl")
	if err != nil {
		t.Fatal(err)
	}
	firstObject := func(s rdf.Term, p string) rdf.Term { return manifest.Objects(s, p)[0] }

	ran := 0
	for cell := firstObject(rdf.IRI(base+"manifest.ttl"), mf+"entries"); cell != rdf.IRI(rdf.Nil); cell = firstObject(cell, rdf.Rest) {
		entry := firstObject(cell, rdf.First)
		ran++
		t.Run(firstObject(entry, mf+"name").Value, func(t *testing.T) {
			got, err := parse(t, firstObject(entry, mf+"action").Value)
			kind := strings.TrimPrefix(firstObject(entry, rdf.Type).Value, rdft)
			if strings.HasPrefix(kind, "TestTurtleNegative") {
				if err == nil {
					t.Fatalf("accepted as %v", got)
				}
				return
			}
			if err != nil {
				t.Fatal(err)
			}
			checkRoundTrip(t, got)
			if kind == "TestTurtleEval" {
				want, err := parse(t, firstObject(entry, mf+"result").Value)
				if err != nil {
					t.Fatal(err)
				}
				checkSameGraph(t, want, got)
			}
		})
	}
	if ran != 313 {
		t.Errorf("the manifest lists %d tests, want 313", ran)
	}
}

// checkRoundTrip checks that g reads back the same from both Turtle and N-Triples.
func checkRoundTrip(t *testing.T, g rdf.Graph) {
	t.Helper()
	turtle, err := g.Turtle(map[string]string{"": "http://a.example/", "xsd": rdf.XSD})
	if err != nil {
		t.Fatal(err)
	}
	ntriples, err := g.NTriples()
	if err != nil {
		t.Fatal(err)
	}
	for _, text := range [][]byte{turtle, ntriples} {
		again, err := rdf.ParseTurtle(text, "")
		if err != nil {
			t.Fatalf("%v in\n%s", err, text)
		}
		checkSameGraph(t, g, again)
	}
}

func checkSameGraph(t *testing.T, want, got rdf.Graph) {
	t.Helper()
	if diff := cmp.Diff(canonical(want), canonical(got)); diff != "" {
		t.Errorf("graph (-want +got):\n%s", diff)
	}
}

// canonical lists a graph's statements in a form that does not depend on blank node
// labels. Each blank node is named by a hash of the statements that mention it, and
// the hashing repeats until the number of distinct statements stops growing.
func canonical(g rdf.Graph) []string {
	names := map[rdf.Term]string{}
	name := func(t rdf.Term) string {
		if t.Kind == rdf.KindBlank {
			return "_:" + names[t]
		}
		return fmt.Sprintf("%d%q%s@%s", t.Kind, t.Value, t.Datatype, t.Lang)
	}
	set := map[rdf.Triple]bool{}
	for _, t := range g {
		t.Line = 0
		set[t] = true
	}
	for previousCount := -1; ; {
		var lines []string
		around := map[rdf.Term][]string{}
		for t := range set {
			line := name(t.S) + " " + name(t.P) + " " + name(t.O)
			lines = append(lines, line)
			around[t.S] = append(around[t.S], "from "+line)
			around[t.O] = append(around[t.O], "to "+line)
		}
		slices.Sort(lines)
		distinct := len(slices.Compact(slices.Clone(lines)))
		if distinct == previousCount {
			return lines
		}
		previousCount = distinct
		for node, lines := range around {
			slices.Sort(lines)
			h := fnv.New64a()
			fmt.Fprint(h, lines)
			names[node] = fmt.Sprintf("%x", h.Sum64())
		}
	}
}
