// Package recordstatus reads a consent's record and compares it with the receipt.
// The client and the gate share it, so that they cannot disagree.
package recordstatus

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"time"

	"github.com/solid-dco/dco/internal/protocol/message"
	"github.com/solid-dco/dco/internal/solid/podhttp"
	"github.com/solid-dco/dco/vocab"
)

// Why a consent ended, as notices and acknowledgements spell it.
const (
	Withdrawn    = "withdrawn"
	Expired      = "expired"
	RecordGone   = "record-gone"
	Replaced     = "replaced"
	Relinquished = "relinquished"
)

var (
	// ErrGone means that the Pod answered 403, 404 or 410 for the record.
	ErrGone = errors.New("the record is gone or closed")
	// ErrUnreadable means that the Pod answered with something other than the
	// consent's record. Whatever was read before no longer counts.
	ErrUnreadable = errors.New("the record is unreadable")
)

// A Reply is a record as it was fetched.
type Reply struct {
	Record *vocab.Record
	ETag   string
	Age    time.Duration // how long a cache had held it, which counts towards staleness
}

// Read is [Fetch] for a caller that allows no use, and so has no need of the age.
func Read(ctx context.Context, c *podhttp.Client, url string) (*vocab.Record, string, error) {
	reply, err := Fetch(ctx, c, url)
	return reply.Record, reply.ETag, err
}

// Fetch reads a record. The request is never conditional: some servers answer 304
// for changed content. An error other than ErrGone and ErrUnreadable is an outage.
func Fetch(ctx context.Context, c *podhttp.Client, url string) (Reply, error) {
	doc, err := fetchDocument(ctx, c, url)
	if err != nil {
		return Reply{}, err
	}
	record, err := vocab.ParseRecord(doc.Body, url)
	if err != nil {
		return Reply{}, fmt.Errorf("%w: %s: %w", ErrUnreadable, url, err)
	}
	return Reply{Record: record, ETag: doc.ETag, Age: doc.Age}, nil
}

// fetchDocument is Fetch without the parsing.
func fetchDocument(ctx context.Context, c *podhttp.Client, url string) (*podhttp.Document, error) {
	doc, err := c.Get(ctx, url, podhttp.AcceptRDF)
	var status *podhttp.StatusError
	if errors.As(err, &status) && status.URL == url { // and not, say, the token endpoint
		switch status.Code {
		case http.StatusForbidden, http.StatusNotFound, http.StatusGone:
			return nil, fmt.Errorf("%w: %w", ErrGone, err)
		}
	}
	switch {
	case errors.Is(err, podhttp.ErrTooLarge):
		return nil, fmt.Errorf("%w: %w", ErrUnreadable, err)
	case err != nil:
		return nil, err
	case doc.URL != url:
		return nil, fmt.Errorf("%w: %s redirects to %s", ErrUnreadable, url, doc.URL)
	}
	return doc, nil
}

// An Origin is the receipt that the subject signed, and the delegations by which
// it reached its holder. A record is compared with it.
type Origin struct {
	ID    string       // of the subject's receipt
	Terms *vocab.Terms // of the subject's receipt
	Via   []string     // the recipient of each delegation, in order
}

// OriginOf returns the origin of a chain's last receipt.
func OriginOf(chain message.Chain) Origin {
	o := Origin{ID: chain.Root().ID, Terms: &chain.Root().Terms}
	for _, link := range chain[1:] {
		o.Via = append(o.Via, link.Terms.Controller)
	}
	return o
}

// Evaluate says what a record means for the consent. It returns a *vocab.Denial
// if the record allows nothing, and ErrUnreadable if it is another consent's.
// Otherwise it returns the record's terms if they differ from the receipt's, and
// a use must then be within both.
func (o Origin) Evaluate(r *vocab.Record) (recordTerms *vocab.Terms, err error) {
	if err := o.CheckActive(r); err != nil || r.Terms.Equal(*o.Terms) {
		return nil, err
	}
	return &r.Terms, nil
}

// CheckActive returns the error of [Origin.Evaluate] alone. It is for a caller
// that checks each use against the record's own terms.
func (o Origin) CheckActive(r *vocab.Record) error {
	switch {
	case r.Terms.Subject != o.Terms.Subject || r.Terms.Controller != o.Terms.Controller || r.ID != "" && r.ID != o.ID:
		return fmt.Errorf("%w: it is not the record of consent %s", ErrUnreadable, o.ID)
	case r.Status == vocab.Revoked:
		return DenialFor(Withdrawn)
	case r.Status == vocab.Replaced:
		return DenialFor(Replaced)
	case r.Status != vocab.Active:
		return &vocab.Denial{Reason: vocab.ReasonStatus, Detail: fmt.Sprintf("the record's status %q is not known", r.Status)}
	case len(o.Via) == 0 || r.Terms.Equal(*o.Terms):
		return nil
	}
	rule := r.Terms.Delegation
	notListed := func(recipient string) bool {
		return len(rule.Recipients) > 0 && !slices.Contains(rule.Recipients, recipient)
	}
	if len(o.Via) > rule.Depth || slices.ContainsFunc(o.Via, notListed) {
		return &vocab.Denial{Reason: vocab.ReasonDelegation, Detail: "the record does not allow this delegation"}
	}
	return nil
}

// DenialFor returns the denial for a consent that ended for a cause.
func DenialFor(cause string) *vocab.Denial {
	switch cause {
	case Expired:
		return &vocab.Denial{Reason: vocab.ReasonExpired, Detail: "the consent has expired"}
	case RecordGone:
		return &vocab.Denial{Reason: vocab.ReasonRecordGone, Detail: "the consent's record is gone or closed"}
	case Replaced:
		return &vocab.Denial{Reason: vocab.ReasonReplaced, Detail: "the consent was replaced by another"}
	case Relinquished:
		return &vocab.Denial{Reason: vocab.ReasonRelinquished, Detail: "the consent was given up"}
	default:
		return &vocab.Denial{Reason: vocab.ReasonWithdrawn, Detail: "the consent was withdrawn"}
	}
}
