package audit

import (
	"encoding/json"
	"strconv"
	"time"

	"github.com/solid-dco/dco/vocab"
)

// An Entry is one decision.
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

// appendOpen appends what json.Marshal gives, less the closing brace. Every
// request waits for this, and reflection takes several times as long.
func (e *Entry) appendOpen(b []byte) ([]byte, error) {
	b = strconv.AppendUint(append(b, `{"sequence":`...), e.Sequence, 10)
	b, err := e.Time.AppendText(append(b, `,"time":"`...))
	if err != nil {
		return nil, err
	}
	b = append(b, '"')
	b = appendOptional(b, `,"agent":`, e.Agent)
	b = appendOptional(b, `,"subject":`, e.Subject)
	b = appendOptional(b, `,"storage":`, e.Storage)
	b = appendMember(b, `,"method":`, e.Method)
	b = appendMember(b, `,"resource":`, e.Resource)
	b = appendOptional(b, `,"purpose":`, string(e.Purpose))
	b = appendOptional(b, `,"consent":`, e.Consent)
	b = strconv.AppendBool(append(b, `,"allowed":`...), e.Allowed)
	return appendOptional(b, `,"reason":`, string(e.Reason)), nil
}

func appendOptional(b []byte, key, value string) []byte {
	if value == "" {
		return b
	}
	return appendMember(b, key, value)
}

// appendMember leaves any escaping to encoding/json.
func appendMember(b []byte, key, value string) []byte {
	b = append(b, key...)
	for i := range len(value) {
		if c := value[i]; c < ' ' || c > '~' || c == '"' || c == '\\' || c == '<' || c == '>' || c == '&' {
			quoted, _ := json.Marshal(value) // a string always can be
			return append(b, quoted...)
		}
	}
	return append(append(append(b, '"'), value...), '"')
}
