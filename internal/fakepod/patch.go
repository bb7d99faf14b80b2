package fakepod

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/solid-dco/dco/internal/encoding/rdf"
)

// This file implements N3 Patch with the Turtle parser:
//
//  1. n3ToTurtle rewrites the patch as Turtle, with IRIs in place of its formulas
//     ({...}) and variables (?x).
//  2. parsePatch parses that, and sorts the triples into where, deletes and inserts.
//  3. apply searches the document for the one binding of the variables that
//     satisfies where, and deletes and inserts with that binding.

// The prefixes of the IRIs that replace formulas and variables.
const (
	formulaNS  = "urn:fakepod:formula:"
	variableNS = "urn:fakepod:variable:"
)

// maxMatchSteps bounds the search for a where clause, which is exponential.
const maxMatchSteps = 1 << 22

// errPatchShape marks well-formed N3 that is not a valid patch.
var errPatchShape = errors.New("not a valid N3 Patch")

// n3Patch is a solid:InsertDeletePatch.
type n3Patch struct{ where, deletes, inserts rdf.Graph }

func parsePatch(data []byte, base string) (*n3Patch, error) {
	turtle, err := n3ToTurtle(data)
	if err != nil {
		return nil, err
	}
	g, err := rdf.ParseTurtle(turtle, base)
	if err != nil {
		return nil, err
	}
	formulas := map[rdf.Term]rdf.Graph{} // the zero term holds the top level
	var current rdf.Term
	for _, t := range g {
		if t.P.Value == formulaNS {
			current = t.S
		} else {
			formulas[current] = append(formulas[current], t)
		}
	}
	top := formulas[rdf.Term{}]
	ids := top.Subjects(rdf.Type, rdf.IRI(solidNS+"InsertDeletePatch"))
	if len(ids) != 1 {
		return nil, fmt.Errorf("%w: it has %d patches, not one", errPatchShape, len(ids))
	}
	var parts [3]rdf.Graph
	for i, name := range []string{"where", "deletes", "inserts"} {
		for j, formula := range top.Objects(ids[0], solidNS+name) {
			if j > 0 {
				return nil, fmt.Errorf("%w: solid:%s is repeated", errPatchShape, name)
			}
			if len(formulas[formula]) == 0 {
				// The real server takes the rest of the patch for the formula's
				// content, and fails on that or, worse, stores it.
				return nil, fmt.Errorf("%w: solid:%s is empty", errPatchShape, name)
			}
			parts[i] = dedupeTriples(slices.Clone(formulas[formula]))
		}
	}
	p := &n3Patch{where: parts[0], deletes: parts[1], inserts: parts[2]}
	return p, p.validate()
}

// validate checks that deletes and inserts have no blank nodes, and use only
// variables that where binds.
func (p *n3Patch) validate() error {
	bound := map[rdf.Term]bool{}
	for _, t := range p.where {
		bound[t.S], bound[t.P], bound[t.O] = true, true, true
	}
	for _, t := range slices.Concat(p.deletes, p.inserts) {
		for _, term := range [...]rdf.Term{t.S, t.P, t.O} {
			if term.Kind == rdf.KindBlank {
				return fmt.Errorf("%w: it inserts or deletes a blank node", errPatchShape)
			}
			if isVariable(term) && !bound[term] {
				return fmt.Errorf("%w: a variable is missing from solid:where", errPatchShape)
			}
		}
	}
	return nil
}

func isVariable(t rdf.Term) bool {
	return t.Kind == rdf.KindIRI && strings.HasPrefix(t.Value, variableNS)
}

// n3ToTurtle turns the N3 of a patch into Turtle. Each formula is replaced by an
// IRI and moved to the end, behind a marker triple about that IRI.
func n3ToTurtle(n3 []byte) ([]byte, error) {
	var top, tail bytes.Buffer
	out, formulas := &top, 0
	needsDot := false // whether the formula's last statement still lacks its dot
	for len(n3) > 0 {
		token := n3[:tokenLength(n3)]
		n3 = n3[len(token):]
		switch token[0] {
		case '{':
			if out == &tail {
				return nil, errors.New("formulas are nested")
			}
			formulas++
			fmt.Fprintf(&top, "<%s%d>", formulaNS, formulas)
			fmt.Fprintf(&tail, "\n<%s%d> <%[1]s> 0.\n", formulaNS, formulas)
			out, needsDot = &tail, false
		case '}':
			if out == &top {
				return nil, errors.New("a } closes no formula")
			}
			if needsDot {
				tail.WriteString(" .")
			}
			out = &top
		case '?':
			fmt.Fprintf(out, "<%s%s>", variableNS, token[1:])
			needsDot = true
		case ' ', '\t', '\r', '\n', '#':
			out.Write(token)
		default:
			out.Write(token)
			needsDot = token[0] != '.'
		}
	}
	if out == &tail {
		return nil, errors.New("a formula is not closed")
	}
	return append(top.Bytes(), tail.Bytes()...), nil
}

// tokenLength returns the length of the IRI, string, comment, escape or variable at
// the start of b, so that n3ToTurtle skips any braces inside it. Any other token is
// one byte.
func tokenLength(b []byte) int {
	indexAfter := func(start int, end string, escapes bool) int {
		for i := start; i < len(b); i++ {
			if escapes && b[i] == '\\' {
				i++
			} else if bytes.HasPrefix(b[i:], []byte(end)) {
				return i + len(end)
			}
		}
		return len(b)
	}
	switch b[0] {
	case '<':
		return indexAfter(1, ">", false)
	case '#':
		return indexAfter(1, "\n", false)
	case '\\':
		return min(2, len(b))
	case '"', '\'':
		quote := strings.Repeat(string(b[:1]), 3)
		if !bytes.HasPrefix(b, []byte(quote)) {
			quote = quote[:1]
		}
		return indexAfter(len(quote), quote, true)
	case '?':
		n := 1
		for n < len(b) && strings.IndexByte(" \t\r\n.,;{}[]()<#\"'", b[n]) < 0 {
			n++
		}
		return n
	}
	return 1
}

// requiredModes returns the modes that the patch asks for on an existing document.
func (p *n3Patch) requiredModes() modes {
	var m modes
	if len(p.where) > 0 {
		m |= modeRead
	}
	if len(p.inserts) > 0 {
		m |= modeAppend
	}
	if len(p.deletes) > 0 {
		m |= modeRead | modeWrite
	}
	return m
}

// apply returns the patched copy of g, whose triples must be distinct.
func (p *n3Patch) apply(g rdf.Graph) (rdf.Graph, error) {
	m := whereSearch{graph: g}
	m.search(p.where, binding{})
	switch {
	case m.steps > maxMatchSteps:
		return nil, errors.New("solid:where is too costly to match")
	case len(m.solutions) != 1:
		return nil, errors.New("solid:where must match in exactly one way")
	}
	toDelete := map[rdf.Triple]bool{}
	for _, t := range p.deletes {
		toDelete[m.solutions[0].substitute(t)] = true
	}
	out := make(rdf.Graph, 0, len(g)+len(p.inserts))
	for _, t := range g {
		if !toDelete[t] {
			out = append(out, t)
		}
	}
	if len(g)-len(out) != len(toDelete) {
		return nil, errors.New("the document lacks a triple that the patch deletes")
	}
	for _, t := range p.inserts {
		out = append(out, m.solutions[0].substitute(t))
	}
	return dedupeTriples(out), nil
}

// A binding gives variables their values.
type binding map[rdf.Term]rdf.Term

func (b binding) substitute(t rdf.Triple) rdf.Triple {
	value := func(term rdf.Term) rdf.Term {
		if v, ok := b[term]; ok {
			return v
		}
		return term
	}
	return rdf.Triple{S: value(t.S), P: value(t.P), O: value(t.O)}
}

// whereSearch finds up to two solutions of a where clause, enough to tell that
// there is not exactly one.
type whereSearch struct {
	graph     rdf.Graph
	solutions []binding
	steps     int
}

// search adds to m.solutions each extension of b that makes all the patterns match
// the graph, by backtracking. It stops at two solutions or after maxMatchSteps.
func (m *whereSearch) search(patterns rdf.Graph, b binding) {
	if len(patterns) == 0 {
		m.solutions = append(m.solutions, b)
		return
	}
	pattern := b.substitute(patterns[0])
	for _, t := range m.graph {
		m.steps++
		if m.steps > maxMatchSteps || len(m.solutions) > 1 {
			return
		}
		more := binding{}
		for _, pair := range [...][2]rdf.Term{{pattern.S, t.S}, {pattern.P, t.P}, {pattern.O, t.O}} {
			if isVariable(pair[0]) {
				more[pair[0]] = pair[1]
			}
		}
		if more.substitute(pattern) == t {
			next := maps.Clone(b)
			maps.Copy(next, more)
			m.search(patterns[1:], next)
		}
	}
}
