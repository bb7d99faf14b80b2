// Package othertools models what other programs do to a Pod: the SolidOS sharing
// pane, Inrupt's client library and a file manager. They act through HTTP as the
// Pod's owner, under WAC or ACP, and know nothing of consents. The package shares no
// code with accessrules, so that it is an independent check on it.
//
// An action that fails returns an error, and may have been carried out in part.
package othertools

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net/http"
	"strings"

	"github.com/solid-dco/dco/internal/encoding/rdf"
	"github.com/solid-dco/dco/internal/solid/podhttp"
)

const (
	acl = "http://www.w3.org/ns/auth/acl#"
	acp = "http://www.w3.org/ns/solid/acp#"
)

// Public stands for everyone, in place of a WebID.
const Public = "http://xmlns.com/foaf/0.1/Agent"

// ErrNoRule means that an action had no rule to work on, and changed nothing.
var ErrNoRule = errors.New("othertools: there is no such rule")

// Modes is a set of access modes.
type Modes uint8

// The access modes.
const (
	Append Modes = 1 << iota
	Control
	Read
	Write
)

var modeNames = [...]string{"Append", "Control", "Read", "Write"}

func (m Modes) names() (names []string) {
	for i, name := range modeNames {
		if m&(1<<i) != 0 {
			names = append(names, name)
		}
	}
	return names
}

// String joins the names of the modes, as in "ControlReadWrite".
func (m Modes) String() string { return strings.Join(m.names(), "") }

// modesOf returns the modes that are values of a node's property.
func modesOf(g rdf.Graph, node rdf.Term, property string) (m Modes) {
	for i, name := range modeNames {
		if g.Has(node, property, rdf.IRI(acl+name)) {
			m |= 1 << i
		}
	}
	return m
}

// Tools act on the Pods of one person.
type Tools struct{ http *podhttp.Client }

// New returns tools that act as the agent that c is logged in as.
func New(c *podhttp.Client) Tools { return Tools{c} }

// A document is the access document of a resource.
type document struct {
	url, resource string
	exists        bool
	graph         rdf.Graph
}

func (d *document) isACP() bool { return strings.HasSuffix(d.url, ".acr") }

// node returns the node of d that has a name.
func (d *document) node(name string) rdf.Term { return rdf.IRI(d.url + "#" + name) }

// newNode returns a node of d with a random name.
func (d *document) newNode() rdf.Term { return d.node(rand.Text()) }

// add adds a statement for each value, unless it is there already.
func (d *document) add(s rdf.Term, p string, values ...rdf.Term) {
	for _, o := range values {
		if !d.graph.Has(s, p, o) {
			d.graph.Add(s, p, o)
		}
	}
}

func (d *document) addModes(s rdf.Term, p string, m Modes) {
	for _, name := range m.names() {
		d.add(s, p, rdf.IRI(acl+name))
	}
}

// load reads the access document of a resource, which must exist.
func (t Tools) load(ctx context.Context, resource string) (*document, error) {
	head, err := t.http.Head(ctx, resource)
	if err != nil {
		return nil, err
	}
	links := head.Links("acl")
	if len(links) == 0 {
		return nil, fmt.Errorf("othertools: %s names no access document", resource)
	}
	d := &document{url: links[0], resource: resource}
	d.graph, _, err = t.http.Graph(ctx, d.url)
	if podhttp.Status(err) == http.StatusNotFound {
		return d, nil
	}
	d.exists = true
	return d, err
}

// loadToEdit is load, but under WAC a resource with no rules of its own starts with
// copies of those that it inherits. The copies keep their fragments.
func (t Tools) loadToEdit(ctx context.Context, resource string) (*document, error) {
	d, err := t.load(ctx, resource)
	if err != nil || d.isACP() {
		return d, err
	}
	above := d
	for !above.exists {
		if above, err = t.load(ctx, parent(above.resource)); err != nil {
			return nil, err
		}
	}
	if above != d {
		d.inheritWAC(above)
	}
	return d, nil
}

// save replaces the access document, whatever has happened to it since it was read.
func (t Tools) save(ctx context.Context, d *document) error {
	body, err := d.graph.Turtle(map[string]string{"acl": acl, "acp": acp})
	if err != nil {
		return err
	}
	return t.http.Put(ctx, d.url, "text/turtle", body, podhttp.Precondition{})
}

func isContainer(url string) bool { return strings.HasSuffix(url, "/") }

func parent(url string) string {
	return url[:strings.LastIndexByte(strings.TrimSuffix(url, "/"), '/')+1]
}
