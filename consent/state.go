package consent

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/solid-dco/dco/internal/protocol/message"
	"github.com/solid-dco/dco/internal/protocol/watch"
)

const (
	stateVersion = 1
	// lineVersion is for the entries of a line of renewals, which the first release must not touch.
	lineVersion = 2
)

// A phase only moves forward: from asked to any other, and from granted to ended. So does
// a cancelled renewal that was granted even so.
type phase string

const (
	phaseAbsent    phase = ""
	phaseAsked     phase = "asked"
	phaseRefused   phase = "refused"
	phaseCancelled phase = "cancelled"
	phaseGranted   phase = "granted"
	phaseEnded     phase = "ended"
)

// A task is the callback or acknowledgement that an entry is waiting for. The
// values are part of the stored format.
type task string

const (
	noTask             task = ""
	taskAnswerCallback task = "announce"    // run OnGrant or OnRefuse
	taskRevokeCallback task = "handle"      // run OnRevoke
	taskAcknowledge    task = "acknowledge" // tell the subject
)

// validTasks lists the tasks that an entry can have in each phase.
var validTasks = map[phase][]task{
	phaseAsked:     {noTask},
	phaseCancelled: {noTask},
	phaseRefused:   {noTask, taskAnswerCallback},
	phaseGranted:   {noTask, taskAnswerCallback},
	phaseEnded:     {noTask, taskRevokeCallback, taskAcknowledge},
}

// state is the stored form of an entry's value.
type state struct {
	Version int             `json:"version"`
	Phase   phase           `json:"phase"`
	Request json.RawMessage `json:"request,omitempty"` // until there is a receipt
	Receipt json.RawMessage `json:"receipt,omitempty"`
	Record  string          `json:"record,omitempty"` // if the notice came and the receipt did not
	Ending  *watch.Ending   `json:"ending,omitempty"`
	Task    task            `json:"duty,omitempty"`
	Worker  string          `json:"worker,omitempty"` // the replica that has claimed the task

	// These link a line of renewals: see line.go. A request has Replaces too. ReplacedBy is
	// set once the renewal is granted, which can be before it starts.
	Replaces   string `json:"replaces,omitempty"`
	ReplacedBy string `json:"replacedBy,omitempty"`

	// The first release ignores the fields below, and drops them when it rewrites an
	// entry. So each must be safe to lose.
	SubjectKey   watch.SubjectKey `json:"subjectKey,omitempty"`
	Progress     watch.Progress   `json:"progress,omitzero"`     // while the phase is granted
	FailingSince time.Time        `json:"failingSince,omitzero"` // of the acknowledgement
	Untold       bool             `json:"untold,omitempty"`      // the relinquishment has yet to be posted
	Callbacks    []callback       `json:"callbacks,omitempty"`   // only under callbacksKey

	// These are for delegation, and as safe to lose: see accept.go and passon.go.
	OptedIn     bool                 `json:"acceptsDelegations,omitempty"` // only under callbacksKey
	OnAdmission bool                 `json:"onAdmission,omitempty"`        // OnGrant is owed once Progress has Admitted
	PassedOn    map[string]time.Time `json:"passedOn,omitempty"`           // when PassOn signed each receipt, by its ID

	// These are for work that falls due, and as safe to lose: see duework.go.
	ErasedBefore time.Time `json:"erasedBefore,omitzero"` // the latest cut-off for which OnRetention has succeeded
	Warning      warning   `json:"warning,omitzero"`
	Finished     time.Time `json:"finished,omitzero"` // when it was refused, cancelled, or first acknowledged

	// These come from the Entry that was read.
	key      string
	revision int64
}

// decodeState parses and validates a stored entry. One that does not exist has phaseAbsent.
func decodeState(e Entry) (*state, error) {
	s := &state{key: e.Key, revision: e.Revision}
	if e.Revision == 0 {
		return s, nil
	}
	// A later version may give a field another type. The error to report is then
	// the version, and not the type.
	if err := json.Unmarshal(e.Value, s); err != nil && s.Version <= s.formatVersion() {
		return nil, fmt.Errorf("stored entry %s: %w", e.Key, err)
	}
	if s.Version != s.formatVersion() {
		return nil, fmt.Errorf("stored entry %s has format version %d, and this release reads %d", e.Key, s.Version, s.formatVersion())
	}
	if !slices.Contains(validTasks[s.Phase], s.Task) || (s.Phase == phaseEnded) != (s.Ending != nil) {
		return nil, fmt.Errorf("stored entry %s is damaged: phase %q, duty %q", e.Key, s.Phase, s.Task)
	}
	return s, nil
}

func (s *state) formatVersion() int {
	if s.isInLine() {
		return lineVersion
	}
	return stateVersion
}

func (s *state) encode() ([]byte, error) {
	s.Version = s.formatVersion()
	var buf bytes.Buffer
	enc := json.NewEncoder(&buf)
	enc.SetEscapeHTML(false)
	err := enc.Encode(s)
	return buf.Bytes(), err
}

// receiptOrRequest returns the receipt if there is one, and otherwise the request. Both
// were verified before they were stored.
func (s *state) receiptOrRequest() (*message.Signed, error) {
	if s.Receipt == nil {
		return message.Parse(s.Request)
	}
	chain, err := message.ParseChain(s.Receipt)
	if err != nil {
		return nil, err
	}
	chain.Leaf().Terms = chain.LeafTerms()
	return chain.Leaf(), nil
}

// end moves a request or a consent to phaseEnded. Its pending task is OnRevoke if that
// is owed, and otherwise the acknowledgement.
func (s *state) end(e watch.Ending, handlerOwed bool) {
	limits := s.Progress.Limits
	s.Phase, s.Ending, s.Task, s.Progress = phaseEnded, &e, taskAcknowledge, watch.Progress{}
	if s.lineGoesOn() { // so does retention
		s.Progress.Limits = limits
	}
	s.OnAdmission, s.PassedOn = false, nil
	if handlerOwed {
		s.Task = taskRevokeCallback
	}
}

func (c *Client) load(ctx context.Context, id string) (*state, error) {
	e, err := c.store.Get(ctx, id)
	if err != nil {
		return nil, err
	}
	return decodeState(e)
}

// update reads an entry, calls change on it, and stores it if change returns true.
// After ErrConflict it starts again, so change may run more than once. Whether or
// not it stores anything, it passes the returned state to applyState. A marker never changes.
func (c *Client) update(ctx context.Context, id string, change func(*state) bool) (*state, error) {
	for {
		e, err := c.store.Get(ctx, id)
		if err != nil {
			return nil, err
		}
		s, err := decodeState(e)
		if err != nil {
			return nil, err
		}
		if !s.isMarker() && change(s) {
			if e.Value, err = s.encode(); err != nil {
				return nil, err
			}
			if err = c.store.Put(ctx, e); errors.Is(err, ErrConflict) {
				continue
			} else if err != nil {
				return nil, err
			}
		}
		return s, c.applyState(id, s)
	}
}
