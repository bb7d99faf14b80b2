package owner

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"regexp"
	"slices"
	"time"

	"github.com/solid-dco/dco/internal/protocol/message"
	"github.com/solid-dco/dco/internal/solid/podhttp"
)

const (
	ledgerVersion = 1
	// maxAttempts bounds a conditional write that keeps failing, as it would
	// behind a proxy that rewrites ETags.
	maxAttempts = 5

	// Others write much of what a ledger holds. The limits on that keep it well
	// under maxLedger, so that nobody can make a consent unreadable.
	maxLedger          = 32 << 20
	maxRecipients      = 500
	maxDelegations     = 2 << 20 // bytes of delegated receipts
	maxAcknowledgement = 16 << 10
	maxProblem         = 500 // characters
)

var validID = regexp.MustCompile(`^[A-Za-z0-9_-]{1,64}$`)

// A ledger is the subject's private account of one request. Creating it is the
// point at which the request is answered: the first answer wins.
type ledger struct {
	Version int             `json:"version"`
	Request json.RawMessage `json:"request"`
	Answer  json.RawMessage `json:"answer"` // a receipt, a refusal or the cancellation

	// Recorded is set once the record has been written, and before anyone is
	// told. A record that is missing after that was deleted, and stays so.
	Recorded bool `json:"recorded,omitempty"`
	// Readers is how many of the recipients can read the record.
	Readers int `json:"readers,omitempty"`
	// Answered tracks the delivery of the answer.
	Answered delivery `json:"answered,omitzero"`

	// Missing is when the record was first found missing. It is cleared when
	// the record is back.
	Missing time.Time `json:"missing,omitzero"`
	// Ended and Cause are final, whatever becomes of the record.
	Ended time.Time `json:"ended,omitzero"`
	Cause string    `json:"cause,omitempty"`
	// Sweep is when access is to be closed once more, in case another process
	// was opening or copying rules while it was being closed.
	Sweep time.Time `json:"sweep,omitzero"`

	// Recipients has the controller first. It only grows.
	Recipients []recipient `json:"recipients,omitempty"`
}

// A recipient is the ledger's entry for one holder of a receipt.
type recipient struct {
	Receipt json.RawMessage `json:"receipt,omitempty"` // delegated; the controller's is the answer
	// Access is the state of its access rules: accessClosed, the fingerprint of
	// the grant that is open, or empty while a change may be half done.
	Access    string            `json:"access,omitempty"`
	Remaining []remainingAccess `json:"remaining,omitempty"`

	Notice          delivery        `json:"notice,omitzero"`
	Acknowledged    time.Time       `json:"acknowledged,omitzero"`
	Acknowledgement json.RawMessage `json:"acknowledgement,omitempty"`
}

// remainingAccess is the stored form of an Access.
type remainingAccess struct {
	Resource string `json:"resource"`
	Rules    string `json:"rules"`
	Modes    string `json:"modes"`
	Via      string `json:"via"`
}

// A delivery tracks the attempts to post one message to one inbox.
type delivery struct {
	Delivered time.Time `json:"delivered,omitzero"` // first
	Attempts  int       `json:"attempts,omitempty"`
	Next      time.Time `json:"next,omitzero"`
	Error     string    `json:"error,omitempty"`
}

// A ledgerCopy is a ledger as it was read, with its messages parsed. It is immutable.
type ledgerCopy struct {
	ledger
	id, etag        string // the ETag is unknown after a write
	request, answer *message.Signed
	receipts        []*message.Signed // one for each recipient
}

func parseLedger(id string, data []byte) (*ledgerCopy, error) {
	l := &ledgerCopy{id: id}
	if err := json.Unmarshal(data, &l.ledger); err != nil && l.Version <= ledgerVersion {
		return nil, err
	}
	if l.Version != ledgerVersion {
		return nil, fmt.Errorf("it has format version %d, and this release reads %d", l.Version, ledgerVersion)
	}
	var err error
	if l.request, err = message.Parse(l.Request); err != nil {
		return nil, err
	}
	if l.answer, err = message.Parse(l.Answer); err != nil {
		return nil, err
	}
	if l.answer.ID != id || l.granted() != (len(l.Recipients) > 0) {
		return nil, errors.New("its answer does not fit it")
	}
	for i, r := range l.Recipients {
		receipt := l.answer
		if i > 0 {
			if receipt, err = message.Parse(r.Receipt); err != nil {
				return nil, err
			}
			if l.indexOfReceipt(receipt.Parent) < 0 {
				return nil, fmt.Errorf("receipt %s has no parent in it", receipt.ID)
			}
		}
		l.receipts = append(l.receipts, receipt)
	}
	return l, nil
}

// encode returns the ledger as JSON, or an error if that could not be read back.
// It does not escape HTML, which would multiply the size of the messages within.
func (l *ledger) encode(id string) ([]byte, error) {
	var buf bytes.Buffer
	enc := json.NewEncoder(&buf)
	enc.SetEscapeHTML(false)
	if err := enc.Encode(l); err != nil {
		return nil, err
	}
	if buf.Len() > maxLedger {
		return nil, fmt.Errorf("the ledger of %s would be too large", id)
	}
	data := bytes.TrimSpace(buf.Bytes())
	_, err := parseLedger(id, data)
	return data, err
}

func (l *ledgerCopy) granted() bool { return l.answer.Kind == message.Receipt }

// indexOfReceipt returns the index of the recipient whose receipt has a digest, or -1.
func (l *ledgerCopy) indexOfReceipt(digest string) int {
	return slices.IndexFunc(l.receipts, func(r *message.Signed) bool { return r.Digest() == digest })
}

// chain returns the receipts from the subject's to a recipient's.
func (l *ledgerCopy) chain(i int) message.Chain {
	if i == 0 {
		return message.Chain{l.answer}
	}
	return append(l.chain(l.indexOfReceipt(l.receipts[i].Parent)), l.receipts[i])
}

func (o *Owner) readLedger(ctx context.Context, id string) (*ledgerCopy, error) {
	if !validID.MatchString(id) {
		return nil, ErrNotFound
	}
	began := o.agent.Now()
	doc, err := o.agent.HTTP.Fetch(ctx, o.ledgerURL(id), podhttp.Read{Accept: podhttp.AcceptJSON, Limit: maxLedger})
	if podhttp.Status(err) == http.StatusNotFound {
		return nil, ErrNotFound
	} else if err != nil {
		return nil, err
	}
	l, err := parseLedger(id, doc.Body)
	if err != nil {
		return nil, fmt.Errorf("the ledger %s is unreadable: %w", doc.URL, err)
	}
	l.etag = doc.ETag
	o.ledgers.put(id, l, began)
	return l, nil
}

// createLedger answers a request, and returns the ledger that is then on the
// Pod. That may hold an answer that was given first.
func (o *Owner) createLedger(ctx context.Context, id string, l ledger) (*ledgerCopy, error) {
	l.Version = ledgerVersion
	data, err := l.encode(id)
	if err == nil {
		err = o.agent.Create(ctx, o.ledgerURL(id), "application/json", data)
	}
	if err != nil {
		return nil, err
	}
	return o.readLedger(ctx, id)
}

// updateLedger applies change to a ledger and writes it conditionally. If another
// writer came first, it reads the ledger again and applies change to that.
func (o *Owner) updateLedger(ctx context.Context, l *ledgerCopy, change func(*ledgerCopy) error) (*ledgerCopy, error) {
	var err error
	for attempt := range maxAttempts {
		if attempt > 0 || l.etag == "" {
			if l, err = o.readLedger(ctx, l.id); err != nil {
				return nil, err
			}
		}
		next := *l
		next.etag, next.Recipients, next.receipts = "", slices.Clone(l.Recipients), slices.Clone(l.receipts)
		if err := change(&next); err != nil {
			return nil, err
		}
		var data []byte
		if data, err = next.encode(l.id); err != nil {
			return nil, err
		}
		err = o.agent.HTTP.Put(ctx, o.ledgerURL(l.id), "application/json", data, podhttp.Precondition{IfMatch: l.etag})
		o.ledgers.forget(l.id)
		if err == nil {
			return &next, nil
		} else if podhttp.Status(err) != http.StatusPreconditionFailed {
			return nil, err
		}
	}
	return nil, fmt.Errorf("%d conditional writes failed in a row; does a proxy change ETags? %w", maxAttempts, err)
}
