package peer

import (
	"time"

	"github.com/solid-dco/dco/vocab"
)

// RecordedUse is a use, and the text of the record that is to decide it.
type RecordedUse struct {
	Record []byte
	Use    vocab.Use
}

// DecideByRecord reads a record, and returns nil if it allows the use.
func (c *Client) DecideByRecord(r RecordedUse, _ *None) error {
	record, err := vocab.ParseRecord(r.Record, "")
	if err != nil {
		return err
	}
	return record.Decide(r.Use, time.Now())
}
