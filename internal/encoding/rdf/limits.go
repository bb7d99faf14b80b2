package rdf

import (
	"errors"
	"fmt"
)

// Limits on a document.
const (
	MaxSize        = 32 << 20  // bytes of Turtle
	MaxJSONSize    = 4 << 20   // bytes of JSON-LD
	MaxContextWork = 4 << 20   // bytes of JSON-LD context, counted at each use
	MaxDepth       = 64        // brackets, lists, objects or arrays inside one another
	MaxTriples     = 1_000_000 // statements

	// A long prefix or subject can be used many times at a few bytes each.
	// Written out in full, a document may come to maxGrowth times its size,
	// plus freeGrowth bytes.
	maxGrowth  = 128
	freeGrowth = 1 << 20
)

// ErrLimit is wrapped by the error for a document that is over a limit.
var ErrLimit = errors.New("over the limit")

var (
	errDepth   = fmt.Errorf("nesting is %w of %d levels", ErrLimit, MaxDepth)
	errTriples = fmt.Errorf("the document is %w of %d statements", ErrLimit, MaxTriples)
	errGrowth  = fmt.Errorf("with its IRIs written in full, the document is %w of %d times its size", ErrLimit, maxGrowth)
)

func checkSize(size, limit int) error {
	if size > limit {
		return fmt.Errorf("the document's %d bytes are %w of %d MiB", size, ErrLimit, limit>>20)
	}
	return nil
}

// A builder collects a document's statements within the limits.
type builder struct {
	graph  Graph
	budget int64 // bytes that the document may still grow by
	blanks int
	labels map[string]Term
}

func newBuilder(size int) builder {
	// The guess is capped so that a large document of comments costs nothing.
	guess := min(size/48+1, 1<<14)
	return builder{graph: make(Graph, 0, guess), budget: freeGrowth + maxGrowth*int64(size)}
}

func (b *builder) spend(n int) error {
	if b.budget -= int64(n); b.budget < 0 {
		return errGrowth
	}
	return nil
}

func (b *builder) add(s Term, p string, o Term, line int) error {
	if len(b.graph) == MaxTriples {
		return errTriples
	}
	if len(b.graph) == cap(b.graph) {
		// Doubling copies far less than append does with large slices.
		b.graph = append(make(Graph, 0, min(2*len(b.graph), MaxTriples)), b.graph...)
	}
	b.graph = append(b.graph, Triple{S: s, P: IRI(p), O: o, Line: line})
	return b.spend(len(s.Value) + len(p) + len(o.Value) + len(o.Datatype) + len(o.Lang))
}

func (b *builder) fresh() Term {
	b.blanks++
	return Blank(blankLabel(b.blanks))
}

// labelled renames the document's blank nodes, so that none meets a fresh one.
func (b *builder) labelled(label string) Term {
	t, ok := b.labels[label]
	if !ok {
		if b.labels == nil {
			b.labels = make(map[string]Term)
		}
		t = b.fresh()
		b.labels[label] = t
	}
	return t
}

// list links items into an RDF collection and returns its head.
func (b *builder) list(items []Term, line int) (Term, error) {
	head := IRI(Nil)
	for i := len(items) - 1; i >= 0; i-- {
		cell := b.fresh()
		if err := errors.Join(b.add(cell, First, items[i], line), b.add(cell, Rest, head, line)); err != nil {
			return Term{}, err
		}
		head = cell
	}
	return head, nil
}
