package consent

import (
	"context"
	"time"

	"github.com/solid-dco/dco/internal/protocol/agent"
	"github.com/solid-dco/dco/internal/protocol/inbox"
	"github.com/solid-dco/dco/internal/protocol/message"
	"github.com/solid-dco/dco/internal/protocol/recordstatus"
	"github.com/solid-dco/dco/internal/protocol/watch"
)

// handleMessage handles what is not a chain. It accepts only answers to this application's
// requests and notices about its consents. It checks that before it verifies a
// signature, so a stranger cannot make it fetch a URL.
func (c *Client) handleMessage(ctx context.Context, _ string, body []byte) error {
	m, err := message.Parse(body)
	if err != nil {
		return inbox.JunkUnlessOutage(err)
	}
	if watched := c.watchedConsent(m.ID); watched != nil && m.Kind == message.Notice && m.Signer() == watched.Terms.Subject {
		// Checks stop even if the store is down. A bad notice is dealt with below.
		quick, cancel := context.WithTimeout(ctx, watch.KeyLookupTimeout)
		ending, err := c.watcher.VerifyNotice(quick, body, &watched.Terms, watched.Record, nil)
		if err == nil {
			err = c.watcher.AwaitSuccessor(quick, watched, ending.Cause)
		}
		cancel()
		if err == nil {
			c.watcher.End(watched, ending)
		}
	}
	s, err := c.load(ctx, m.ConsentID())
	if err != nil {
		return err
	}
	if s.Phase == phaseAbsent {
		return inbox.Junk("the %v is about %s, which is not in this client's store: "+
			"if another process or a revoke.Subscriber uses this WebID, each discards the other's messages, "+
			"so give every process the same durable Config.Store", m.Kind, m.ConsentID())
	}
	if s.isMarker() {
		return c.handleForgotten(ctx, m, body)
	}
	stored, err := s.receiptOrRequest()
	if err != nil {
		return err
	}
	if m.Signer() != stored.Terms.Subject || m.Terms.Subject != stored.Terms.Subject || m.Terms.Controller != c.agent.WebID {
		return inbox.Junk("the message about %s is not from its subject to this application", m.ID)
	}
	switch m.Kind {
	case message.Receipt:
		if s.Receipt != nil {
			c.cancelIfRevived(s)
			return c.applyState(m.ID, s) // a repeat
		}
		chain, err := c.agent.VerifyChainToSelf(ctx, body)
		if err == nil {
			err = checkReceiptAnswersRequest(chain, stored)
		}
		if err != nil {
			return inbox.JunkUnlessOutage(err)
		}
		return c.storeReceipt(ctx, chain, body)
	case message.Refusal:
		return c.handleRefusal(ctx, body)
	case message.Notice:
		return c.handleNotice(ctx, m, body, stored, s.SubjectKey)
	}
	return inbox.Junk("an application's inbox takes receipts, refusals and notices")
}

// storeReceipt stores a verified receipt that answers a request. If the request was
// cancelled or refused, it sends a cancellation instead, on which the subject's side withdraws.
func (c *Client) storeReceipt(ctx context.Context, chain message.Chain, body []byte) error {
	compact, err := agent.CompactJSON(body)
	if err != nil {
		return inbox.JunkUnlessOutage(err)
	}
	callbackOwed, err := c.isOwed(ctx, onGrant)
	if err != nil {
		return err
	}
	receipt, key := chain.Leaf(), c.watcher.KeyOf(ctx, chain)
	link, err := c.linkToPredecessor(ctx, receipt)
	if err != nil {
		return err
	}
	s, err := c.update(ctx, receipt.ID, func(s *state) bool {
		switch {
		case s.Phase == phaseAsked:
			s.Phase = phaseGranted
			if callbackOwed {
				s.Task = taskAnswerCallback
			}
		case s.Phase != phaseEnded || s.Receipt != nil:
			return false
		}
		s.Request, s.Receipt, s.SubjectKey = nil, compact, key // for an ended consent, only as evidence
		link.applyTo(s)
		return true
	})
	if err != nil {
		return err
	}
	// The answer crossed the cancellation, or a backup has brought a refused request back.
	if s.Phase == phaseCancelled || s.Phase == phaseRefused {
		return c.watcher.Cancel(ctx, receipt.ID, receipt.Terms.Subject)
	}
	c.cancelIfRevived(s)
	if watched := c.watchedConsent(receipt.ID); watched != nil {
		watched.MarkUsed() // a first use is likely to follow
		c.watcher.SweepSoon()
	}
	return nil
}

// cancelIfRevived is called when a receipt arrives. If its consent was withdrawn, the
// subject's Pod may have been restored from a backup, and is sending it again.
func (c *Client) cancelIfRevived(s *state) {
	if s.Ending == nil || s.Ending.Cause != recordstatus.Withdrawn {
		return
	}
	if chain, err := message.ParseChain(s.Receipt); err == nil && len(chain) == 1 {
		c.watcher.CancelIfRevived(watch.NewConsent(chain))
	}
}

// handleRefusal verifies a refusal, and stores it if the request is still pending.
func (c *Client) handleRefusal(ctx context.Context, body []byte) error {
	refusal, err := c.agent.Verify(ctx, body, message.Refusal)
	if err != nil {
		return inbox.JunkUnlessOutage(err)
	}
	callbackOwed, err := c.isOwed(ctx, onRefuse)
	if err != nil {
		return err
	}
	_, err = c.update(ctx, refusal.ID, func(s *state) bool {
		if s.Phase != phaseAsked {
			return false
		}
		s.Phase, s.Finished = phaseRefused, refusal.Time
		if callbackOwed {
			s.Task = taskAnswerCallback
		}
		return true
	})
	return err
}

// handleNotice verifies a notice against the stored receipt or request, and stores
// the ending, which queues OnRevoke and then the acknowledgement.
func (c *Client) handleNotice(ctx context.Context, notice *message.Signed, body []byte, stored *message.Signed, key watch.SubjectKey) error {
	ending, err := c.watcher.VerifyNotice(ctx, body, &stored.Terms, stored.Record, key)
	if err == nil {
		ending, err = c.awaitSuccessor(ctx, notice.ID, ending)
	}
	if err != nil {
		return err
	}
	handlerOwed, err := c.isOwed(ctx, onRevoke)
	if err != nil {
		return err
	}
	s, err := c.update(ctx, notice.ID, func(s *state) bool {
		switch {
		case s.Phase == phaseAsked: // the notice overtook the receipt
			s.Record = notice.Record
			s.end(ending, handlerOwed)
		case s.Phase == phaseCancelled && s.Replaces != "": // the acknowledgement must wait for the consent that it replaced
			s.Record = notice.Record
			s.end(ending, false)
		case s.Phase == phaseGranted:
			s.end(ending, handlerOwed)
		case s.lineGoesOn() && s.canTakeLineEnding() && ending.EndsSuccessors(): // a backup may have lost its renewal
			s.end(ending, handlerOwed)
			s.FailingSince, s.Finished = time.Time{}, time.Time{}
		case s.Phase == phaseEnded && s.Task == noTask: // the acknowledgement may have been lost
			s.Task, s.FailingSince = taskAcknowledge, time.Time{}
		default:
			return false
		}
		return true
	})
	if err == nil && (s.Phase == phaseCancelled || s.Phase == phaseRefused) {
		// The application never held this consent, so there is nothing to handle.
		return c.watcher.Acknowledge(ctx, notice.ID, stored.Terms.Subject, notice.Record, ending.Cause)
	}
	return err
}
