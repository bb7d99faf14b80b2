package accessrules

import (
	"bytes"
	"cmp"
	"context"
	"crypto/sha256"
	"fmt"
	"net/http"
	"slices"
	"strings"

	"github.com/solid-dco/dco/internal/encoding/podurl"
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
	resource  string
	spellings []string // of the resource, which rules must all name; see podurl.Spellings
	isTarget  bool     // the edit may change it, rather than only looking at it

	// What the latest read found.
	loaded          bool
	err             error
	url, etag       string
	body            []byte
	graph           rdf.Graph // with the notes that content leaves out
	have            content
	resourceMissing bool // checked only for a document that is about to be created
	awaited         bool // it is to be created even so

	// What the latest plan came to.
	planned bool
	planErr error
	want    content
	stuck   bool // it needs a write, and writeErr says why it will not get one

	// What became of the writes so far.
	writes          int
	writeErr        error
	bodyBeforeWrite []byte
	undeletable     bool // the server would not delete it, so it is emptied instead
}

func newDocument(resource string) *document {
	return &document{resource: resource, spellings: podurl.Spellings(resource)}
}

func (d *document) node(fragment string) rdf.Term { return rdf.IRI(d.url + "#" + fragment) }

// failure returns why d is not known to say what it should, or nil.
func (d *document) failure() error {
	if d.stuck || d.err != nil && d.writeErr != nil {
		return d.writeErr
	}
	return cmp.Or(d.err, d.planErr)
}

// read fills in d from the server. A failure is kept in d.err.
func (m *Manager) read(ctx context.Context, sys *system, d *document) {
	d.loaded, d.etag, d.body, d.graph, d.have = true, "", nil, nil, content{}
	var reply *podhttp.Document
	d.err = trySpellings(d.spellings, func(resource string) (err error) {
		d.url = resource + sys.suffix
		if sys.suffix == "" {
			if d.url, err = m.accessDocumentOf(ctx, resource); err != nil {
				return err
			}
		}
		if reply, err = m.client.Get(ctx, d.url, podhttp.AcceptRDF); isNotFound(err) {
			return nil
		}
		return err
	})
	if d.err != nil || reply == nil {
		return
	}
	graph, err := rdf.Parse(reply.Body, d.url)
	if err != nil {
		d.err = fmt.Errorf("the access document %s cannot be parsed, and was left as it is: %w", d.url, err)
		return
	}
	d.etag, d.body, d.graph, d.have.exists = reply.ETag, reply.Body, graph, true

	// The notes may have been written under another spelling of the URL.
	var notes rdf.Term
	for _, t := range graph {
		if url, isNotes := strings.CutSuffix(t.S.Value, "#"+notesNode); isNotes && podurl.AsWritten(url) == podurl.AsWritten(d.url) {
			notes = t.S
		}
	}
	d.have.rules = slices.DeleteFunc(slices.Clone(graph), func(t rdf.Triple) bool { return t.S == notes })
	d.have.precedesResource = len(graph.Objects(notes, notePrecedes)) > 0
	d.have.generated = graph.Has(notes, noteDigest, digestOf(podurl.Document(notes.Value), d.have.rules))
}

// digestOf returns a hash of the statements, whatever their order and syntax. A
// generated document holds its own digest, so that an edit by anyone else shows.
func digestOf(url string, rules rdf.Graph) rdf.Term {
	lines := make([]string, len(rules))
	for i, t := range rules {
		lines[i] = fmt.Sprintf("%q %q %d %q %q %q", t.S.Value, t.P.Value, t.O.Kind, t.O.Value, t.O.Datatype, t.O.Lang)
	}
	slices.Sort(lines)
	sum := sha256.Sum256([]byte(url + "\n" + strings.Join(slices.Compact(lines), "\n")))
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
	ctx, done := podhttp.LetFinish(ctx)
	defer done()
	condition := podhttp.Precondition{IfMatch: d.etag, IfAbsent: !d.have.exists}
	if !d.want.exists {
		err := m.client.Delete(ctx, d.url, condition)
		if !isNotFound(err) {
			return asConflict(err, d.url, d.etag)
		}
		// That need not mean that it is gone: Community Solid Server answers
		// 404, and keeps the document, when its resource does not exist.
		d.undeletable = true
		return nil
	}

	var notes rdf.Graph
	if d.want.generated {
		notes.Add(d.node(notesNode), noteDigest, digestOf(d.url, d.want.rules))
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
