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

// A graphBuilder collects a document's statements within the limits.
type graphBuilder struct {
	graph      Graph
	bytesLeft  int64 // before the written-out document exceeds maxGrowth
	blankCount int
	labels     map[string]Term // blank nodes, by their label in the document
}

func newGraphBuilder(size int) graphBuilder {
	// Estimate 48 bytes for each statement, with a cap so that a large document of
	// comments allocates little.
	capacity := min(size/48+1, 1<<14)
	return graphBuilder{graph: make(Graph, 0, capacity), bytesLeft: freeGrowth + maxGrowth*int64(size)}
}

// countBytes adds n bytes to the document's written-out size, and returns errGrowth
// once that is over the limit.
func (b *graphBuilder) countBytes(n int) error {
	b.bytesLeft -= int64(n)
	if b.bytesLeft < 0 {
		return errGrowth
	}
	return nil
}

func (b *graphBuilder) add(s Term, p string, o Term, line int) error {
	if len(b.graph) == MaxTriples {
		return errTriples
	}
	if len(b.graph) == cap(b.graph) {
		// Doubling copies far less than append does with large slices.
		b.graph = append(make(Graph, 0, min(2*len(b.graph), MaxTriples)), b.graph...)
	}
	b.graph = append(b.graph, Triple{S: s, P: IRI(p), O: o, Line: line})
	return b.countBytes(len(s.Value) + len(p) + len(o.Value) + len(o.Datatype) + len(o.Lang))
}

func (b *graphBuilder) newBlank() Term {
	b.blankCount++
	return Blank(blankLabel(b.blankCount))
}

// blankForLabel returns the blank node for a label in the document. The node gets a
// new label, so that it cannot collide with one from newBlank.
func (b *graphBuilder) blankForLabel(label string) Term {
	t, ok := b.labels[label]
	if !ok {
		if b.labels == nil {
			b.labels = make(map[string]Term)
		}
		t = b.newBlank()
		b.labels[label] = t
	}
	return t
}

// addList links items into an RDF collection and returns its head.
func (b *graphBuilder) addList(items []Term, line int) (Term, error) {
	head := IRI(Nil)
	for i := len(items) - 1; i >= 0; i-- {
		cell := b.newBlank()
		if err := errors.Join(b.add(cell, First, items[i], line), b.add(cell, Rest, head, line)); err != nil {
			return Term{}, err
		}
		head = cell
	}
	return head, nil
}
