package owner

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"time"

	"github.com/solid-dco/dco/internal/protocol/message"
	"github.com/solid-dco/dco/internal/solid/accessrules"
)

const (
	ledgerVersion = 1
	// guardedVersion is for a ledger with a field that an earlier release must not drop.
	guardedVersion = 2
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
//
// An earlier release reads the same version, and drops the fields that it does
// not know when it writes. Each of those must therefore be safe to lose, or be
// counted by formatVersion.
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

	// Reserved says that the consent has a reserve file: see reserve.go.
	Reserved bool `json:"reserved,omitempty"`
	// Unmarked says that the consent was withdrawn, and the record does not say so yet.
	Unmarked bool `json:"unmarked,omitempty"`

	// Successor is the renewal that replaces the consent: see renewal.go.
	Successor successor `json:"successor,omitzero"`

	// Recipients has the controller first. It only grows.
	Recipients []recipient `json:"recipients,omitempty"`
}

// A recipient is the ledger's entry for one holder of a receipt.
type recipient struct {
	Receipt json.RawMessage `json:"receipt,omitempty"` // delegated; the controller's is the answer
	// Access is the state of its access rules: accessClosed, the fingerprint of
	// the grant that is open, or accessUnknown.
	Access    string            `json:"access,omitempty"`
	Remaining []remainingAccess `json:"remaining,omitempty"`
	// Prior is the access that it had before. It is nil if an earlier release opened
	// its access, and while a new delegate is Uninspected.
	Prior       *accessrules.Prior `json:"prior,omitempty"`
	Uninspected bool               `json:"uninspected,omitempty"`

	// Relinquished is when a delegate, or one before it in its chain, was known to have given it up.
	Relinquished time.Time `json:"relinquished,omitzero"`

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
	// Elsewhere says that a search found it, outside the consent's resources.
	Elsewhere bool `json:"elsewhere,omitempty"`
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
	size            int64             // of the document
	unsaved         bool              // it has changes that the Pod has not stored
}

func parseLedger(id string, data []byte) (*ledgerCopy, error) {
	l := &ledgerCopy{id: id, size: int64(len(data))}
	if err := json.Unmarshal(data, &l.ledger); err != nil && l.Version <= l.formatVersion() {
		return nil, err
	}
	if l.Version != l.formatVersion() {
		return nil, fmt.Errorf("it has format version %d, and this release reads %d", l.Version, l.formatVersion())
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

func (l *ledger) formatVersion() int {
	if l.Successor.ID != "" || slices.ContainsFunc(l.Recipients, func(r recipient) bool { return !r.Relinquished.IsZero() }) {
		return guardedVersion
	}
	return ledgerVersion
}

// encode returns the ledger as JSON, or an error if that could not be read back.
// It does not escape HTML, which would multiply the size of the messages within.
func (l *ledger) encode(id string) ([]byte, error) {
	l.Version = l.formatVersion()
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

// clone returns a copy whose fields and recipients can be changed.
func (l *ledger) clone() ledger {
	c := *l
	c.Recipients = slices.Clone(l.Recipients)
	return c
}
