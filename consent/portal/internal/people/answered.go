package people

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"regexp"

	"github.com/solid-dco/dco/internal/encoding/podurl"
	"github.com/solid-dco/dco/internal/protocol/message"
	"github.com/solid-dco/dco/internal/solid/podhttp"
)

var requestID = regexp.MustCompile(`^[A-Za-z0-9_-]{1,64}$`)

// AnsweredController returns the controller of a request that has been granted, refused
// or cancelled, and fails for any other. It reads the request from its ledger, which is
// made when the request is answered and which only the person can write.
func (l *Lease) AnsweredController(ctx context.Context, id string) (string, error) {
	if !requestID.MatchString(id) {
		return "", errors.New("that is not the ID of a request")
	}
	doc, err := l.active.conn.client.Get(ctx, l.Owner.Storage()+podurl.LedgersPath+id, podhttp.AcceptJSON)
	if err != nil {
		return "", fmt.Errorf("reading the answer to %s: %w", id, err)
	}
	var ledger struct {
		Request json.RawMessage `json:"request"`
	}
	var request *message.Signed
	if err = json.Unmarshal(doc.Body, &ledger); err == nil {
		request, err = message.Parse(ledger.Request)
	}
	if err != nil {
		return "", fmt.Errorf("reading the answer to %s: %w", id, err)
	}
	return request.Terms.Controller, nil
}
