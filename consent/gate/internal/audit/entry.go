package audit

import (
	"time"

	"github.com/solid-dco/dco/vocab"
)

// An Entry is one decision. Its JSON encoding, with a hash added, is its line in
// the log, so the order of the fields is part of the stored format.
type Entry struct {
	Sequence uint64        `json:"sequence"`
	Time     time.Time     `json:"time"`
	Agent    string        `json:"agent,omitempty"`
	Subject  string        `json:"subject,omitempty"`
	Storage  string        `json:"storage,omitempty"`
	Method   string        `json:"method"`
	Resource string        `json:"resource"`
	Purpose  vocab.Purpose `json:"purpose,omitempty"`
	Consent  string        `json:"consent,omitempty"`
	Allowed  bool          `json:"allowed"`
	Reason   vocab.Reason  `json:"reason,omitempty"`
}
