package owner

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/solid-dco/dco/internal/async"
	"github.com/solid-dco/dco/internal/protocol/agent"
	"github.com/solid-dco/dco/internal/protocol/message"
	"github.com/solid-dco/dco/vocab"
)

const (
	deliveryTimeout = 10 * time.Second
	deliveryBudget  = 15 * time.Second // for starting one consent's deliveries
	firstRetry      = 5 * time.Second  // after a delivery fails
	firstReminder   = time.Minute      // after one succeeds and is not acknowledged
	longestRetry    = 12 * time.Hour

	// A notice or a refusal is given up after maxDeliveries attempts, which take at
	// least a month. Attempts are counted, not days, so that an Owner that seldom
	// runs tries as often as one that never stops.
	maxDeliveries = 80

	// Nothing acknowledges a receipt, and an inbox can lose it. So it is sent again
	// after an hour and then at growing intervals, for repeatReceiptFor.
	repeatReceiptFor = 7 * 24 * time.Hour
)

func (d delivery) due(now time.Time) bool { return !now.Before(d.Next) }

// answerOwed reports whether the answer is still to be delivered, now or later.
// A consent that has ended needs only its notice.
func (p plan) answerOwed() bool {
	d := p.Answered
	switch {
	case p.answer.Kind == message.Refusal:
		return d.Delivered.IsZero() && d.Attempts < maxDeliveries
	case !p.granted() || p.hasEndedFor(0):
		return false
	}
	return d.Delivered.IsZero() || d.Next.Sub(d.Delivered) < repeatReceiptFor
}

func (p plan) answerDue() bool { return p.answerOwed() && p.Answered.due(p.now) }

// noticeOwed reports whether recipient i is still to be sent the notice, now or later.
func (p plan) noticeOwed(i int) bool {
	r := p.Recipients[i]
	return p.endingFor(i).Cause != "" && r.Acknowledged.IsZero() && r.Notice.Attempts < maxDeliveries
}

func (p plan) noticeDue(i int) bool { return p.noticeOwed(i) && p.Recipients[i].Notice.due(p.now) }

// sendNotices sends the notices that are due, and notes each delivery in
// entries. A failed delivery is noted there, and is not an error.
func (o *Owner) sendNotices(ctx context.Context, p plan, entries []recipient) error {
	var due []int
	for i := range p.Recipients {
		if p.noticeDue(i) {
			due = append(due, i)
		}
	}
	slices.SortStableFunc(due, func(a, b int) int { return entries[a].Notice.Attempts - entries[b].Notice.Attempts })
	budget := time.Now().Add(deliveryBudget)
	return async.ForEach(concurrency, due, func(_, i int) (err error) {
		if time.Now().Before(budget) { // otherwise it is still due, and goes first next time
			entries[i].Notice, err = o.sendNotice(ctx, p.receipts[i], p.endingFor(i).Cause, entries[i].Notice)
		}
		return err
	})
}

// sendNotice tells the holder of a receipt that its consent has ended.
func (o *Owner) sendNotice(ctx context.Context, receipt *message.Signed, cause string, d delivery) (delivery, error) {
	notice, err := o.agent.Sign(message.Message{
		Kind: message.Notice, ID: receipt.ID, Record: receipt.Record, Cause: cause,
		Terms: vocab.Terms{Subject: o.agent.WebID, Controller: receipt.Terms.Controller},
	})
	if err != nil {
		return d, err
	}
	return o.deliver(ctx, d, receipt.Terms.Controller, notice), nil
}

// sendAnswer delivers the receipt or the refusal.
func (o *Owner) sendAnswer(ctx context.Context, p plan) delivery {
	d := o.deliver(ctx, p.Answered, p.request.Terms.Controller, p.Answer)
	if d.Error == "" {
		now := o.agent.Now().UTC()
		d.Next = now.Add(max(time.Hour, 8*min(now.Sub(d.Delivered), repeatReceiptFor)))
	}
	return d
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
