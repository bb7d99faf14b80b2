package consent

import (
	"context"

	"github.com/solid-dco/dco/internal/protocol/agent"
	"github.com/solid-dco/dco/internal/protocol/inbox"
	"github.com/solid-dco/dco/internal/protocol/message"
)

// receive handles a message from the inbox. It takes only answers to this
// application's requests and notices about its consents, and finds that out
// before it verifies anything, so a stranger cannot make it fetch a URL.
func (c *Client) receive(ctx context.Context, _ string, body []byte) error {
	m, err := message.Parse(body)
	if err != nil {
		return inbox.JunkUnlessOutage(err)
	}
	if held := c.held(m.ID); held != nil && m.Kind == message.Notice && m.Signer() == held.Terms.Subject {
		// Checks stop even if the store is down. A bad notice is dealt with below.
		if ending, err := c.watcher.Notice(ctx, body, &held.Terms, held.Record); err == nil {
			c.watcher.End(held, ending)
		}
	}
	s, err := c.load(ctx, m.ConsentID())
	if err != nil {
		return err
	}
	if s.Phase == absent {
		return inbox.Junk("%s is no request or consent of this application", m.ConsentID())
	}
	ours, err := s.signed()
	if err != nil {
		return err
	}
	if m.Signer() != ours.Terms.Subject || m.Terms.Subject != ours.Terms.Subject || m.Terms.Controller != c.agent.WebID {
		return inbox.Junk("the message about %s is not from its subject to this application", m.ID)
	}
	switch m.Kind {
	case message.Receipt:
		if s.Receipt != nil {
			return c.apply(m.ID, s) // a repeat
		}
		chain, err := c.agent.VerifyChainToSelf(ctx, body)
		if err == nil {
			err = answers(chain, ours)
		}
		if err != nil {
			return inbox.JunkUnlessOutage(err)
		}
		return c.takeReceipt(ctx, chain.Leaf(), body)
	case message.Refusal:
		return c.takeRefusal(ctx, body)
	case message.Notice:
		return c.takeNotice(ctx, m, body, ours)
	}
	return inbox.Junk("an application's inbox takes receipts, refusals and notices")
}

// takeReceipt stores a verified receipt that answers a request.
func (c *Client) takeReceipt(ctx context.Context, receipt *message.Signed, body []byte) error {
	stored, err := agent.CompactJSON(body)
	if err != nil {
		return inbox.JunkUnlessOutage(err)
	}
	s, err := c.update(ctx, receipt.ID, func(s *state) bool {
		switch {
		case s.Phase == asked:
			s.Phase = granted
			if c.cfg.OnGrant != nil {
				s.Duty = announce
			}
		case s.Phase != ended || s.Receipt != nil:
			return false
		}
		s.Request, s.Receipt = nil, stored // for an ended consent, only as evidence
		return true
	})
	if err != nil {
		return err
	}
	if s.Phase == cancelled { // the answer crossed the cancellation
		return c.sendCancellation(ctx, receipt.ID, receipt.Terms.Subject)
	}
	if held := c.held(receipt.ID); held != nil {
		held.Touch() // a first use is likely to follow
		c.watcher.Nudge()
	}
	return nil
}

func (c *Client) takeRefusal(ctx context.Context, body []byte) error {
	refusal, err := c.agent.Verify(ctx, body, message.Refusal)
	if err != nil {
		return inbox.JunkUnlessOutage(err)
	}
	_, err = c.update(ctx, refusal.ID, func(s *state) bool {
		if s.Phase != asked {
			return false
		}
		s.Phase = refused
		if c.cfg.OnRefuse != nil {
			s.Duty = announce
		}
		return true
	})
	return err
}

func (c *Client) takeNotice(ctx context.Context, notice *message.Signed, body []byte, ours *message.Signed) error {
	ending, err := c.watcher.Notice(ctx, body, &ours.Terms, ours.Record)
	if err != nil {
		return err
	}
	s, err := c.update(ctx, notice.ID, func(s *state) bool {
		switch {
		case s.Phase == asked: // the notice overtook the receipt
			s.Record = notice.Record
			s.end(ending)
		case s.Phase == granted:
			s.end(ending)
		case s.Phase == ended && s.Duty == none: // the acknowledgement may have been lost
			s.Duty = acknowledge
		default:
			return false
		}
		return true
	})
	if err == nil && (s.Phase == cancelled || s.Phase == refused) {
		// The application never held this consent, so there is nothing to handle.
		return c.watcher.Acknowledge(ctx, notice.ID, ours.Terms.Subject, notice.Record, ending.Cause)
	}
	return err
}
