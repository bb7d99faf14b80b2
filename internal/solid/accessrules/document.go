package accessrules

import (
	"bytes"
	"context"
	"crypto/sha256"
	"fmt"
	"net/http"
	"slices"
	"strings"

	"github.com/solid-dco/dco/internal/encoding/rdf"
	"github.com/solid-dco/dco/internal/solid/podhttp"
)

const (
	notesNode    = "dco-document"
	noteDigest   = ourNS + "digest"
	notePrecedes = ourNS + "early"

	// divider comes between the owner's text and the rules that DCO appends.
	divider = "\n# Rules below this line are written and removed by DCO.\n"
)

var prefixes = map[string]string{
	"acl": aclNS, "acp": acpNS, "foaf": "http://xmlns.com/foaf/0.1/", "dco-access": ourNS,
}

// content is what an access document says.
type content struct {
	exists bool
	rules  rdf.Graph

	// generated means that DCO made the document and nobody has edited it since,
	// so that DCO may rebuild or delete it. A digest in the document tells.
	generated bool

	// precedesResource means that the document was written before its resource existed.
	precedesResource bool
}

// A document is the access document of one resource, as it was read and as an
// edit wants it.
type document struct {
	resource, url string
	err           error // why it could not be read or planned

	etag  string
	body  []byte
	graph rdf.Graph // with the notes that content leaves out

	have, want     content
	ifUndeletable  content // what to leave if it should be deleted and cannot be
	isTarget       bool    // the edit may change it, rather than only looking at it
	resourceExists bool    // its resource is known to exist
	planned        bool
}

func (d *document) node(fragment string) rdf.Term { return rdf.IRI(d.url + "#" + fragment) }

// read fills in d from the server. A failure is kept in d.err.
func (m *Manager) read(ctx context.Context, sys *system, d *document) {
	d.url = d.resource + sys.suffix
	if sys.suffix == "" {
		if d.url, d.err = m.accessDocumentOf(ctx, d.resource); d.err != nil {
			return
		}
	}
	reply, err := m.client.Get(ctx, d.url, podhttp.AcceptRDF)
	if err != nil {
		if !isNotFound(err) {
			d.err = err
		}
		return
	}
	if d.graph, err = rdf.Parse(reply.Body, d.url); err != nil {
		d.err = fmt.Errorf("the access document %s cannot be parsed, and was left as it is: %w", d.url, err)
		return
	}
	d.etag, d.body = reply.ETag, reply.Body

	notes := d.node(notesNode)
	d.have.exists = true
	d.have.rules = slices.DeleteFunc(slices.Clone(d.graph), func(t rdf.Triple) bool { return t.S == notes })
	d.have.precedesResource = len(d.graph.Objects(notes, notePrecedes)) > 0
	d.have.generated = d.graph.Has(notes, noteDigest, d.digest(d.have.rules))
}

// digest returns a hash of the statements, whatever their order and syntax. A
// generated document holds its own digest, so that an edit by anyone else shows.
func (d *document) digest(rules rdf.Graph) rdf.Term {
	lines := make([]string, len(rules))
	for i, t := range rules {
		lines[i] = fmt.Sprintf("%q %q %d %q %q %q", t.S.Value, t.P.Value, t.O.Kind, t.O.Value, t.O.Datatype, t.O.Lang)
	}
	slices.Sort(lines)
	sum := sha256.Sum256([]byte(d.url + "\n" + strings.Join(slices.Compact(lines), "\n")))
	return rdf.String(fmt.Sprintf("%x", sum[:16]))
}

// changed reports whether the document needs to be written or deleted.
func (d *document) changed() bool {
	have, want := d.have, d.want
	return have.exists != want.exists || have.generated != want.generated || have.precedesResource != want.precedesResource ||
		!sameGraph(have.rules, want.rules)
}

// write makes the server's document say d.want, unless it has changed since it
// was read.
func (m *Manager) write(ctx context.Context, d *document) error {
	condition := podhttp.Precondition{IfMatch: d.etag, IfAbsent: !d.have.exists}
	if !d.want.exists {
		err := m.client.Delete(ctx, d.url, condition)
		if !isNotFound(err) {
			return asConflict(err, d.url, d.etag)
		}
		// That need not mean that it is gone: Community Solid Server answers
		// 404, and keeps the document, when its resource does not exist.
		d.want = d.ifUndeletable
		if !d.changed() {
			return nil
		}
	}

	var notes rdf.Graph
	if d.want.generated {
		notes.Add(d.node(notesNode), noteDigest, d.digest(d.want.rules))
	}
	if d.want.precedesResource {
		notes.Add(d.node(notesNode), notePrecedes, rdf.String("written before its resource"))
	}
	var err error
	if d.have.generated {
		// A PUT would bring back a document that another Manager has just
		// deleted, withdrawn rules and all: servers let If-Match pass when
		// nothing is there. A patch that removes the old digest cannot.
		graph := slices.Concat(d.want.rules, notes)
		err = m.client.Patch(ctx, d.url, subtract(d.graph, graph), subtract(graph, d.graph), condition)
		if code := podhttp.Status(err); code == http.StatusConflict || code == http.StatusNotFound {
			return &conflictError{url: d.url, etag: d.etag, err: err}
		}
	} else {
		var body []byte
		if body, err = d.turtle(notes); err != nil {
			return fmt.Errorf("writing %s: %w", d.url, err)
		}
		err = m.client.Put(ctx, d.url, "text/turtle", body, condition)
	}
	return asConflict(err, d.url, d.etag)
}

// turtle writes d.want. It keeps the owner's own text, comments included, byte
// for byte wherever that text still says what it should.
func (d *document) turtle(notes rdf.Graph) ([]byte, error) {
	theirs := selector(isTheirs).filter(d.want.rules)
	text, _, _ := bytes.Cut(d.body, []byte(divider))
	if parsed, err := rdf.ParseTurtle(bytes.TrimPrefix(text, []byte("\uFEFF")), d.url); err != nil || !sameGraph(parsed, theirs) {
		if text, err = theirs.Turtle(prefixes); err != nil {
			return nil, err
		}
	}
	ours := append(selector(isOurs).filter(d.want.rules), notes...)
	if len(ours) == 0 {
		return text, nil
	}
	if slices.ContainsFunc(ours, func(t rdf.Triple) bool { return t.O.Kind == rdf.KindBlank }) {
		// Blank node labels would not match across two separately written parts.
		return slices.Concat(d.want.rules, notes).Turtle(prefixes)
	}
	block, err := ours.Turtle(prefixes)
	return slices.Concat(text, []byte(divider), block), err
}

// subtract returns the distinct statements of a that are not in b.
func subtract(a, b rdf.Graph) rdf.Graph {
	seen := make(map[[3]rdf.Term]bool, len(b))
	for _, t := range b {
		seen[[3]rdf.Term{t.S, t.P, t.O}] = true
	}
	var rest rdf.Graph
	for _, t := range a {
		if key := [3]rdf.Term{t.S, t.P, t.O}; !seen[key] {
			seen[key] = true
			rest = append(rest, t)
		}
	}
	return rest
}

func sameGraph(a, b rdf.Graph) bool { return len(subtract(a, b)) == 0 && len(subtract(b, a)) == 0 }
