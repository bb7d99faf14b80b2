package rdf_test

import (
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/solid-dco/dco/internal/encoding/rdf"
)

const base = "http://a.example/dir/doc"

func mustParse(t *testing.T, doc string) rdf.Graph {
	t.Helper()
	g, err := rdf.Parse([]byte(doc), base)
	if err != nil {
		t.Fatalf("%v in\n%s", err, doc)
	}
	return g
}

// checkRefused checks that each document in cases fails with an error that contains
// its value.
func checkRefused(t *testing.T, o rdf.Options, cases map[string]string) {
	t.Helper()
	for doc, want := range cases {
		if _, err := o.Parse([]byte(doc)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q\n got %v\nwant %s", doc, err, want)
		}
	}
}

// The W3C suite's expected graphs are themselves read by the parser under test, so
// this test checks terms against values that are written in Go.
func TestTurtleTerms(t *testing.T) {
	for text, want := range map[string]rdf.Term{
		`<../x\u00E9>`:       rdf.IRI("http://a.example/xé"),
		`p:a\.b%41:c`:        rdf.IRI("urn:p:a.b%41:c"),
		`"\t\b\n\r\f\"\'\\"`: rdf.String("\t\b\n\r\f\"'\\"),
		`'\u0041\U0001F3C3'`: rdf.String("A🏃"),
		"'''a''b\r\nc'''":    rdf.String("a''b\r\nc"),
		`"x"@en-GB`:          rdf.Tagged("x", "en-gb"),
		`"x"^^p:t`:           rdf.Typed("x", "urn:p:t"),
		`-01`:                rdf.Typed("-01", rdf.XSD+"integer"),
		`.5`:                 rdf.Typed(".5", rdf.XSD+"decimal"),
		`1.E+2`:              rdf.Typed("1.E+2", rdf.XSD+"double"),
		`true`:               rdf.Typed("true", rdf.XSD+"boolean"),
		`( )`:                rdf.IRI(rdf.Nil),
	} {
		g := mustParse(t, "@prefix p: <urn:p:> .\r\n<> a\n"+text+".")
		if want := (rdf.Triple{S: rdf.IRI(base), P: rdf.IRI(rdf.Type), O: want, Line: 3}); len(g) != 1 || g[0] != want {
			t.Errorf("%s: got %#v", text, g)
		}
	}
}

func TestLabelledAndAnonymousBlankNodesStayApart(t *testing.T) {
	g := mustParse(t, "[] <p> _:b1, _:b2 . _:b1 <p> [] .")
	if len(g.BySubject()) != 2 || g[0].S == g[0].O || g[0].O != g[2].S || g[1].O == g[2].O {
		t.Errorf("got %#v", g)
	}
}

func TestErrorsNameTheLineAndCause(t *testing.T) {
	checkRefused(t, rdf.Options{}, map[string]string{
		"<a> <b> <c>\r\n\r\n<d> <e> <f> .":    `line 3: expected '.', ';' or ',', found "<d>"`,
		"<a> <b> '''\n\n''' ;\r<c> .":         "line 4: expected a value",
		"# one\n<a> <b> <c d> .":              "line 2: ' ' is not allowed in an IRI",
		"<a> <b> 'c\n' .":                     "line 1: a string is not closed",
		"<a> <b> '\\uD800' .":                 "not a valid escape",
		"<a> <b> \x1b[31m .":                  `found "\x1b[31m"`,
		"<a> <b> ( 1":                         "the document ends",
		"@base <dir/> .":                      "not an absolute IRI",
		"\n<a> <b> 'caf\xe9' .":               "line 2: the byte 0xE9 is not UTF-8",
		"\xff\xfe<\x00a":                      "odd number of bytes",
		"\xff\xfe\n\x00\x00\xd8a\x00":         "line 2: the UTF-16 text holds half of a surrogate pair",
		"\xff\xfe\x00\x00<\x00\x00\x00":       "UTF-32",
		"{\n\"urn:p\": 1,\n}":                 "line 3",
		"{\"urn:p\": [\n1":                    "line 2: the JSON ends too soon",
		"{}\n{}":                              "line 2: more text follows",
		"{\"urn:p\": 1,\n\"urn:\\u0070\": 2}": `line 2: the key "urn:p" is repeated`,

		`{"@id": "urn:g", "@graph": {"urn:p": 1}}`:       "named graphs",
		`[{"@graph": {"urn:p": 1}}, {"urn:p": 2}]`:       "named graphs",
		`{"@id": "urn:a b", "urn:p": 1}`:                 "not allowed in an IRI",
		`{"_:p": 1}`:                                     "not an absolute IRI",
		`{"urn:p": {"@list": [{"@id": 1}]}}`:             "cannot be expanded",
		`{"urn:p": {"@set": [{"@id": 1}]}}`:              "@id",
		`{"@context": {"s": "@set"}, "urn:p": {"s": 1}}`: "an alias of",
		`{"@context": {"@protected": 1}}`:                "wrong type",
	})
}

func TestJSONLDGivesTheSameGraphAsTurtle(t *testing.T) {
	long := "http://a.example/" + strings.Repeat("x", 3000)
	for jsonld, turtle := range map[string]string{
		`[]`: ``,
		`{"@id": "", "@type": ["urn:A", "B"], "urn:p": [true, 7, 2.0, 2.5, 12345678901234567890, "s", null]}`: `<> a <urn:A>, <B> ;
			<urn:p> true, 7, 2, "2.5"^^<http://www.w3.org/2001/XMLSchema#double>, 12345678901234567890, "s" .`,
		`[{"@id": "_:x", "urn:p": {"@id": "_:x"}}, {"@id": "_:x", "urn:q": {"@value": "v", "@language": "EN"}}]`:   `_:a <urn:p> _:a ; <urn:q> "v"@en .`,
		`{"@context": {"@version": 1.1, "l": {"@id": "urn:l", "@container": "@list"}}, "l": [1, {"urn:p": 2}]}`:    `[] <urn:l> ( 1 [ <urn:p> 2 ] ) .`,
		`{"@graph": [{"@id": "#a", "@reverse": {"urn:p": {"@id": "#b"}}, "@included": {"urn:q": {"@set": [1]}}}]}`: `<#b> <urn:p> <#a> . [ <urn:q> 1 ] .`,
		`{"@id": "https://a.b.example/x", "urn:p": {"@id": "` + long + `"}, "undefined": 1}`:                       `<https://a.b.example/x> <urn:p> <` + long + `> .`,
		`{"@context": {"T": {"@id": "urn:T", "@context": {"p": "urn:p"}}}, "@type": "T", "p": 1}`:                  `[ a <urn:T> ; <urn:p> 1 ] .`,
	} {
		checkSameGraph(t, mustParse(t, turtle), mustParse(t, jsonld))
	}
}

func TestLosslessRefusesWhatJSONLDWouldDrop(t *testing.T) {
	checkRefused(t, rdf.Options{Lossless: true}, map[string]string{
		"{\"@context\": {\"a\": \"urn:a\"}, \"a\": {\n\"b\": 1}}":                    `line 2: the key "b" is not defined`,
		`{"@context": {"a": null}, "a": 1}`:                                          `the key "a" is not defined`,
		`[{"@context": {"a": "urn:a"}, "a": 1}, {"a": 2}]`:                           "does not define it",
		`{"@graph": {"@set": [{"urn:a": 1, "b": 2}]}}`:                               `the key "b" is not defined`,
		`{"urn:p": {"@list": [{"b": 2}]}}`:                                           "cannot be expanded",
		`{"@graph": {"@list": [{"urn:a": 1}]}}`:                                      "not the value of any property",
		`{"@future": 1}`:                                                             "not supported outside a @context",
		`{"@context": {"n": "@none"}, "n": {"urn:a": 1}}`:                            "an alias of",
		`{"@context": {"t": "@type", "u": "t"}, "@type": ["urn:A"], "u": ["urn:B"]}`: "under two keys",
	})
}

func TestContextsAreNeverFetched(t *testing.T) {
	server := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		t.Errorf("fetched %s", r.URL)
	}))
	defer server.Close()
	checkRefused(t, rdf.Options{Base: server.URL}, map[string]string{
		`{"@context": "` + server.URL + `"}`:                                               "never fetched",
		`{"@context": [{}, "/relative"]}`:                                                  "never fetched",
		`{"@context": {"@import": "` + server.URL + `"}}`:                                  "never fetched",
		`{"@context": {"p": {"@id": "urn:p", "@context": "` + server.URL + `"}}, "p": {}}`: "never fetched",
	})
}

func TestLimits(t *testing.T) {
	rep := strings.Repeat
	nested := func(n int) string { return "<s> " + rep("<p> [ ", n) + rep("] ", n) + "." }
	mustParse(t, nested(rdf.MaxDepth))
	mustParse(t, rep(`{"urn:p":`, rdf.MaxDepth)+"1"+rep("}", rdf.MaxDepth))

	long := "urn:" + rep("x", 20_000) + "/"
	var chain strings.Builder
	for i := range 2000 {
		fmt.Fprintf(&chain, `"p%d": "p%d:%s/", `, i+1, i, rep("x", 50))
	}
	for name, doc := range map[string]string{
		"size":             rep(" ", rdf.MaxSize+1),
		"JSON size":        "{}" + rep(" ", rdf.MaxJSONSize),
		"brackets":         nested(rdf.MaxDepth + 1),
		"lists":            rep("(", 100_000),
		"objects":          rep(`{"urn:p":`, rdf.MaxDepth+1),
		"arrays":           rep("[", 100_000),
		"long prefix":      "@prefix : <" + long + "> . <s> <p> " + rep(":a,", 5000) + ":a .",
		"long subject":     "<" + long + "> <p> " + rep("1,", 5000) + "1 .",
		"growing base":     rep("@base <"+rep("x", 100)+"/> .", 2000),
		"long JSON prefix": `{"@context": {"p": "` + long + `"}, "@type": [` + rep(`"p:a",`, 5000) + `"p:a"]}`,
		"chained prefixes": `{"@context": {` + chain.String() + `"p0": "urn:x/"}}`,
		"many contexts":    "[" + rep(`{"@context": {}},`, 2000) + "{}]",
		"scoped contexts":  `{"@context": {"p": {"@id": "urn:p", "@context": {}}}, "p": [` + rep("{},", 2000) + "{}]}",
	} {
		if _, err := rdf.Parse([]byte(doc), base); !errors.Is(err, rdf.ErrLimit) {
			t.Errorf("%s: got %v", name, err)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add("@prefix : <urn:a#> . BASE <x/> :s a :T, [ :p ( 1 2.5e3 true ) ] ; :q '''x\\n'''@en, \"\\u00e9\"^^:t, _:b .")
	f.Add("_:a <p> _:b . _:b <p> _:a, <../?q#f> . # comment")
	f.Add("\xff\xfe<\x00>\x00a\x00<\x00>\x00.\x00")
	f.Add(`{"@context": {"@vocab": "urn:", "l": {"@container": "@list"}, "i": {"@container": "@id"}}, "@id": "#a", "l": [1, {"@type": "T"}], "i": {"#b": {"v": {"@value": "x", "@language": "en"}}}}`)
	f.Fuzz(func(t *testing.T, doc string) {
		g, err := rdf.Parse([]byte(doc), base)
		if err != nil || len(g) > 200 {
			return
		}
		// json-gold leaves a reference that it cannot parse unresolved.
		if _, err := g.NTriples(); err != nil && strings.ContainsRune(doc, '{') {
			return
		}
		checkRoundTrip(t, g)
	})
}
