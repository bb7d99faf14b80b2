package proof

import (
	"bytes"
	"crypto/sha256"
	"fmt"
	"slices"
	"strconv"
	"sync"
)

// This file computes the RDFC-1.0 canonical form of a graph:
//
//  1. Serialise the part of each statement that has no blank node label (its tail).
//  2. For each node, hash the sorted statements that mention it, with that node
//     labelled _:a and every other _:z. This is its first-degree hash.
//  3. Label the nodes _:c14n0, _:c14n1 and so on, in the order of those hashes.
//  4. Write every statement with the new labels, and sort the lines.

// A Statement is an RDF triple whose subject is a blank node. Nodes are
// numbered from zero, without gaps.
type Statement struct {
	Subject   int
	Predicate string
	Object    Object
}

// An Object is an IRI, a literal or a blank node.
type Object struct {
	Value    string // the IRI, or the literal's lexical form
	Datatype string // of a literal; empty for a plain string
	Node     int
	Kind     ObjectKind
}

// ObjectKind tells which fields of an Object apply.
type ObjectKind uint8

// The kinds of Object.
const (
	KindIRI ObjectKind = iota
	KindLiteral
	KindNode
)

// IRI returns the object for an IRI, which must satisfy ValidIRI.
func IRI(iri string) Object { return Object{Kind: KindIRI, Value: iri} }

// Literal returns the object for a literal, whose value must be UTF-8.
func Literal(value, datatype string) Object {
	return Object{Kind: KindLiteral, Value: value, Datatype: datatype}
}

// Node returns the object for a blank node.
func Node(n int) Object { return Object{Kind: KindNode, Node: n} }

// A Digest is the SHA-256 hash of a canonical form.
type Digest = [sha256.Size]byte

// Canonical returns the RDFC-1.0 canonical N-Quads of a graph.
//
// It handles the graphs in which every blank node has its own first-degree
// hash, and so never needs the algorithm's exponential N-degree step. In a
// message, two nodes share a hash only when a member of a set is repeated.
// That is an error, as is a repeated statement: RDF would merge the two, and
// the signature would not show that one had been added.
func Canonical(graph []Statement) ([]byte, error) {
	return new(canonicalizer).canonicalize(graph)
}

// Hash returns the digest of Canonical(graph).
func Hash(graph []Statement) (Digest, error) {
	c := canonicalizers.Get().(*canonicalizer)
	defer canonicalizers.Put(c)
	text, err := c.canonicalize(graph)
	return sha256.Sum256(text), err
}

var canonicalizers = sync.Pool{New: func() any { return new(canonicalizer) }}

// span is a range of bytes in one of a canonicalizer's buffers.
type span struct{ start, end int }

type nodeHash struct {
	node int
	hash Digest
}

// A canonicalizer holds the buffers for one graph at a time.
type canonicalizer struct {
	tails     []byte // each statement's predicate, and its object unless that is a node
	tailSpans []span
	lines     []byte
	lineSpans []span
	sorted    []byte
	hashes    []nodeHash
	labels    []string
}

// canonicalize returns the canonical N-Quads of graph, in a buffer that the next
// call overwrites.
func (c *canonicalizer) canonicalize(graph []Statement) ([]byte, error) {
	c.tails, c.tailSpans = c.tails[:0], c.tailSpans[:0]
	nodes := 0
	for i := range graph {
		st := &graph[i]
		start := len(c.tails)
		c.tails = appendTail(c.tails, st)
		c.tailSpans = append(c.tailSpans, span{start, len(c.tails)})
		nodes = max(nodes, st.Subject+1, st.Object.Node+1)
	}
	if err := c.assignLabels(graph, nodes); err != nil {
		return nil, err
	}
	return c.sortedLines(graph, everyNode)
}

// assignLabels gives each node its canonical label, in order of first-degree hash.
func (c *canonicalizer) assignLabels(graph []Statement, nodes int) error {
	c.labels, c.hashes = c.labels[:0], c.hashes[:0]
	if nodes == 1 {
		c.labels = append(c.labels, canonicalLabel(0))
		return nil
	}
	for range nodes {
		c.labels = append(c.labels, "_:z")
	}
	for n := range nodes {
		c.labels[n] = "_:a"
		text, err := c.sortedLines(graph, n)
		if err != nil {
			return err
		}
		c.labels[n] = "_:z"
		c.hashes = append(c.hashes, nodeHash{n, sha256.Sum256(text)})
	}
	slices.SortFunc(c.hashes, func(a, b nodeHash) int { return bytes.Compare(a.hash[:], b.hash[:]) })
	for i, h := range c.hashes {
		if i > 0 && h.hash == c.hashes[i-1].hash {
			return errRepeatedNode
		}
		c.labels[h.node] = canonicalLabel(i)
	}
	return nil
}

// canonicalLabel returns "_:c14n" followed by i, without allocating for the first
// six.
func canonicalLabel(i int) string {
	if common := [...]string{"_:c14n0", "_:c14n1", "_:c14n2", "_:c14n3", "_:c14n4", "_:c14n5"}; i < len(common) {
		return common[i]
	}
	return "_:c14n" + strconv.Itoa(i)
}

const everyNode = -1

// sortedLines returns the sorted N-Quads of the statements that mention node, using
// the current labels. With everyNode it returns all statements, and refuses a
// repeated one.
func (c *canonicalizer) sortedLines(graph []Statement, node int) ([]byte, error) {
	lines, spans := c.lines[:0], c.lineSpans[:0]
	for i := range graph {
		st := &graph[i]
		toNode := st.Object.Kind == KindNode
		if node != everyNode && st.Subject != node && (!toNode || st.Object.Node != node) {
			continue
		}
		start, tail := len(lines), c.tailSpans[i]
		lines = append(lines, c.labels[st.Subject]...)
		lines = append(lines, c.tails[tail.start:tail.end]...)
		if toNode {
			lines = append(lines, c.labels[st.Object.Node]...)
		}
		lines = append(lines, " .\n"...)
		spans = append(spans, span{start, len(lines)})
	}
	c.lines, c.lineSpans = lines, spans

	// UTF-8 byte order is the code point order that the specification asks for.
	slices.SortFunc(spans, func(a, b span) int {
		return bytes.Compare(lines[a.start:a.end], lines[b.start:b.end])
	})
	c.sorted = c.sorted[:0]
	var previous []byte
	for _, s := range spans {
		line := lines[s.start:s.end]
		// Only the final labels show a repeat: with _:z, links to different nodes look the
		// same.
		if node == everyNode && bytes.Equal(line, previous) {
			_, statement, _ := bytes.Cut(line[:len(line)-len(" .\n")], []byte(" "))
			return nil, fmt.Errorf("a value is repeated: %.200q", statement)
		}
		c.sorted, previous = append(c.sorted, line...), line
	}
	return c.sorted, nil
}
