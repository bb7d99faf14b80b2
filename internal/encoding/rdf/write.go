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
	if err := g.checkWritable(IsAbsolute); err != nil {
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
	if err := g.checkWritable(func(string) bool { return true }); err != nil {
		return nil, err
	}
	w := turtleWriter{unwritten: g.BySubject(), objectUses: make(map[Term]int)}
	w.shorthand = true
	for _, name := range slices.Sorted(maps.Keys(prefixes)) {
		if name != "" && (!isPlainName(name) || !isLetter(name[0])) || !validIRI(prefixes[name]) {
			return nil, fmt.Errorf("cannot write the prefix %s for %s", quote(name), quote(prefixes[name]))
		}
		w.prefixes = append(w.prefixes, prefix{name: name, namespace: prefixes[name]})
	}
	for _, t := range g {
		if t.O.Kind == KindBlank {
			w.objectUses[t.O]++
		}
	}
	// A blank node that is an object exactly once is nested where it is used.
	for _, t := range g {
		if w.objectUses[t.S] != 1 {
			w.statement(t.S)
		}
	}
	// Write the remaining blank nodes, which are on a cycle or too deep to nest.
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
		return w.out[1:], nil // without the leading blank line
	}
	return append(head, w.out...), nil
}

// checkWritable returns an error for any term that would not read back as it was
// written, and for any IRI that allowed refuses.
func (g Graph) checkWritable(allowed func(iri string) bool) error {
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

// isPlainName reports whether s needs no escape as a local name.
func isPlainName(s string) bool {
	for i := range len(s) {
		if charClasses[s[i]]&inName == 0 {
			return false
		}
	}
	return s != "" && s[0] != '-'
}

type prefix struct {
	name, namespace string
	used            bool
}

// A writer serialises terms, which must have passed checkWritable.
type writer struct {
	out       []byte
	shorthand bool // numbers and booleans may go without quotation marks
	prefixes  []prefix
	labels    map[string]string // the output label of each blank node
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
		if local, ok := strings.CutPrefix(iri, p.namespace); ok && isPlainName(local) {
			p.used = true
			w.text(p.name, ":", local)
			return
		}
	}
	w.text("<", iri, ">")
}

func (w *writer) literal(t Term) {
	if w.shorthand && (t.Datatype == xsdBoolean && (t.Value == "true" || t.Value == "false") ||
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
	unwritten  map[Term]Graph // statements still to be written, by subject
	objectUses map[Term]int   // how often each blank node is an object
}

// statement writes subject with all its properties, unless that has been done.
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

// properties writes subject's properties and values, indented by depth levels.
func (w *turtleWriter) properties(subject Term, depth int) {
	triples := w.unwritten[subject]
	delete(w.unwritten, subject)
	indent := strings.Repeat("    ", depth)
	for i, t := range triples {
		if i > 0 && t.P == triples[i-1].P {
			if w.canNest(t.O, depth) {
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

// canNest reports whether t is a blank node that can be written in place, in square
// brackets.
func (w *turtleWriter) canNest(t Term, depth int) bool {
	return w.objectUses[t] == 1 && len(w.unwritten[t]) > 0 && depth <= maxNesting
}

func (w *turtleWriter) object(t Term, depth int) {
	if !w.canNest(t, depth) {
		w.term(t)
		return
	}
	indent := strings.Repeat("    ", depth)
	w.text("[\n", indent, "    ")
	w.properties(t, depth+1)
	w.text("\n", indent, "]")
}
