package podhttp

import (
	"cmp"
	"context"
	"fmt"
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/solid-dco/dco/internal/encoding/rdf"
)

const (
	// AcceptRDF gets Turtle or JSON-LD, whichever is stored. Asking for only one makes
	// Community Solid Server convert the other, which can hang.
	AcceptRDF = "text/turtle, application/ld+json;q=0.9"
	// AcceptJSON gets stored JSON or JSON-LD byte for byte.
	AcceptJSON = "application/json, application/ld+json;q=0.9"
)

// Document is a successful reply.
type Document struct {
	URL         string // after redirects
	ContentType string
	ETag        string
	Age         time.Duration // how long a cache had held it; zero if it came from the server
	Body        []byte
	Header      http.Header
}

// maxAge stands for any greater age, as in RFC 9111. Adding to it cannot overflow.
const maxAge = 1 << 31 // seconds

// ageOf reads the Age header. Of several values it takes the greatest, and it
// ignores one that does not start with a digit.
func ageOf(h http.Header) time.Duration {
	var seconds uint64
	for _, line := range h.Values("Age") {
		for value := range strings.SplitSeq(line, ",") {
			value = strings.TrimLeft(value, " \t\"+")
			digits := strings.TrimSuffix(value, strings.TrimLeft(value, "0123456789"))
			n, _ := strconv.ParseUint(digits, 10, 64) // zero if empty, and the maximum if too great
			seconds = max(seconds, min(n, maxAge))
		}
	}
	return time.Duration(seconds) * time.Second
}

// Links returns the absolute targets of the reply's links with the given
// relation.
func (d *Document) Links(rel string) []string { return links(d.Header, d.URL, rel) }

// Graph parses the body as Turtle or JSON-LD.
func (d *Document) Graph() (rdf.Graph, error) {
	g, err := rdf.Parse(d.Body, d.URL)
	if err != nil {
		return nil, fmt.Errorf("solid: reading %s: %w", d.URL, err)
	}
	return g, nil
}

// Read says how to read a resource.
type Read struct {
	Accept     string // the default is anything
	Limit      int64  // on the body; the default is MaxBody
	Head       bool   // headers only
	NoRedirect bool   // a redirect is a *StatusError

	truncate bool // as in request
}

// Fetch reads a resource. It is never conditional, since older servers give
// one ETag to different contents, and it asks caches to revalidate.
func (c *Client) Fetch(ctx context.Context, url string, how Read) (*Document, error) {
	r := request{
		method: http.MethodGet, url: url,
		header:     http.Header{"Accept": {cmp.Or(how.Accept, "*/*")}, "Cache-Control": {"no-cache"}},
		limit:      cmp.Or(how.Limit, MaxBody),
		noRedirect: how.NoRedirect,
		truncate:   how.truncate,
	}
	if how.Head {
		r.method, r.limit = http.MethodHead, 0
	}
	return c.do(ctx, r)
}

// Get reads a resource of at most MaxBody bytes.
func (c *Client) Get(ctx context.Context, url, accept string) (*Document, error) {
	return c.Fetch(ctx, url, Read{Accept: accept})
}

// Head reads a resource's headers.
func (c *Client) Head(ctx context.Context, url string) (*Document, error) {
	return c.Fetch(ctx, url, Read{Head: true})
}

// Graph reads and parses an RDF document. When only the parsing fails, the
// document is returned with the error.
func (c *Client) Graph(ctx context.Context, url string) (rdf.Graph, *Document, error) {
	doc, err := c.Get(ctx, url, AcceptRDF)
	if err != nil {
		return nil, nil, err
	}
	g, err := doc.Graph()
	return g, doc, err
}
