package fakepod

import (
	"slices"
	"strings"

	"github.com/solid-dco/dco/internal/encoding/rdf"
)

// The real server keeps the characters < > : " | ? and * escaped in file names, and
// escapes a file's name to list it. So 10%3A30.txt and 10%253A30.txt are one file,
// which is listed under the second spelling. Everything but storage goes by the URL
// that was asked for: links, notifications, and the resource that a rule must name.
var escapeAgain = strings.NewReplacer(
	"%3C", "%253C", "%3E", "%253E", "%3A", "%253A", "%22", "%2522", "%7C", "%257C", "%3F", "%253F", "*", "%252A")

// hasEscapes is a quick test for whether a normalised URL may have another spelling.
func hasEscapes(url string) bool { return strings.ContainsAny(url, "%*") }

// listedURL returns the spelling under which a normalised URL is stored and listed.
func (t *tree) listedURL(url string) string {
	if !hasEscapes(url) || !strings.HasPrefix(url, t.base) {
		return url
	}
	return t.base + escapeAgain.Replace(url[len(t.base):])
}

// node returns the resource that url reaches, or nil.
func (t *tree) node(url string) *node { return t.nodes[t.listedURL(url)] }

// rulesOf returns the access document of url, or nil if there is none. Its relative
// IRIs are resolved under the spelling that url has.
func (t *tree) rulesOf(url string) *compiledRules {
	if !hasEscapes(url) {
		return t.rules[url]
	}
	n := t.node(url + t.rulesSuffix)
	if n == nil {
		return nil
	}
	g, _ := n.parse(url + t.rulesSuffix) // it parsed when it was written
	return compileRules(g, url, t.acp)
}

// asPatched returns g as a patch to url stores it. The real server writes Turtle
// with relative IRIs, which then take on the spelling of whatever URL the document is
// read under. A URL with one spelling shows no difference, so its IRIs stay absolute.
func asPatched(g rdf.Graph, url, mediaType string) rdf.Graph {
	if !hasEscapes(url) || mediaType != turtleType {
		return g
	}
	g = slices.Clone(g)
	for i := range g {
		for _, term := range []*rdf.Term{&g[i].S, &g[i].O} {
			if term.Kind == rdf.KindIRI {
				term.Value = relativeIRI(term.Value, url)
			}
		}
	}
	return g
}

// relativeIRI returns iri relative to a document's URL, if they have one origin.
func relativeIRI(iri, url string) string {
	if rest, ok := strings.CutPrefix(iri, url); ok && (rest == "" || rest[0] == '#') {
		return rest
	}
	up := "./"
	for dir := url; strings.Count(dir, "/") > 2; up += "../" {
		dir = dir[:strings.LastIndexByte(dir, '/')]
		if rest, ok := strings.CutPrefix(iri, dir+"/"); ok {
			return up + rest
		}
	}
	return iri
}
