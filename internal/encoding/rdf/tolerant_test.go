package rdf_test

import (
	"slices"
	"strings"
	"testing"

	"github.com/solid-dco/dco/internal/encoding/rdf"
)

var tolerant = rdf.Options{Base: base, Tolerant: true}

// untidy maps what only a tolerant parser reads to standard Turtle for the same graph.
var untidy = map[string]string{
	"<a> <b> 'Jos\xe9', 1. # \xff\n":                     `<a> <b> 'Jos\uFFFD', 1.`,
	`<a> <b> "\uD83D\uDE00 \uD83D\u0041 \d\"".`:          `<a> <b> "\U0001F600 \uFFFDuD83DA \uFFFDd\"".`,
	`<a> <b> <my photo|1>, <\u0020>.`:                    `<a> <b> <my\uFFFDphoto\uFFFD1>, <\uFFFD>.`,
	`<< <a> <b> <c> >> <d> <e>.`:                         `[] <d> <e>.`,
	`<<<a> <b> ">> <a> <b> <c>.">>. <d> <e> <f>.`:        `<d> <e> <f>.`,
	`<a> <b> << << [] a <c> >> <d> 1 >>, <<(<a> a 2)>>.`: `<a> <b> [], [].`,
	`<< <a> <b> <c> ~ <r> >> <d> <e>.`:                   `<r> <d> <e>.`,
	`<a> <b> <c> {| <d> <e>; |}, <f> ~ <r> {|<g> 1|} ~.`: `<a> <b> <c>, <f>. [] <d> <e>. <r> <g> 1.`,
	`VERSION "1.2" @version '1.2'. <a> <b> "c"@ar--rtl.`: `<a> <b> "c"@ar.`,
}

func TestTolerantParsingReadsWhatServersAcceptAndStatesNothingMore(t *testing.T) {
	for text, standard := range untidy {
		if _, err := rdf.Parse([]byte(text), base); err == nil {
			t.Errorf("the strict parser accepts %q", text)
		}
		want, err := rdf.Parse([]byte(standard), base)
		if err != nil {
			t.Fatal(err)
		}
		got, err := tolerant.Parse([]byte(text))
		if err != nil {
			t.Errorf("%q: %v", text, err)
		}
		checkSameGraph(t, want, got)
	}
}

func TestTolerantParsingRefusesWhatItCouldMisread(t *testing.T) {
	for _, text := range []string{
		`<a> <b> <c . <key> <revoked> <d>.`,
		`<a> <b> "c . <key> <revoked> <d>.`,
		`<< <a> <b> <c> . <key> <revoked> <d>.`,
		`<a> <b> <c> {| <d> <e> . <key> <revoked> <d>.`,
		`<< [ <b> <c> ] <d> <e> >> <f> <g>.`,
		`<key> sec:revoked true.`,
		"@prefix \xe4: <urn:a>. @prefix \xf6: <urn:b>. <key> \xe4:revoked true.",
		strings.Repeat("<<", 1000),
		"<a>" + strings.Repeat("<b> <c> {|", 1000),
	} {
		if g, err := tolerant.Parse([]byte(text)); err == nil {
			t.Errorf("%.80q was read as %v", text, g)
		}
	}
}

func TestTheStartOfADocumentGivesOnlyWholeStatements(t *testing.T) {
	const text = "@prefix p: <urn:p>. <a> p:size 12345; p:name 'é'@en-GB, p:b.c. <> p:has <a>, <é>, <c>."
	whole, err := rdf.Parse([]byte(text), base)
	if err != nil {
		t.Fatal(err)
	}
	for n := range len(text) {
		if got := rdf.ParseTurtleStart([]byte(text[:n]), base); !slices.Equal(got, whole[:len(got)]) {
			t.Errorf("%q gives %v", text[:n], got)
		}
	}
	if got := rdf.ParseTurtleStart([]byte(text), base); len(got) != len(whole)-1 {
		t.Errorf("got %d of %d statements", len(got), len(whole))
	}
}

func FuzzTolerantParse(f *testing.F) {
	for text, standard := range untidy {
		f.Add(text)
		f.Add(standard)
	}
	f.Fuzz(func(t *testing.T, doc string) {
		rdf.ParseTurtleStart([]byte(doc), base)
		got, err := tolerant.Parse([]byte(doc))
		if rdf.IsJSON([]byte(doc)) || len(got) > 200 {
			return
		}
		if want, strictErr := rdf.ParseTurtle([]byte(doc), base); strictErr == nil && !rdf.IsDamaged(doc) && !strings.ContainsAny(doc, "\x00\uFEFF") {
			checkSameGraph(t, want, got)
		}
		if _, writeErr := got.NTriples(); err == nil && writeErr == nil {
			checkRoundTrip(t, got)
		}
	})
}
