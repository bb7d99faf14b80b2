package podhttp

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/solid-dco/dco/internal/encoding/podurl"
	"github.com/solid-dco/dco/internal/encoding/rdf"
)

const (
	ldpContains = "http://www.w3.org/ns/ldp#contains"
	dcModified  = "http://purl.org/dc/terms/modified"
	posixSize   = "http://www.w3.org/ns/posix/stat#size"

	// maxListing leaves room for about 100,000 children.
	maxListing = 32 << 20
)

// Child is a member of a container. Modified and Size are zero where the
// server does not give them.
type Child struct {
	URL      string // normalised
	Modified time.Time
	Size     int64
}

// List returns a container's direct children, sorted by URL. Anything else
// that the listing names is left out, so a caller that deletes what it lists
// cannot be sent elsewhere.
func (c *Client) List(ctx context.Context, container string) ([]Child, error) {
	listing, err := c.Listing(ctx, container)
	return listing.Children, err
}

// A Listing is a container's direct children, and the ETag that they came with.
type Listing struct {
	Children []Child
	ETag     string
	Age      time.Duration // as in Document
	Partial  bool          // there are more children; see [Client.ListStart]
}

// Listing is List with the container's ETag.
func (c *Client) Listing(ctx context.Context, container string) (Listing, error) {
	return c.list(ctx, container, false)
}

// ListStart is Listing for a container that strangers can fill. If the listing is
// over the limit, it returns the children that its start names, and sets Partial.
func (c *Client) ListStart(ctx context.Context, container string) (Listing, error) {
	return c.list(ctx, container, true)
}

func (c *Client) list(ctx context.Context, container string, partial bool) (Listing, error) {
	container, err := podurl.Normalize(container)
	if err != nil {
		return Listing{}, fmt.Errorf("solid: listing: %w", err)
	}
	if !strings.HasSuffix(container, "/") {
		return Listing{}, fmt.Errorf("solid: listing %s: a container's URL ends in a slash", container)
	}
	// A redirect's target lists no children of this URL, so following one would
	// make the container look empty.
	doc, err := c.Fetch(ctx, container, Read{Accept: AcceptRDF, Limit: maxListing, NoRedirect: true, truncate: partial})
	if err != nil {
		return Listing{}, err
	}
	g, err := doc.Graph()
	if partial && errors.Is(err, rdf.ErrLimit) {
		if found := children(startOfListing(doc, container), container); len(found) > 0 {
			return Listing{Children: found, Age: doc.Age, Partial: true}, nil
		}
		err = fmt.Errorf("%w: %w", ErrTooLarge, err)
	}
	if err != nil {
		return Listing{}, err
	}
	return Listing{Children: children(g, container), ETag: doc.ETag, Age: doc.Age}, nil
}

// ReadListing is [Client.List] for a reply that the caller has fetched. The container's
// URL is normalised.
func ReadListing(resp *http.Response, container string) ([]Child, error) {
	body, err := ReadBody(resp, maxListing)
	if err != nil {
		return nil, err
	}
	g, err := (&Document{URL: container, Body: body}).Graph()
	if err != nil {
		return nil, err
	}
	return children(g, container), nil
}

// startOfListing parses as much of a listing as it can. A server may describe all
// the children before it says that the container holds them, so whatever is
// described counts as held.
func startOfListing(doc *Document, container string) rdf.Graph {
	g := rdf.ParseTurtleStart(doc.Body, doc.URL)
	for subject := range g.BySubject() {
		g.Add(rdf.IRI(container), ldpContains, subject)
	}
	return g
}

// children returns the direct children of container that its listing g names, with
// their times and sizes, sorted by URL.
func children(g rdf.Graph, container string) []Child {
	found := map[string]Child{}
	for _, t := range g {
		if t.P.Value != ldpContains || resourceURL(t.S) != container {
			continue
		}
		if url := resourceURL(t.O); url != "" {
			// A server may spell the container's own name otherwise in its children's URLs.
			if parent, ok := podurl.Parent(url); ok && podurl.AsWritten(parent) == podurl.AsWritten(container) {
				found[url] = Child{URL: container + url[len(parent):]}
			}
		}
	}
	for _, t := range g {
		if t.P.Value != dcModified && t.P.Value != posixSize {
			continue
		}
		url := resourceURL(t.S)
		child, ok := found[url]
		if !ok {
			continue
		}
		if t.P.Value == dcModified {
			child.Modified, _ = time.Parse(time.RFC3339, t.O.Value)
		} else if size, err := strconv.ParseInt(t.O.Value, 10, 64); err == nil && size > 0 {
			child.Size = size
		}
		found[url] = child
	}
	sorted := slices.SortedFunc(maps.Values(found), func(a, b Child) int { return strings.Compare(a.URL, b.URL) })
	return slices.CompactFunc(sorted, func(a, b Child) bool { return a.URL == b.URL })
}

// resourceURL returns t as a normalised URL, or "" if it is not a URL or has a
// query or fragment.
func resourceURL(t rdf.Term) string {
	if t.Kind != rdf.KindIRI || strings.ContainsAny(t.Value, "?#") {
		return ""
	}
	url, err := podurl.Normalize(t.Value)
	if err != nil {
		return ""
	}
	return url
}
