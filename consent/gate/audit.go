package gate

import (
	"crypto"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"strconv"

	"github.com/solid-dco/dco/consent/gate/internal/audit"
	"github.com/solid-dco/dco/vocab"
)

// serveHistory answers [History].
func (x *exchange) serveHistory() error {
	s, err := x.locate(x.url, func(storage) bool { return false })
	if err == nil {
		err = x.authenticate()
	}
	if err != nil {
		return err
	}
	if x.url != s.root+historyPath || !s.ownedBy(x.entry.Agent) {
		return deny(vocab.ReasonReserved, "only the owner of a storage can read its history, at its root")
	}
	q := audit.Query{Storage: s.root, Subjects: append([]string{x.entry.Agent}, s.owners...)}
	limit, badLimit := x.number("limit", defaultHistory)
	before, badBefore := x.number("before", 0)
	if err := errors.Join(badLimit, badBefore); err != nil {
		return malformed(http.StatusBadRequest, err)
	}
	q.Limit, q.Before = int(min(limit, maxHistoryPage)), before
	found, err := x.log.Recent(x.r.Context(), q)
	if err != nil {
		return err
	}
	page := historyPage{make([]Entry, len(found))}
	for i, e := range found {
		page.Entries[i] = Entry(e)
	}
	allowOrigin(x.w, x.r)
	h := x.w.Header()
	h.Set(gateHeader, "1")
	h.Set("Content-Type", "application/json")
	h.Set("Cache-Control", "no-store")
	_ = json.NewEncoder(x.w).Encode(page) // the client may have gone
	return nil
}

func (x *exchange) number(name string, absent uint64) (uint64, error) {
	text := x.r.URL.Query().Get(name)
	if text == "" {
		return absent, nil
	}
	n, err := strconv.ParseUint(text, 10, 64)
	if err != nil || n == 0 {
		return 0, fmt.Errorf("%s is not a positive whole number", name)
	}
	return n, nil
}

// A LogReport describes a log in which [VerifyLog] found no tampering.
type LogReport struct {
	// The log holds the entries from First to Last.
	First, Last uint64
	// Signed is the last entry that a checkpoint covers. Any later ones are
	// chained, but whoever can write the files could have made them.
	Signed uint64
}

// A TamperError is the first place at which a log is not as the gate wrote it.
type TamperError struct {
	// Sequence is the first entry that was edited, removed or moved. If the
	// hashes were made again too, it is the first after the last good checkpoint.
	Sequence uint64
	File     string
	Line     int // zero if there is none to point at
	// Problem is for people to read. Its wording may change.
	Problem string
}

func (e *TamperError) Error() string { return (*audit.Fault)(e).Error() }

// VerifyLog checks the log in a gate's directory, which may be in use. Give it
// every key that has signed the log. Tampering is a [*TamperError].
//
// Checkpoints holds lines from the log's checkpoint files that were kept out of
// the gate's reach, or is nil. Only they can show that the end of the log was
// cut off along with its checkpoints. They also let a log start after entry 1,
// once older files are archived: give the last checkpoint of those.
func VerifyLog(dir string, checkpoints []byte, keys ...crypto.PublicKey) (LogReport, error) {
	if len(keys) == 0 {
		return LogReport{}, errors.New("gate: verifying a log takes the gate's public key")
	}
	report, err := audit.Verify(dir, keys, checkpoints)
	if err != nil {
		return LogReport{}, fmt.Errorf("gate: verifying the log: %w", publicFault(err))
	}
	return LogReport(report), nil
}

func publicFault(err error) error {
	if fault, ok := errors.AsType[*audit.Fault](err); ok {
		return (*TamperError)(fault)
	}
	return err
}
