package podhttp

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/solid-dco/dco/internal/async"
	"github.com/solid-dco/dco/internal/encoding/rdf"
)

const (
	writeAttempts = 3
	firstRetry    = 25 * time.Millisecond
)

// Precondition makes a write conditional. The zero value sets no condition.
type Precondition struct {
	// IfMatch is the ETag that the resource must have. A weak tag never
	// matches, and proxies that compress weaken tags, so it is sent in its
	// strong form.
	IfMatch string
	// IfAbsent requires that the resource does not exist.
	IfAbsent bool
}

func (p Precondition) header(contentType string) http.Header {
	h := http.Header{}
	if contentType != "" {
		h.Set("Content-Type", contentType)
	}
	if p.IfMatch != "" {
		h.Set("If-Match", strings.TrimPrefix(p.IfMatch, "W/"))
	}
	if p.IfAbsent {
		h.Set("If-None-Match", "*")
	}
	return h
}

// Put creates or replaces a resource. If a retry fails its precondition only
// because the first attempt took effect, Put succeeds.
func (c *Client) Put(ctx context.Context, url, contentType string, body []byte, p Precondition) error {
	_, retried, err := c.doWithRetries(ctx, request{method: http.MethodPut, url: url, header: p.header(contentType), body: body})
	if retried && Status(err) == http.StatusPreconditionFailed {
		doc, readErr := c.Get(ctx, url, contentType)
		if Temporary(readErr) {
			return readErr
		}
		if readErr == nil && bytes.Equal(doc.Body, body) {
			return nil
		}
	}
	return err
}

// Post adds a resource to a container and returns its URL, or "" if the server
// names none. If a reply is lost, the retry can add a second copy, because a
// sender cannot list an inbox to see whether the first arrived.
func (c *Client) Post(ctx context.Context, container, slug, contentType string, body []byte) (location string, err error) {
	doc, _, err := c.doWithRetries(ctx, postRequest(container, slug, contentType, body))
	return locationOf(doc), err
}

// PostOnce is Post with no retry, so it never adds a second copy.
func (c *Client) PostOnce(ctx context.Context, container, slug, contentType string, body []byte) (location string, err error) {
	doc, err := c.do(ctx, postRequest(container, slug, contentType, body))
	return locationOf(doc), err
}

func postRequest(container, slug, contentType string, body []byte) request {
	h := Precondition{}.header(contentType)
	if slug != "" {
		h.Set("Slug", url.PathEscape(slug))
	}
	return request{method: http.MethodPost, url: container, header: h, body: body}
}

// locationOf returns the absolute URL that a reply gives as its Location, or "".
func locationOf(doc *Document) string {
	if doc == nil || doc.Header.Get("Location") == "" {
		return ""
	}
	base, err := url.Parse(doc.URL)
	if err != nil {
		return ""
	}
	return resolve(base, doc.Header.Get("Location"))
}

// PostToService posts to a service, once, and returns its reply of at most limit bytes.
func (c *Client) PostToService(ctx context.Context, url, contentType string, body []byte, limit int64) (*Document, error) {
	h := http.Header{"Content-Type": {contentType}, "Accept": {contentType}}
	return c.do(ctx, request{method: http.MethodPost, url: url, header: h, body: body, limit: limit})
}

// Patch edits a document by N3 Patch. The server answers 409 if a triple to
// delete is absent. After a lost reply, a 409 or 412 can mean that the first
// attempt took effect, so read again on either.
func (c *Client) Patch(ctx context.Context, url string, deletes, inserts rdf.Graph, p Precondition) error {
	if len(deletes)+len(inserts) == 0 {
		return nil
	}
	body, err := n3Patch(deletes, inserts)
	if err != nil {
		return fmt.Errorf("solid: patching %s: %w", url, err)
	}
	r := request{method: http.MethodPatch, url: url, header: p.header("text/n3"), body: body}
	if p == (Precondition{}) && hasBlankNode(inserts) {
		// A second attempt would insert the blank nodes again.
		_, err = c.do(ctx, r)
		return err
	}
	_, _, err = c.doWithRetries(ctx, r)
	return err
}

// n3Patch returns the body of an N3 Patch that deletes and inserts the triples.
func n3Patch(deletes, inserts rdf.Graph) ([]byte, error) {
	if hasBlankNode(deletes) {
		return nil, errors.New("a patch cannot delete a blank node")
	}
	body := []byte("@prefix solid: <http://www.w3.org/ns/solid/terms#>.\n_:patch a solid:InsertDeletePatch")
	for _, part := range []struct {
		verb  string
		graph rdf.Graph
	}{{"deletes", deletes}, {"inserts", inserts}} {
		if len(part.graph) == 0 {
			continue
		}
		triples, err := part.graph.NTriples()
		if err != nil {
			return nil, err
		}
		body = fmt.Appendf(body, ";\nsolid:%s {\n%s}", part.verb, triples)
	}
	return append(body, ".\n"...), nil
}

func hasBlankNode(g rdf.Graph) bool {
	return slices.ContainsFunc(g, func(t rdf.Triple) bool { return t.S.Kind == rdf.KindBlank || t.O.Kind == rdf.KindBlank })
}

// Delete removes a resource. If a retry finds it gone, Delete succeeds.
func (c *Client) Delete(ctx context.Context, url string, p Precondition) error {
	_, retried, err := c.doWithRetries(ctx, request{method: http.MethodDelete, url: url, header: p.header("")})
	if code := Status(err); retried && (code == http.StatusNotFound || code == http.StatusGone) {
		return nil
	}
	return err
}

// doWithRetries sends r up to writeAttempts times, while it fails in a way that is
// worth retrying. If retried is true, an earlier attempt may have taken effect.
func (c *Client) doWithRetries(ctx context.Context, r request) (doc *Document, retried bool, err error) {
	wait := firstRetry
	for attempt := 1; ; attempt++ {
		doc, err = c.do(ctx, r)
		if attempt == writeAttempts || !worthRetrying(err) {
			return doc, attempt > 1, err
		}
		if async.Sleep(ctx, async.Jitter(wait)) != nil {
			return nil, attempt > 1, err
		}
		wait *= 4
	}
}

// worthRetrying reports whether err may be gone in a moment: a network failure, or
// a 502, 503 or 504 with no Retry-After.
func worthRetrying(err error) bool {
	if e, ok := errors.AsType[*StatusError](err); ok {
		return e.RetryAfter == 0 && e.Code >= http.StatusBadGateway && e.Code <= http.StatusGatewayTimeout
	}
	return Temporary(err) && !errors.Is(err, ErrLogin) &&
		!errors.Is(err, context.DeadlineExceeded) && !errors.Is(err, context.Canceled)
}
