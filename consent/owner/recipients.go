package owner

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/solid-dco/dco/internal/async"
	"github.com/solid-dco/dco/internal/protocol/agent"
	"github.com/solid-dco/dco/internal/protocol/message"
	"github.com/solid-dco/dco/internal/solid/accessrules"
	"github.com/solid-dco/dco/vocab"
)

const (
	deliveryTimeout = 10 * time.Second
	deliveryBudget  = 15 * time.Second // for starting one consent's deliveries
	firstRetry      = 5 * time.Second  // after a delivery fails
	firstReminder   = time.Minute      // after one succeeds and is not acknowledged
	longestRetry    = 12 * time.Hour
)

// updateRecipients opens and closes the recipients' access as the plan says, sends
// the notices that are due, and notes the results in entries. Access comes first,
// since a slow recipient can delay a delivery. A failed delivery is noted in its
// entry, and is not an error. With force, closed access is closed again.
func (o *Owner) updateRecipients(ctx context.Context, p plan, entries []recipient, force bool) error {
	// All that is to close goes at once, however many recipients there are.
	var closing, opening []int
	var grants []accessrules.Grant
	for i, r := range entries {
		if _, want := p.wantedAccess(i); want != accessClosed {
			opening = append(opening, i)
		} else if r.Access != accessClosed || force {
			closing = append(closing, i)
			grants = append(grants, fullGrant(p.id, p.receipts[i]))
			entries[i].Access = ""
		}
	}
	var closeErr error
	if len(grants) > 0 {
		if closeErr = o.agent.Rules.Close(ctx, grants[0], grants[1:]...); closeErr != nil {
			closing = nil
		}
	}
	openErr := async.ForEach(concurrency, opening, func(_, i int) error {
		grant, _ := p.wantedAccess(i)
		return o.openAccess(ctx, p, &entries[i], grant, fullGrant(p.id, p.receipts[i]))
	})

	var due []int
	for i := range entries {
		if p.noticeDue(i) {
			due = append(due, i)
		}
	}
	slices.SortStableFunc(due, func(a, b int) int { return entries[a].Notice.Attempts - entries[b].Notice.Attempts })
	budget := time.Now().Add(deliveryBudget)
	noticeErr := async.ForEach(concurrency, due, func(_, i int) error {
		if time.Now().After(budget) {
			return nil // it is still due, and goes first next time
		}
		return o.sendNotice(ctx, p, i, &entries[i])
	})

	return errors.Join(closeErr, openErr, noticeErr, async.ForEach(concurrency, closing, func(_, i int) (err error) {
		if p.hasEndedFor(i) {
			entries[i].Remaining, err = o.findRemaining(ctx, fullGrant(p.id, p.receipts[i]))
		}
		if err == nil {
			entries[i].Access = accessClosed
		}
		return err
	}))
}

// openAccess gives a recipient grant, which is whole or the part of it that an
// edited record still allows.
func (o *Owner) openAccess(ctx context.Context, p plan, r *recipient, grant, whole accessrules.Grant) error {
	want := fingerprint(grant)
	if r.Access == want && !p.refresh && !o.agent.Rules.NeedsReopening(grant) {
		return nil
	}
	if r.Access != want && want != fingerprint(whole) { // the record was narrowed
		if err := o.agent.Rules.Close(ctx, whole); err != nil {
			return err
		}
	}
	if err := o.verifyOwnReceipt(ctx, p); err != nil {
		return err
	}
	if err := o.agent.Rules.Open(ctx, grant); err != nil {
		r.Access = ""
		return err
	}
	r.Access = want
	return nil
}

func (o *Owner) findRemaining(ctx context.Context, g accessrules.Grant) ([]remainingAccess, error) {
	found, err := o.agent.Rules.Remaining(ctx, g)
	var list []remainingAccess
	for _, l := range found {
		list = append(list, remainingAccess{Resource: l.Resource, Rules: l.Rules, Modes: l.Modes.String(), Via: l.Via})
	}
	return list, err
}

func (o *Owner) sendNotice(ctx context.Context, p plan, i int, r *recipient) error {
	receipt := p.receipts[i]
	cause, _ := p.ending()
	notice, err := o.agent.Sign(message.Message{
		Kind: message.Notice, ID: receipt.ID, Record: receipt.Record, Cause: cause,
		Terms: vocab.Terms{Subject: o.agent.WebID, Controller: receipt.Terms.Controller},
	})
	if err == nil {
		r.Notice = o.deliver(ctx, r.Notice, receipt.Terms.Controller, notice)
	}
	return err
}

// deliver tries once to post body to a recipient's inbox, and returns d with the
// outcome and the time of the next attempt.
func (o *Owner) deliver(ctx context.Context, d delivery, to string, body []byte) delivery {
	ctx, cancel := context.WithTimeout(ctx, deliveryTimeout)
	defer cancel()
	err := o.agent.Post(ctx, to, agent.Recipient, body)
	now, first := o.agent.Now().UTC(), firstReminder
	d.Attempts, d.Error = d.Attempts+1, ""
	if err != nil {
		d.Error, first = fmt.Sprintf("%.*s", maxProblem, err), firstRetry
		o.agent.Log.Warn("a delivery failed and will be tried again", "recipient", to, "error", err)
	} else if d.Delivered.IsZero() {
		d.Delivered = now
	}
	d.Next = now.Add(async.Backoff(first, longestRetry, d.Attempts))
	return d
}
