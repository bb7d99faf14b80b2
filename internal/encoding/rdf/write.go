package rdf

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"unicode/utf8"
)

// NTriples writes one statement to a line, in the graph's order, with new
// blank node labels. Every IRI must be absolute.
func (g Graph) NTriples() ([]byte, error) {
	if err := g.check(IsAbsolute); err != nil {
		return nil, err
	}
	var w writer
	for _, t := range g {
		for _, term := range [...]Term{t.S, t.P, t.O} {
			w.term(term)
			w.text(" ")
		}
		w.text(".\n")
	}
	return w.out, nil
}

// Turtle writes the graph for people to read: grouped by subject, in the
// graph's order, with blank nodes nested where they can be. prefixes maps a
// name, with no colon, to its namespace; only those in use are declared. A
// relative IRI is written as it is.
func (g Graph) Turtle(prefixes map[string]string) ([]byte, error) {
	if err := g.check(func(string) bool { return true }); err != nil {
		return nil, err
	}
	w := turtleWriter{unwritten: g.BySubject(), uses: make(map[Term]int)}
	w.short = true
	for _, name := range slices.Sorted(maps.Keys(prefixes)) {
		if name != "" && (!plainName(name) || !isLetter(name[0])) || !validIRI(prefixes[name]) {
			return nil, fmt.Errorf("cannot write the prefix %s for %s", quote(name), quote(prefixes[name]))
		}
		w.prefixes = append(w.prefixes, prefix{name: name, namespace: prefixes[name]})
	}
	for _, t := range g {
		if t.O.Kind == KindBlank {
			w.uses[t.O]++
		}
	}
	for _, t := range g {
		if w.uses[t.S] != 1 {
			w.statement(t.S)
		}
	}
	// What is left lies on a cycle of blank nodes, or too deep to nest.
	for _, t := range g {
		w.statement(t.S)
	}

	var head []byte
	for _, p := range w.prefixes {
		if p.used {
			head = fmt.Appendf(head, "@prefix %s: <%s> .\n", p.name, p.namespace)
		}
	}
	if head == nil && len(w.out) > 0 {
		return w.out[1:], nil
	}
	return append(head, w.out...), nil
}

// check finds what would not read back as it was written.
func (g Graph) check(allowed func(iri string) bool) error {
	for _, t := range g {
		if t.S.Kind == KindLiteral || t.P.Kind != KindIRI {
			return fmt.Errorf("cannot write a statement with the subject %v and the property %v", t.S, t.P)
		}
		for _, term := range [...]Term{t.S, t.P, t.O, IRI(datatypeOf(t.O))} {
			switch {
			case term.Kind == KindIRI && (!validIRI(term.Value) || !allowed(term.Value)):
				return fmt.Errorf("cannot write %s as an IRI", quote(term.Value))
			case term.Kind == KindLiteral && !utf8.ValidString(term.Value):
				return fmt.Errorf("cannot write %v: it is not UTF-8", term)
			case langTagLen(term.Lang) != len(term.Lang):
				return fmt.Errorf("cannot write the language tag %s", quote(term.Lang))
			}
		}
	}
	return nil
}

func datatypeOf(t Term) string {
	if t.Datatype == "" {
		return xsdString
	}
	return t.Datatype
}

// plainName reports whether s needs no escape as a local name.
func plainName(s string) bool {
	for i := range len(s) {
		if classes[s[i]]&inName == 0 {
			return false
		}
	}
	return s != "" && s[0] != '-'
}

type prefix struct {
	name, namespace string
	used            bool
}

// A writer spells terms that have been checked.
type writer struct {
	out      []byte
	short    bool // numbers and booleans may go without quotation marks
	prefixes []prefix
	labels   map[string]string
}

func (w *writer) text(parts ...string) {
	for _, s := range parts {
		w.out = append(w.out, s...)
	}
}

func (w *writer) term(t Term) {
	switch t.Kind {
	case KindIRI:
		w.iri(t.Value)
	case KindBlank:
		if w.labels == nil {
			w.labels = make(map[string]string)
		}
		if w.labels[t.Value] == "" {
			w.labels[t.Value] = blankLabel(len(w.labels) + 1)
		}
		w.text("_:", w.labels[t.Value])
	default:
		w.literal(t)
	}
}

func (w *writer) iri(iri string) {
	for i := range w.prefixes {
		p := &w.prefixes[i]
		if local, ok := strings.CutPrefix(iri, p.namespace); ok && plainName(local) {
			p.used = true
			w.text(p.name, ":", local)
			return
		}
	}
	w.text("<", iri, ">")
}

func (w *writer) literal(t Term) {
	if w.short && (t.Datatype == xsdBoolean && (t.Value == "true" || t.Value == "false") ||
		t.Datatype == xsdInteger && t.Value != "" && strings.Trim(t.Value, "0123456789") == "") {
		w.text(t.Value)
		return
	}
	w.text(`"`)
	for _, r := range t.Value {
		switch i := strings.IndexRune("\t\b\n\r\f\"\\", r); {
		case i >= 0:
			w.out = append(w.out, '\\', `tbnrf"\`[i])
		case r < ' ' || r == 0x7F:
			w.out = fmt.Appendf(w.out, `\u%04X`, r)
		default:
			w.out = utf8.AppendRune(w.out, r)
		}
	}
	w.text(`"`)
	if t.Lang != "" {
		w.text("@", t.Lang)
	} else if datatype := datatypeOf(t); datatype != xsdString {
		w.text("^^")
		w.iri(datatype)
	}
}

// maxNesting keeps indentation, and so the output, linear in the graph's size.
const maxNesting = 8

type turtleWriter struct {
	writer
	unwritten map[Term]Graph
	uses      map[Term]int // how often each blank node is an object
}

func (w *turtleWriter) statement(subject Term) {
	if len(w.unwritten[subject]) == 0 {
		return
	}
	w.text("\n")
	w.term(subject)
	w.text(" ")
	w.properties(subject, 1)
	w.text(" .\n")
}

func (w *turtleWriter) properties(subject Term, depth int) {
	triples := w.unwritten[subject]
	delete(w.unwritten, subject)
	indent := strings.Repeat("    ", depth)
	for i, t := range triples {
		if i > 0 && t.P == triples[i-1].P {
			if w.nests(t.O, depth) {
				w.text(", ")
			} else {
				w.text(",\n", indent, "    ")
			}
			w.object(t.O, depth)
			continue
		}
		if i > 0 {
			w.text(" ;\n", indent)
		}
		if t.P.Value == Type {
			w.text("a")
		} else {
			w.term(t.P)
		}
		w.text(" ")
		w.object(t.O, depth)
	}
}

func (w *turtleWriter) nests(t Term, depth int) bool {
	return w.uses[t] == 1 && len(w.unwritten[t]) > 0 && depth <= maxNesting
}

func (w *turtleWriter) object(t Term, depth int) {
	if !w.nests(t, depth) {
		w.term(t)
		return
	}
	indent := strings.Repeat("    ", depth)
	w.text("[\n", indent, "    ")
	w.properties(t, depth+1)
	w.text("\n", indent, "]")
}
