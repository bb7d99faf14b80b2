package consent

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/solid-dco/dco/internal/protocol/message"
	"github.com/solid-dco/dco/internal/solid/identity"
)

// Consents returns every consent, in force or ended, oldest first. It reads the whole store.
func (c *Client) Consents(ctx context.Context) ([]Consent, error) {
	found, err := c.loadAll(ctx, func(s *state) bool { return s.Receipt != nil })
	return convertOldestFirst(found, err, func(id string, s *state, m *message.Signed) Consent { return s.toConsent(id, m) })
}

// ConsentsOf returns one subject's consents that have not ended, oldest first.
// It reads only those from the store.
func (c *Client) ConsentsOf(ctx context.Context, subject string) ([]Consent, error) {
	found, err := c.loadBySubject(ctx, subject, phaseGranted)
	return convertOldestFirst(found, err, func(id string, s *state, m *message.Signed) Consent { return s.toConsent(id, m) })
}

// Pending returns the requests that have no answer yet, oldest first. It reads the whole store.
func (c *Client) Pending(ctx context.Context) ([]*Pending, error) {
	found, err := c.loadAll(ctx, func(s *state) bool { return s.Phase == phaseAsked })
	return convertOldestFirst(found, err, func(id string, _ *state, m *message.Signed) *Pending { return c.newPending(id, m) })
}

// PendingOf returns the requests that one subject has yet to answer, oldest
// first. It reads only that subject's entries from the store.
func (c *Client) PendingOf(ctx context.Context, subject string) ([]*Pending, error) {
	found, err := c.loadBySubject(ctx, subject, phaseAsked)
	return convertOldestFirst(found, err, func(id string, _ *state, m *message.Signed) *Pending { return c.newPending(id, m) })
}

// loadAll scans the whole store, and returns by ID the entries that want accepts.
func (c *Client) loadAll(ctx context.Context, want func(*state) bool) (map[string]*state, error) {
	found := map[string]*state{}
	return found, c.store.Scan(ctx, 0, func(e Entry) error {
		s, err := decodeState(e)
		delete(found, e.Key) // Scan may give an entry twice, and the later state counts
		if err == nil && want(s) {
			found[e.Key] = s
		}
		return err
	})
}

// indexBySubject adds the ID of a request or a consent to c.bySubject. The caller holds c.mu.
func (c *Client) indexBySubject(subject, id string) {
	if !slices.Contains(c.bySubject[subject], id) {
		c.bySubject[strings.Clone(subject)] = append(c.bySubject[subject], id)
	}
}

// loadBySubject returns by ID a subject's entries that are in one phase. It also
// removes from c.bySubject those that were refused, cancelled, or ended and handled.
func (c *Client) loadBySubject(ctx context.Context, subject string, want phase) (map[string]*state, error) {
	subject = identity.NormalizeWebID(subject)
	c.mu.Lock()
	ids := slices.Clone(c.bySubject[subject])
	c.mu.Unlock()
	found := map[string]*state{}
	for _, id := range ids {
		s, err := c.load(ctx, id)
		switch {
		case err != nil:
			return nil, err
		case s.Phase == want:
			found[id] = s
		case s.Phase != phaseAsked && s.Phase != phaseGranted && s.Task != taskRevokeCallback:
			c.mu.Lock()
			c.bySubject[subject] = slices.DeleteFunc(c.bySubject[subject], func(other string) bool { return other == id })
			c.mu.Unlock()
		}
	}
	return found, nil
}

// convertOldestFirst converts the result of loadAll or loadBySubject to a list, in
// the order in which the receipts or requests were signed.
func convertOldestFirst[T any](found map[string]*state, err error, convert func(string, *state, *message.Signed) T) ([]T, error) {
	if err != nil {
		return nil, fmt.Errorf("consent: reading the store: %w", err)
	}
	ids, signed := make([]string, 0, len(found)), map[string]*message.Signed{}
	for id, s := range found {
		if signed[id], err = s.receiptOrRequest(); err != nil {
			return nil, fmt.Errorf("consent: stored entry %s: %w", id, err)
		}
		ids = append(ids, id)
	}
	slices.SortFunc(ids, func(a, b string) int { return cmp.Or(signed[a].Time.Compare(signed[b].Time), cmp.Compare(a, b)) })
	var out []T
	for _, id := range ids {
		out = append(out, convert(id, found[id], signed[id]))
	}
	return out, nil
}
