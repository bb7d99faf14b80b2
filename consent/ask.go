package consent

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"time"

	"github.com/solid-dco/dco/internal/protocol/agent"
	"github.com/solid-dco/dco/internal/protocol/message"
	"github.com/solid-dco/dco/internal/protocol/recordstatus"
	"github.com/solid-dco/dco/internal/solid/podhttp"
	"github.com/solid-dco/dco/vocab"
)

// A Pending is a request that has been sent.
type Pending struct {
	// ID names the request, and the consent if it is granted.
	ID string
	// Terms are what was asked for, with absolute URLs.
	Terms vocab.Terms
	// Asked is when the request was signed.
	Asked time.Time
	// Replaces is the ID of the consent that it would renew, if any.
	Replaces string

	client *Client
}

// Ask signs a request and posts it to the subject's inbox. Each call makes a
// new request: see [Client.PendingOf]. If Ask fails, the request counts as
// cancelled. The error may be [ErrNotSetUp] or [ErrUnavailable].
func (c *Client) Ask(ctx context.Context, r Request) (*Pending, error) {
	if c.isClosed() {
		return nil, ErrClosed
	}
	if r.terms.Subject == "" {
		return nil, errors.New("consent: the request is empty: make it with NewRequest and Build")
	}
	p, err := c.ask(ctx, r)
	if podhttp.Temporary(err) {
		return nil, fmt.Errorf("%w: asking %s: %w", ErrUnavailable, r.terms.Subject, err)
	} else if err != nil {
		return nil, fmt.Errorf("consent: asking %s: %w", r.terms.Subject, err)
	}
	return p, nil
}

// ask resolves, signs, stores and posts a request. Ask wraps its errors.
func (c *Client) ask(ctx context.Context, r Request) (*Pending, error) {
	subject := r.terms.Subject
	if _, err := c.agent.InboxOf(ctx, subject, agent.Subject); err != nil {
		return nil, err
	}
	if r.replaces != "" {
		if err := c.checkRenewable(ctx, r.replaces, subject); err != nil {
			return nil, err
		}
	}
	var storage string
	if r.hasRelativePath() {
		var err error
		if storage, err = c.agent.Directory.Storage(ctx, subject); err != nil {
			return nil, err
		}
	}
	terms, err := r.resolve(storage, c.agent.WebID)
	if err != nil {
		return nil, err
	}
	if now := c.agent.Now(); !terms.End.IsZero() && terms.End.Before(now) {
		return nil, fmt.Errorf("the end time %s has passed", terms.End.Format(time.RFC3339))
	}
	if err := c.requireResourceModes(ctx, &terms, "make two requests"); err != nil {
		return nil, err
	}
	data, err := c.agent.Sign(message.Message{Kind: message.Request, Request: rand.Text(), Replaces: r.replaces, Terms: terms})
	if err != nil {
		return nil, err
	}
	request, err := message.Parse(data)
	if err != nil {
		return nil, err
	}

	// The subject discards a request whose key is not in the application's profile.
	c.watcher.KeepPublished(ctx, time.Minute)

	// The request is stored first, or a quick answer would be set aside as junk.
	id := request.ConsentID()
	if _, err := c.update(ctx, id, func(s *state) bool {
		s.Phase, s.Request, s.Replaces = phaseAsked, data, r.replaces
		return true
	}); err != nil {
		return nil, err
	}
	if err := c.agent.Post(ctx, subject, agent.Subject, data); err != nil {
		// The request may have arrived even so. Marking it cancelled rejects any later
		// answer. If an answer is stored already, the post did succeed.
		cleanup, cancel := context.WithTimeout(context.WithoutCancel(ctx), 5*time.Second)
		defer cancel()
		s, storeErr := c.markCancelled(cleanup, id)
		if storeErr != nil || s.Phase == phaseCancelled {
			return nil, errors.Join(err, storeErr)
		}
	}
	return c.newPending(id, request), nil
}

func (c *Client) newPending(id string, request *message.Signed) *Pending {
	return &Pending{ID: id, Terms: request.Terms, Asked: request.Time, Replaces: request.Replaces, client: c}
}

// checkReceiptAnswersRequest checks that a verified receipt comes straight from the
// subject, names the request, and grants no more than was asked for.
func checkReceiptAnswersRequest(chain message.Chain, request *message.Signed) error {
	receipt := chain.Leaf()
	if len(chain) > 1 || receipt.Request != request.Request || receipt.Replaces != "" && receipt.Replaces != request.Replaces {
		return fmt.Errorf("receipt %s does not answer the request of that ID", receipt.ID)
	}
	asked := request.Terms
	asked.Explicit = receipt.Terms.Explicit // only the subject can give it
	if err := receipt.Terms.Within(asked); err != nil {
		return fmt.Errorf("receipt %s is wider than its request: %w", receipt.ID, err)
	}
	return nil
}

// Wait returns the consent once the request is granted and its receipt is
// verified. The subject may have narrowed the terms. Otherwise the error is
// [ErrRefused], [ErrCancelled], or [ErrDenied] if the consent has already
// ended. The request stays open if ctx ends first.
func (p *Pending) Wait(ctx context.Context) (Consent, error) {
	c := p.client
	done := c.watcher.ExpectMessage()
	defer done()
	for {
		answered := c.answerSignal(p.ID)
		// Unlike load, update also registers a granted consent, so that Check finds it.
		s, err := c.update(ctx, p.ID, func(*state) bool { return false })
		if err != nil {
			return Consent{}, fmt.Errorf("consent: waiting for %s: %w", p.ID, err)
		}
		switch s.Phase {
		case phaseAbsent:
			return Consent{}, fmt.Errorf("%w: %s", ErrNotFound, p.ID)
		case phaseRefused:
			return Consent{}, ErrRefused
		case phaseCancelled:
			return Consent{}, ErrCancelled
		case phaseEnded:
			return Consent{}, denied(recordstatus.DenialFor(s.Ending.Cause), p.ID)
		case phaseGranted:
			return s.parseConsent(p.ID)
		}
		select {
		case <-answered:
		case <-c.watcher.Done():
			return Consent{}, ErrClosed
		case <-ctx.Done():
			return Consent{}, fmt.Errorf("consent: waiting for %s: %w", p.ID, context.Cause(ctx))
		}
	}
}

// answerSignal returns a channel that applyState closes once the request is no
// longer pending.
func (c *Client) answerSignal(id string) <-chan struct{} {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.waiters[id] == nil {
		c.waiters[id] = make(chan struct{})
	}
	return c.waiters[id]
}

// Cancel takes a request back. An answer that crosses it is not accepted, and
// the subject's side ends that consent. Cancel fails if the answer has already
// been received. If the subject could not be told, call it again.
func (p *Pending) Cancel(ctx context.Context) error {
	s, err := p.client.markCancelled(ctx, p.ID)
	switch {
	case err == nil && s.Phase != phaseCancelled:
		err = errors.New("it has already been answered")
	case err == nil:
		err = p.client.watcher.Cancel(ctx, p.ID, p.Terms.Subject)
	}
	if err != nil {
		return fmt.Errorf("consent: cancelling %s: %w", p.ID, err)
	}
	return nil
}

// markCancelled stores a request as cancelled if it is still pending, and returns
// its state either way.
func (c *Client) markCancelled(ctx context.Context, id string) (*state, error) {
	return c.update(ctx, id, func(s *state) bool {
		if s.Phase != phaseAsked {
			return false
		}
		s.Phase, s.Finished = phaseCancelled, c.agent.Now().UTC()
		return true
	})
}
