package watch

import (
	"context"
	"time"

	"github.com/solid-dco/dco/internal/async/jobs"
	"github.com/solid-dco/dco/internal/protocol/agent"
	"github.com/solid-dco/dco/internal/protocol/message"
	"github.com/solid-dco/dco/vocab"
)

const (
	// giveUpAfter is how long a message can fail before it is given up. A subject who
	// comes back later repeats the notice, and that is acknowledged.
	giveUpAfter = 7 * 24 * time.Hour
	// The wait between attempts is the time since the first failure, over retryDivisor.
	retryDivisor = 8
)

// QueueSend queues a named job that makes requests to a subject's Pod, and runs it
// again until it returns nil. Such jobs have workers of their own and a lane for each
// host, and one subject's run one at a time. So a Pod that hangs delays no callback
// and no neighbour.
func (w *Watcher) QueueSend(name, subject string, run func(context.Context) error) {
	w.outbox.AddInSeries(name, hostOf(subject), subject, run)
}

// Attempts is how the sending of one message has gone so far.
type Attempts struct {
	FailingSince time.Time // zero until an attempt fails; a client stores it
	next         time.Time
}

// Attempt is for a job of QueueSend. It calls send if an attempt is due, and returns
// nil once that succeeds or has been failing for giveUpAfter.
func (w *Watcher) Attempt(ctx context.Context, id string, a *Attempts, send func() error) error {
	now := w.agent.Now()
	if wait := a.next.Sub(now); wait > 0 && wait < giveUpAfter { // it is longer only if the clock was set back
		return jobs.ErrNotDue
	}
	err := send()
	if err == nil || ctx.Err() != nil {
		return err
	}
	if a.FailingSince.IsZero() || a.FailingSince.After(now) {
		a.FailingSince = now
	}
	failingFor := now.Sub(a.FailingSince)
	if failingFor >= giveUpAfter {
		w.agent.Log.Warn("giving up a message that could not be delivered for a week", "consent", id, "error", err)
		return nil
	}
	a.next = now.Add(failingFor / retryDivisor)
	return err
}

// Acknowledge tells the subject that the end of a consent has been handled.
func (w *Watcher) Acknowledge(ctx context.Context, id, subject, record, cause string) error {
	return w.agent.Send(ctx, subject, agent.Subject, message.Message{
		Kind:   message.Acknowledgement,
		ID:     id,
		Terms:  vocab.Terms{Subject: subject, Controller: w.agent.WebID},
		Record: record,
		Cause:  cause,
	})
}

// Cancel tells the subject that the application does not want a request or its consent.
func (w *Watcher) Cancel(ctx context.Context, id, subject string) error {
	return w.agent.Send(ctx, subject, agent.Subject, message.Message{
		Kind: message.Cancellation, ID: id, Terms: vocab.Terms{Subject: subject, Controller: w.agent.WebID},
	})
}
