package consent

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"

	"github.com/solid-dco/dco/internal/protocol/message"
	"github.com/solid-dco/dco/internal/protocol/watch"
)

const stateVersion = 1

// A phase only moves forward: from asked to any other, and from granted to ended.
type phase string

const (
	absent    phase = ""
	asked     phase = "asked"
	refused   phase = "refused"
	cancelled phase = "cancelled"
	granted   phase = "granted"
	ended     phase = "ended"
)

// A duty is the next piece of work that an entry is owed.
type duty string

const (
	none        duty = ""
	announce    duty = "announce"    // run OnGrant or OnRefuse
	handle      duty = "handle"      // run OnRevoke
	acknowledge duty = "acknowledge" // tell the subject
)

// duties has those that each phase can be owed.
var duties = map[phase][]duty{
	asked:     {none},
	cancelled: {none},
	refused:   {none, announce},
	granted:   {none, announce},
	ended:     {none, handle, acknowledge},
}

// state is the stored form of an entry's value.
type state struct {
	Version int             `json:"version"`
	Phase   phase           `json:"phase"`
	Request json.RawMessage `json:"request,omitempty"` // until there is a receipt
	Receipt json.RawMessage `json:"receipt,omitempty"`
	Record  string          `json:"record,omitempty"` // if the notice came and the receipt did not
	Ending  *watch.Ending   `json:"ending,omitempty"`
	Duty    duty            `json:"duty,omitempty"`
	Worker  string          `json:"worker,omitempty"` // the replica that has taken the duty on
}

func decodeState(e Entry) (*state, error) {
	s := new(state)
	if e.Revision == 0 {
		return s, nil
	}
	// A later version may give a field another type, which is then not the cause.
	if err := json.Unmarshal(e.Value, s); err != nil && s.Version <= stateVersion {
		return nil, fmt.Errorf("stored entry %s: %w", e.Key, err)
	}
	if s.Version != stateVersion {
		return nil, fmt.Errorf("stored entry %s has format version %d, and this release reads %d", e.Key, s.Version, stateVersion)
	}
	if !slices.Contains(duties[s.Phase], s.Duty) || (s.Phase == ended) != (s.Ending != nil) {
		return nil, fmt.Errorf("stored entry %s is damaged: phase %q, duty %q", e.Key, s.Phase, s.Duty)
	}
	return s, nil
}

func (s *state) encode() ([]byte, error) {
	s.Version = stateVersion
	var buf bytes.Buffer
	enc := json.NewEncoder(&buf)
	enc.SetEscapeHTML(false)
	err := enc.Encode(s)
	return buf.Bytes(), err
}

// signed returns the receipt if there is one, and otherwise the request. Both
// were verified before they were stored.
func (s *state) signed() (*message.Signed, error) {
	if s.Receipt == nil {
		return message.Parse(s.Request)
	}
	chain, err := message.ParseChain(s.Receipt)
	if err != nil {
		return nil, err
	}
	return chain.Leaf(), nil
}

// end moves a request or a consent to its last phase.
func (s *state) end(e watch.Ending) {
	s.Phase, s.Ending, s.Duty = ended, &e, handle
}

func (c *Client) load(ctx context.Context, id string) (*state, error) {
	e, err := c.store.Get(ctx, id)
	if err != nil {
		return nil, err
	}
	return decodeState(e)
}

// update stores what change makes of an entry, if it returns true. It runs
// change again after a conflict. Either way the client's memory reflects the
// returned state.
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
		if change(s) {
			if e.Value, err = s.encode(); err != nil {
				return nil, err
			}
			if err = c.store.Put(ctx, e); errors.Is(err, ErrConflict) {
				continue
			} else if err != nil {
				return nil, err
			}
		}
		return s, c.apply(id, s)
	}
}
