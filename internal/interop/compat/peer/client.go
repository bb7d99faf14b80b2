package peer

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"slices"
	"sync"
	"time"

	"github.com/solid-dco/dco/consent"
	"github.com/solid-dco/dco/consent/owner"
	"github.com/solid-dco/dco/receipt"
	"github.com/solid-dco/dco/revoke"
	"github.com/solid-dco/dco/vocab"
)

// Client is the application's side. Call Start first, and one method at a time.
type Client struct {
	ctx      context.Context
	client   *consent.Client
	store    consent.Store
	verifier *receipt.Verifier
	pending  map[string]*consent.Pending // by ID

	mu      sync.Mutex
	handled []Ending
}

// Question is a request to read a resource for a purpose, until a time.
type Question struct {
	Subject, Resource string
	Purpose           vocab.Purpose
	Until             time.Time
}

// Answer is what became of a request: a receipt, or a refusal.
type Answer struct {
	Receipt []byte
	Refused bool
}

// Ending is one successful call of the application's OnRevoke.
type Ending struct {
	ID    string
	Cause revoke.Cause
}

// Start sets the application's Pod up, and starts its client.
func (c *Client) Start(cfg Config, _ *None) error {
	key, err := receipt.LoadKey(cfg.KeyFile)
	if err != nil {
		return err
	}
	c.pending = map[string]*consent.Pending{}
	c.verifier = receipt.NewVerifier(receipt.VerifierConfig{AllowHosts: cfg.AllowHosts})
	c.client, err = consent.NewClient(c.ctx, consent.Config{
		WebID: cfg.WebID, Login: consent.ClientCredentials(cfg.ClientID, cfg.ClientSecret), Key: key,
		AllowHosts: cfg.AllowHosts, Logger: slog.Default(), PollInterval: 3 * time.Second, OnRevoke: c.onRevoke,
		Store: c.openStore(),
	})
	return err
}

func (c *Client) onRevoke(_ context.Context, e revoke.Event) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.handled = append(c.handled, Ending{e.ID, e.Cause})
	return nil
}

// Ask sends a request, and returns it as the subject should see it.
func (c *Client) Ask(q Question, sent *owner.Request) error {
	request, err := consent.NewRequest(q.Subject).Read(q.Resource).For(q.Purpose).Until(q.Until).Build()
	if err != nil {
		return err
	}
	pending, err := c.client.Ask(c.ctx, request)
	if err != nil {
		return err
	}
	c.pending[pending.ID] = pending
	*sent = owner.Request{ID: pending.ID, Terms: pending.Terms, Asked: pending.Asked}
	return nil
}

// Wait waits for the answer to a request that Ask has sent.
func (c *Client) Wait(id string, answer *Answer) error {
	granted, err := c.pending[id].Wait(c.ctx)
	if errors.Is(err, consent.ErrRefused) {
		answer.Refused = true
		return nil
	}
	answer.Receipt = granted.Receipt
	return err
}

// Verify verifies a receipt against the subject's profile, and returns its terms.
func (c *Client) Verify(signed []byte, terms *vocab.Terms) error {
	r, err := c.verifier.Verify(c.ctx, signed)
	if err == nil {
		*terms = r.Terms
	}
	return err
}

// Check returns the reason why a use is denied, or "" if it is allowed.
func (c *Client) Check(use consent.Use, reason *vocab.Reason) error {
	err := c.client.Check(c.ctx, use)
	if denial, ok := errors.AsType[*vocab.Denial](err); ok {
		*reason = denial.Reason
		return nil
	}
	return err
}

// Read gets a resource through the HTTP client that checks each request.
func (c *Client) Read(use consent.Use, body *[]byte) error {
	req, err := http.NewRequestWithContext(c.ctx, http.MethodGet, use.Resource, nil)
	if err != nil {
		return err
	}
	resp, err := c.client.HTTP(use.Purpose).Do(req)
	if err != nil {
		return err
	}
	defer resp.Body.Close()
	if resp.StatusCode != http.StatusOK {
		return fmt.Errorf("the server answered %s", resp.Status)
	}
	*body, err = io.ReadAll(resp.Body)
	return err
}

// Delegation is a consent, and the terms on which to pass it on.
type Delegation struct {
	ID    string
	Terms vocab.Terms
}

// Delegate passes a consent on, and returns the chain.
func (c *Client) Delegate(d Delegation, chain *[]byte) (err error) {
	*chain, err = c.client.Delegate(c.ctx, d.ID, d.Terms)
	return err
}

// Add takes a chain that was handed over, and returns its consent's ID.
func (c *Client) Add(chain []byte, id *string) error {
	added, err := c.client.Add(c.ctx, chain)
	*id = added.ID
	return err
}

// Handled lists the calls of OnRevoke so far.
func (c *Client) Handled(_ None, endings *[]Ending) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	*endings = slices.Clone(c.handled)
	return nil
}
