package consent

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/solid-dco/dco/internal/protocol/message"
)

// Consents returns every consent, in force or ended, oldest first. It reads the whole store.
func (c *Client) Consents(ctx context.Context) ([]Consent, error) {
	found, err := c.everything(ctx, func(s *state) bool { return s.Receipt != nil })
	return list(found, err, func(id string, s *state, m *message.Signed) Consent { return s.consent(id, m) })
}

// ConsentsOf returns one subject's consents that have not ended, oldest first.
// It reads only those from the store.
func (c *Client) ConsentsOf(ctx context.Context, subject string) ([]Consent, error) {
	found, err := c.concerning(ctx, subject, granted)
	return list(found, err, func(id string, s *state, m *message.Signed) Consent { return s.consent(id, m) })
}

// Pending returns the requests that have no answer yet, oldest first. It reads the whole store.
func (c *Client) Pending(ctx context.Context) ([]*Pending, error) {
	found, err := c.everything(ctx, func(s *state) bool { return s.Phase == asked })
	return list(found, err, func(id string, _ *state, m *message.Signed) *Pending { return c.pending(id, m) })
}

// PendingOf returns the requests that one subject has yet to answer, oldest
// first. It reads only that subject's entries from the store.
func (c *Client) PendingOf(ctx context.Context, subject string) ([]*Pending, error) {
	found, err := c.concerning(ctx, subject, asked)
	return list(found, err, func(id string, _ *state, m *message.Signed) *Pending { return c.pending(id, m) })
}

func (c *Client) everything(ctx context.Context, want func(*state) bool) (map[string]*state, error) {
	found := map[string]*state{}
	return found, c.store.Scan(ctx, 0, func(e Entry) error {
		s, err := decodeState(e)
		if delete(found, e.Key); err == nil && want(s) {
			found[e.Key] = s
		}
		return err
	})
}

// file notes that a request or a consent concerns a subject. The caller holds c.mu.
func (c *Client) file(subject, id string) {
	if !slices.Contains(c.bySubject[subject], id) {
		c.bySubject[strings.Clone(subject)] = append(c.bySubject[subject], id)
	}
}

// concerning returns a subject's entries in one phase, and unfiles those that are over.
func (c *Client) concerning(ctx context.Context, subject string, want phase) (map[string]*state, error) {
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
		case s.Phase != asked && s.Phase != granted:
			c.mu.Lock()
			c.bySubject[subject] = slices.DeleteFunc(c.bySubject[subject], func(other string) bool { return other == id })
			c.mu.Unlock()
		}
	}
	return found, nil
}

// list converts entries, in the order in which their receipts or requests were signed.
func list[T any](found map[string]*state, err error, convert func(string, *state, *message.Signed) T) ([]T, error) {
	if err != nil {
		return nil, fmt.Errorf("consent: reading the store: %w", err)
	}
	ids, signed := make([]string, 0, len(found)), map[string]*message.Signed{}
	for id, s := range found {
		if signed[id], err = s.signed(); err != nil {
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
