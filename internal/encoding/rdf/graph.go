// Package rdf reads Turtle, N-Triples and JSON-LD, and writes Turtle and N-Triples.
// It is meant for untrusted input: it does no I/O, and its work is bounded by the
// size of the document.
package rdf

import (
	"strconv"
	"time"
)

// The RDF and XML Schema namespaces, and the IRIs in them that Turtle and JSON-LD
// have special syntax for.
const (
	RDF = "http://www.w3.org/1999/02/22-rdf-syntax-ns#"
	XSD = "http://www.w3.org/2001/XMLSchema#"

	Type  = RDF + "type"
	First = RDF + "first"
	Rest  = RDF + "rest"
	Nil   = RDF + "nil"

	langString = RDF + "langString"
	xsdString  = XSD + "string"
	xsdBoolean = XSD + "boolean"
	xsdInteger = XSD + "integer"
	xsdDecimal = XSD + "decimal"
	xsdDouble  = XSD + "double"
)

// Kind tells the three sorts of term apart.
type Kind uint8

// The kinds of term.
const (
	KindIRI Kind = iota
	KindBlank
	KindLiteral
)

// A Term is an IRI, a blank node or a literal. Terms compare with ==.
type Term struct {
	Kind     Kind
	Value    string // the IRI, the label or the lexical form
	Datatype string // of every literal: xsd:string if plain, rdf:langString if tagged
	Lang     string // in lower case when parsed
}

// IRI returns the term that s names.
func IRI(s string) Term { return Term{Kind: KindIRI, Value: s} }

// Blank returns a blank node. Its label means something within one graph only.
func Blank(label string) Term { return Term{Kind: KindBlank, Value: label} }

// String returns a plain literal.
func String(s string) Term { return Typed(s, xsdString) }

// Typed returns a literal of the given datatype.
func Typed(value, datatype string) Term {
	return Term{Kind: KindLiteral, Value: value, Datatype: datatype}
}

// Tagged returns a literal in the given language.
func Tagged(value, lang string) Term {
	return Term{Kind: KindLiteral, Value: value, Datatype: langString, Lang: lang}
}

// Time returns t as an xsd:dateTime in UTC.
func Time(t time.Time) Term {
	return Typed(t.UTC().Format(time.RFC3339Nano), XSD+"dateTime")
}

// String describes the term for a message: quoted, and cut short if long.
func (t Term) String() string {
	switch t.Kind {
	case KindIRI:
		q := quote(t.Value)
		return "<" + q[1:len(q)-1] + ">"
	case KindBlank:
		return "a blank node"
	default:
		return quote(t.Value)
	}
}

// quote quotes untrusted text for an error message, and cuts it at 120 characters.
func quote(s string) string {
	const maxRunes = 120
	n := 0
	for i := range s {
		n++
		if n > maxRunes {
			return strconv.Quote(s[:i] + "...")
		}
	}
	return strconv.Quote(s)
}

// A Triple is one statement.
type Triple struct {
	S, P, O Term
	Line    int // where the object starts; 0 when unknown
}

// A Graph is a list of statements in document order. It may repeat one.
type Graph []Triple

// Add appends a statement.
func (g *Graph) Add(s Term, p string, o Term) {
	*g = append(*g, Triple{S: s, P: IRI(p), O: o})
}

// Objects returns the distinct values of property p of s, in order.
func (g Graph) Objects(s Term, p string) []Term {
	var out []Term
	for i := range g {
		if t := &g[i]; t.P.Value == p && t.S == s {
			out = append(out, t.O)
		}
	}
	return distinct(out)
}

// Subjects returns the distinct nodes whose property p has the value o, in order.
func (g Graph) Subjects(p string, o Term) []Term {
	var out []Term
	for i := range g {
		if t := &g[i]; t.P.Value == p && t.O == o {
			out = append(out, t.S)
		}
	}
	return distinct(out)
}

// Has reports whether the graph holds the statement.
func (g Graph) Has(s Term, p string, o Term) bool {
	for i := range g {
		if t := &g[i]; t.P.Value == p && t.S == s && t.O == o {
			return true
		}
	}
	return false
}

// BySubject groups the statements, so that a walk from node to node takes
// linear time. The groups may share memory with g.
func (g Graph) BySubject() map[Term]Graph {
	groups := make(map[Term]Graph)
	for i := 0; i < len(g); {
		s, end := g[i].S, i+1
		for end < len(g) && g[end].S == s {
			end++
		}
		if earlier, ok := groups[s]; ok {
			groups[s] = append(earlier, g[i:end]...)
		} else {
			groups[s] = g[i:end:end]
		}
		i = end
	}
	return groups
}

// distinct removes repeated terms in place, keeping the first of each.
func distinct(terms []Term) []Term {
	if len(terms) < 2 {
		return terms
	}
	seen := make(map[Term]bool, len(terms))
	out := terms[:0]
	for _, t := range terms {
		if !seen[t] {
			seen[t] = true
			out = append(out, t)
		}
	}
	return out
}
