package consent

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/solid-dco/dco/internal/protocol/message"
	"github.com/solid-dco/dco/internal/solid/identity"
	"github.com/solid-dco/dco/vocab"
)

// A Refusal is a request that its subject refused.
type Refusal struct {
	// ID names the request.
	ID string
	// Terms are what was asked for, with absolute URLs.
	Terms vocab.Terms
	// Asked is when the request was signed.
	Asked time.Time
	// Refused is when the refusal was signed. The first release did not keep
	// that, so for a refusal that it stored, Refused equals Asked.
	Refused time.Time
}

// RefusalsOf returns the requests that one subject has refused, oldest first, apart
// from those forgotten after [Config].ForgetAfter. It reads only those from the store.
func (c *Client) RefusalsOf(ctx context.Context, subject string) ([]Refusal, error) {
	c.mu.Lock()
	ids := slices.Clone(c.refusals[identity.NormalizeWebID(subject)])
	c.mu.Unlock()
	found := map[string]*state{}
	for _, id := range ids {
		s, err := c.load(ctx, id)
		if err != nil {
			return nil, fmt.Errorf("consent: reading the store: %w", err)
		}
		if s.isRefusal() {
			found[id] = s
		}
	}
	return convertOldestFirst(found, nil, func(id string, s *state, request *message.Signed) Refusal {
		refusal := Refusal{ID: id, Terms: request.Terms, Asked: request.Time, Refused: s.Finished}
		if refusal.Refused.IsZero() {
			refusal.Refused = request.Time
		}
		return refusal
	})
}

// isRefusal is false for a marker and for the entry under callbacksKey, which can have
// phaseRefused too.
func (s *state) isRefusal() bool { return s.Phase == phaseRefused && s.Request != nil }

// indexRefusal adds a refused request to c.refusals.
func (c *Client) indexRefusal(id string, s *state) error {
	request, err := s.receiptOrRequest()
	if err != nil {
		return fmt.Errorf("stored entry %s: %w", id, err)
	}
	subject := request.Terms.Subject
	c.mu.Lock()
	defer c.mu.Unlock()
	if !slices.Contains(c.refusals[subject], id) {
		c.refusals[strings.Clone(subject)] = append(c.refusals[subject], strings.Clone(id))
	}
	return nil
}
