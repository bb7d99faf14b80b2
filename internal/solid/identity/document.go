package identity

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"time"

	"github.com/solid-dco/dco/internal/encoding/podurl"
	"github.com/solid-dco/dco/internal/encoding/rdf"
	"github.com/solid-dco/dco/internal/solid/podhttp"
)

// ParseDocument reads webID's profile from the reply that holds it. Many tools write
// to a profile, so it reads as much as servers do (see rdf.Options.Tolerant). Unlike
// ParseProfile it accepts a profile whose keys cannot be used, and gives it none.
func ParseDocument(doc *podhttp.Document, webID string) (*Profile, error) {
	g, err := parseGraph(doc)
	if err != nil {
		return nil, fmt.Errorf("identity: looking up %q: %w", webID, err)
	}
	p, err := parseProfile(g, webID)
	if err == nil {
		p.finalURL = doc.URL
	}
	return p, err
}

// parseGraph parses a profile or a key document.
func parseGraph(doc *podhttp.Document) (rdf.Graph, error) {
	g, err := rdf.Options{Base: doc.URL, Tolerant: true}.Parse(doc.Body)
	if err == nil {
		return g, nil
	}
	if format := otherFormat(doc); format != "" {
		return nil, fmt.Errorf("%s is %s, and a profile must be served as Turtle or JSON-LD", doc.URL, format)
	}
	return nil, fmt.Errorf("reading %s: %w", doc.URL, err)
}

// otherFormat names the format of a document that is HTML or XML, or returns "".
func otherFormat(doc *podhttp.Document) string {
	text, err := rdf.DecodeText(doc.Body)
	if err != nil {
		text = doc.Body
	}
	start := bytes.ToLower(text[:min(len(text), 1024)])
	sniffed, declared := http.DetectContentType(start), strings.ToLower(doc.ContentType)
	switch {
	case bytes.Contains(start, []byte("<rdf:rdf")), strings.Contains(declared, "rdf+xml"):
		return "RDF/XML"
	case bytes.Contains(start, []byte("<html")), bytes.Contains(start, []byte("<!doctype html")), strings.Contains(declared, "html"):
		return "HTML"
	case strings.HasPrefix(sniffed, "text/xml"):
		return "XML"
	}
	return ""
}

// fetchPublic reads a profile or key document as a verifier would: with no
// credentials.
//
// It follows redirects, to other origins too, as a Solid server does when it
// looks for the issuer. Whoever controls the final document can therefore log
// in as the agent already, and gains nothing by listing a key. That document
// must still name the WebID itself: its own "#me" is someone else.
func fetchPublic(ctx context.Context, c *podhttp.Client, iri string) (*podhttp.Document, error) {
	return fetchDocument(ctx, c.Anonymous(), iri)
}

// fetchDocument reads the document of a WebID or a key.
func fetchDocument(ctx context.Context, c *podhttp.Client, iri string) (*podhttp.Document, error) {
	if len(iri) > maxIRI {
		return nil, errors.New("identity: the URL of a profile or key is too long")
	}
	doc, err := c.Fetch(ctx, podurl.Document(iri), podhttp.Read{Accept: podhttp.AcceptRDF, Limit: maxProfile})
	switch podhttp.Status(err) {
	case http.StatusUnauthorized, http.StatusForbidden, http.StatusNotFound, http.StatusGone:
		err = fmt.Errorf("%w: %w", ErrNoProfile, err)
	case http.StatusNotAcceptable, http.StatusNotImplemented:
		err = fmt.Errorf("the server has it in another format, such as HTML or RDF/XML, and a profile must be served as Turtle or JSON-LD: %w", err)
	}
	if err != nil {
		return nil, fmt.Errorf("identity: looking up %q: %w", iri, err)
	}
	return doc, nil
}

// readPublic is fetchPublic, and parses the document.
func readPublic(ctx context.Context, c *podhttp.Client, iri string) (rdf.Graph, *podhttp.Document, error) {
	doc, err := fetchPublic(ctx, c, iri)
	if err != nil {
		return nil, nil, err
	}
	g, err := parseGraph(doc)
	if err != nil {
		return nil, nil, fmt.Errorf("identity: looking up %q: %w", iri, err)
	}
	return g, doc, nil
}

// readProfile returns webID's profile, and its age as in podhttp.Document.
func readProfile(ctx context.Context, c *podhttp.Client, webID string) (*Profile, time.Duration, error) {
	doc, err := fetchPublic(ctx, c, webID)
	if err != nil {
		return nil, 0, err
	}
	p, err := ParseDocument(doc, webID)
	return p, doc.Age, err
}
