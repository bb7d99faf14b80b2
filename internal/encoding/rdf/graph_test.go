package rdf_test

import (
	"slices"
	"strconv"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/solid-dco/dco/internal/encoding/rdf"
)

func TestQueries(t *testing.T) {
	a, b, one := rdf.IRI("urn:a"), rdf.Blank("urn:a"), rdf.String("1")
	var g rdf.Graph
	g.Add(a, "urn:p", one)
	g.Add(b, "urn:p", one)
	g.Add(a, "urn:p", b)
	g.Add(a, "urn:p", one)
	before := slices.Clone(g)

	got := []any{g.Objects(a, "urn:p"), g.Subjects("urn:p", one), g.Has(b, "urn:p", one), g.Has(b, "urn:p", b), g.BySubject(), g}
	want := []any{[]rdf.Term{one, b}, []rdf.Term{a, b}, true, false,
		map[rdf.Term]rdf.Graph{a: {before[0], before[2], before[3]}, b: {before[1]}}, before}
	if diff := cmp.Diff(want, got); diff != "" {
		t.Errorf("(-want +got):\n%s", diff)
	}
}

func TestWritersKeepTextAsText(t *testing.T) {
	var g rdf.Graph
	s := rdf.Blank("not a label> .")
	for _, text := range []string{"", `" . <urn:s> <urn:p> "x`, `\`, `\u0041`, "\r\n\x00\x1b\x7f\u2028", `"""`} {
		g.Add(s, "urn:p", rdf.String(text))
		g.Add(s, "urn:p", rdf.Typed(text, rdf.XSD+"integer"))
		g.Add(s, "urn:p", rdf.Typed(text, rdf.XSD+"boolean"))
	}
	g.Add(s, "http://a.example/a.", rdf.IRI("http://a.example/-b"))
	checkRoundTrip(t, g)
}

func TestWritersHandleChainsAndCyclesOfBlankNodes(t *testing.T) {
	var g rdf.Graph
	const n = 2 * rdf.MaxDepth
	for i := range n {
		node := rdf.Blank(strconv.Itoa(i))
		g.Add(node, "urn:next", rdf.Blank(strconv.Itoa((i+1)%n)))
		g.Add(node, "urn:n", rdf.String(strconv.Itoa(i)))
	}
	checkRoundTrip(t, g)
}

func TestWritersRefuseWhatCannotBeWritten(t *testing.T) {
	ok := rdf.IRI("urn:a")
	for _, triple := range []rdf.Triple{
		{S: rdf.IRI("urn:a> <urn:b"), P: ok, O: ok},
		{S: ok, P: rdf.IRI("urn:a\n"), O: ok},
		{S: ok, P: ok, O: rdf.IRI("urn:\xff")},
		{S: rdf.String("a"), P: ok, O: ok},
		{S: ok, P: rdf.Blank("a"), O: ok},
		{S: ok, P: ok, O: rdf.String("\xff")},
		{S: ok, P: ok, O: rdf.Typed("a", "urn:a>")},
		{S: ok, P: ok, O: rdf.Tagged("a", "en . ")},
	} {
		if text, err := (rdf.Graph{triple}).Turtle(nil); err == nil {
			t.Errorf("Turtle wrote %s", text)
		}
		if text, err := (rdf.Graph{triple}).NTriples(); err == nil {
			t.Errorf("NTriples wrote %s", text)
		}
	}
	if text, err := (rdf.Graph{{S: rdf.IRI("#a"), P: ok, O: ok}}).NTriples(); err == nil {
		t.Errorf("NTriples wrote %s", text)
	}
	if text, err := (rdf.Graph{}).Turtle(map[string]string{"a b": "urn:"}); err == nil {
		t.Errorf("Turtle wrote %s", text)
	}
}

func TestParseDuration(t *testing.T) {
	for text, want := range map[string]time.Duration{
		"P1D": 24 * time.Hour, "PT1M": time.Minute, "P0Y0M1DT1H1M1.00S": 25*time.Hour + 61*time.Second, "PT0S": 0,
	} {
		if got, err := rdf.ParseDuration(text); err != nil || got != want {
			t.Errorf("%s: got %v, %v", text, got, err)
		}
	}
	for _, text := range []string{"", "P", "PT", "P1DT", "1D", "PD", "P1H", "P1M", "P1W", "-P1D", "P-1D", "PT1.5S", "PT1.05S", "PT1S1M", "P106752D"} {
		if got, err := rdf.ParseDuration(text); err == nil {
			t.Errorf("%s: got %v", text, got)
		}
	}
}

func FuzzParseDuration(f *testing.F) {
	f.Add("P0Y0M1DT1H1M1.00S")
	f.Fuzz(func(t *testing.T, text string) {
		if d, err := rdf.ParseDuration(text); err == nil {
			if again, err := rdf.ParseDuration(rdf.Duration(d).Value); err != nil || again != d {
				t.Errorf("%v came back as %v, %v", d, again, err)
			}
		}
	})
}
