package recordstatus

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/solid-dco/dco/internal/encoding/rdf"
	"github.com/solid-dco/dco/internal/solid/podhttp"
	"github.com/solid-dco/dco/vocab"
)

// Two statements beside a record let a controller find a renewal on the subject's Pod,
// whatever has become of the receipt that was posted to it. The replaced consent's document
// links to the renewal's, and that holds the signed receipt. Neither is in the DCO
// namespace, so every release keeps them and decides nothing by them.
const (
	isReplacedBy = "http://purl.org/dc/terms/isReplacedBy"
	value        = "http://www.w3.org/1999/02/22-rdf-syntax-ns#value"
	receiptNode  = "#receipt"
)

// WithSuccessor adds to the Turtle of the record at url a link to the renewal with an ID.
func WithSuccessor(turtle []byte, url, id string) ([]byte, error) {
	return withStatement(turtle, url, isReplacedBy, rdf.IRI(Beside(url, id)))
}

// WithReceipt adds its signed receipt to the Turtle of the record at url.
func WithReceipt(turtle []byte, url string, receipt []byte) ([]byte, error) {
	return withStatement(turtle, url+receiptNode, value, rdf.String(string(receipt)))
}

func withStatement(turtle []byte, subject, predicate string, object rdf.Term) ([]byte, error) {
	var g rdf.Graph
	g.Add(rdf.IRI(subject), predicate, object)
	line, err := g.NTriples()
	return append(append(turtle, '\n'), line...), err
}

// Beside returns the URL of the record with an ID, in the same container as the one at url.
func Beside(url, id string) string { return url[:strings.LastIndexByte(url, '/')+1] + id }

// FetchSuccessor returns the ID of the renewal that the record at url links to, or "".
// An error is an outage.
func FetchSuccessor(ctx context.Context, c *podhttp.Client, url string) (string, error) {
	turtle, err := fetchBody(ctx, c, url)
	return successorIn(turtle, url), err
}

// SuccessorOf is FetchSuccessor for a record that has been read.
func SuccessorOf(r *vocab.Record, url string) string {
	turtle, _ := r.Turtle() // what cannot be written says nothing
	return successorIn(turtle, url)
}

func successorIn(turtle []byte, url string) string {
	id, isBeside := strings.CutPrefix(objectIn(turtle, url, url, isReplacedBy), Beside(url, ""))
	if !isBeside || strings.ContainsAny(id, "/.?#%") {
		return ""
	}
	return id
}

// FetchReceipt returns the receipt that a renewal's record holds, which is not yet verified.
// It is nil if the renewal has not been granted. An error is an outage.
func FetchReceipt(ctx context.Context, c *podhttp.Client, url string) ([]byte, error) {
	turtle, err := fetchBody(ctx, c, url)
	receipt := objectIn(turtle, url, url+receiptNode, value)
	if receipt == "" {
		return nil, err
	}
	return []byte(receipt), nil
}

// fetchBody returns the document at url, or nil if the Pod answers that there is none to read.
func fetchBody(ctx context.Context, c *podhttp.Client, url string) ([]byte, error) {
	doc, err := fetchDocument(ctx, c, url)
	if errors.Is(err, ErrGone) || errors.Is(err, ErrUnreadable) {
		return nil, nil
	} else if err != nil {
		return nil, fmt.Errorf("looking for a renewal: %w", err)
	}
	return doc.Body, nil
}

// objectIn returns the value of a statement in the document at url, or "" if it has none.
func objectIn(turtle []byte, url, subject, predicate string) string {
	g, _ := rdf.Parse(turtle, url) // what cannot be read says nothing
	if objects := g.Objects(rdf.IRI(subject), predicate); len(objects) > 0 {
		return objects[0].Value
	}
	return ""
}
