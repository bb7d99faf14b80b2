package proof

import (
	"math/rand/v2"
	"strconv"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
)

// The peers in internal/interop check labels and ordinary text. These are the
// cases in which one of them departs from RDFC-1.0.
func TestLiteralsAreEscapedAndOrderedAsSpecified(t *testing.T) {
	var graph []Statement
	for _, s := range []string{"😀", "\uFFFD", "\uFFFE\uFFFF", "\b\t\n\f\r\"\\", "\x00\v\x1f\x7f\u0080"} {
		graph = append(graph, Statement{0, "urn:p", Literal(s, "")})
	}
	got, err := Canonical(graph)
	if err != nil {
		t.Fatal(err)
	}
	var want string
	for _, s := range []string{`\b\t\n\f\r\"\\`, `\u0000\u000B\u001F\u007F` + "\u0080", `\uFFFE\uFFFF`, "\uFFFD", "😀"} {
		want += `_:c14n0 <urn:p> "` + s + "\" .\n"
	}
	if diff := cmp.Diff(want, string(got)); diff != "" {
		t.Error(diff)
	}
}

func TestHashIgnoresNumberingAndOrder(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 2))
	hashes := map[Digest]bool{}
	for range 50 {
		var graph []Statement
		nodes := r.Perm(14)
		for i, n := range nodes[1:] {
			graph = append(graph, Statement{nodes[0], "urn:has", Node(n)}, Statement{n, "urn:is", Literal(strconv.Itoa(i), "")})
		}
		r.Shuffle(len(graph), func(i, j int) { graph[i], graph[j] = graph[j], graph[i] })
		hash, err := Hash(graph)
		if err != nil {
			t.Fatal(err)
		}
		hashes[hash] = true
	}
	if len(hashes) != 1 {
		t.Errorf("one graph has %d hashes", len(hashes))
	}
}

func TestRepeatsAreRefused(t *testing.T) {
	for name, graph := range map[string][]Statement{
		"statement": {{0, "urn:p", IRI("urn:x")}, {0, "urn:p", IRI("urn:x")}},
		"node":      {{0, "urn:p", Node(1)}, {1, "urn:q", IRI("urn:x")}, {0, "urn:p", Node(2)}, {2, "urn:q", IRI("urn:x")}},
	} {
		if _, err := Canonical(graph); err == nil || !strings.Contains(err.Error(), "repeated") {
			t.Errorf("%s: got %v", name, err)
		}
	}
}

func TestValidIRI(t *testing.T) {
	for _, s := range []string{"https://a.b.example/x?y#z", "urn:x", "ni:///sha-256;a-_", "a+b-c.1:é😀"} {
		if !ValidIRI(s) {
			t.Errorf("%q is refused", s)
		}
	}
	for _, s := range []string{
		"", "Marketing", "/private/", ":x", "_:b0", "1a:x", "a/b:c", "@id:x",
		"urn:a b", "urn:a>", "urn:<", "urn:\n", `urn:\u0041`, "urn:\x7f", "urn:\u00a0", "urn:\u0085", "urn:\xff",
	} {
		if ValidIRI(s) {
			t.Errorf("%q is accepted", s)
		}
	}
}
