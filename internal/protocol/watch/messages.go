package watch

import (
	"context"
	"strings"
	"time"

	"github.com/solid-dco/dco/internal/async"
	"github.com/solid-dco/dco/internal/protocol/agent"
	"github.com/solid-dco/dco/internal/protocol/inbox"
	"github.com/solid-dco/dco/internal/protocol/message"
	"github.com/solid-dco/dco/vocab"
)

// waiterPollInterval is the longest wait between reads of the inbox while push is
// down and a caller waits for a message.
const waiterPollInterval = time.Second

// ExpectMessage has the inbox read now and, while push is down, every
// waiterPollInterval until done is called.
func (w *Watcher) ExpectMessage() (done func()) {
	if w.messageWaiters.Add(1) == 1 {
		wake(w.wakeInbox)
	}
	return func() { w.messageWaiters.Add(-1) }
}

// HandleAgain passes a message to OnMessage again, after that returned inbox.ErrKeep.
func (w *Watcher) HandleAgain(url string) {
	w.inbox.HandleAgain(url)
	wake(w.wakeInbox)
}

// inboxLoop drains the inbox every PollInterval, and whenever wakeInbox says so.
// After a failure it tries again sooner, with backoff.
func (w *Watcher) inboxLoop(ctx context.Context) {
	timer := time.NewTimer(0)
	defer timer.Stop()
	for failures := 0; ; {
		select {
		case <-timer.C:
		case <-w.wakeInbox:
		case <-ctx.Done():
			return
		}
		wait := w.PollInterval
		finished, err := w.inbox.Drain(ctx, time.Minute)
		if err != nil && ctx.Err() == nil {
			w.agent.Log.Warn("reading the inbox failed", "error", err)
			failures++
			wait = async.Backoff(time.Second, wait, failures)
		} else {
			failures = 0
			if !finished {
				wake(w.wakeInbox)
			}
		}
		if w.messageWaiters.Load() > 0 && !w.State().Push {
			wait = min(wait, waiterPollInterval)
		}
		timer.Reset(async.Jitter(wait))
	}
}

// VerifyNotice checks that body is a notice, signed by the subject, about the
// consent with the given terms and record URL, and returns the ending that it
// reports. The record is empty if there is a request but no receipt yet. An
// inbox.Handler can return the error as it is.
func (w *Watcher) VerifyNotice(ctx context.Context, body []byte, terms *vocab.Terms, record string) (Ending, error) {
	notice, err := w.agent.Verify(ctx, body, message.Notice)
	if err != nil {
		return Ending{}, inbox.JunkUnlessOutage(err)
	}
	if notice.Terms.Subject != terms.Subject || notice.Terms.Controller != terms.Controller {
		return Ending{}, inbox.Junk("the notice about %s is not from its subject to its recipient", notice.ID)
	}
	// A delegator chooses its receipts' IDs, so an ID alone may mean another consent.
	if notice.Record != record && (record != "" || !strings.HasSuffix(notice.Record, "/"+notice.ID)) {
		return Ending{}, inbox.Junk("the notice about %s names another record", notice.ID)
	}
	return Ending{Cause: notice.Cause, At: notice.Time}, nil
}

// QueueSend queues a job that posts to a subject's inbox, and retries it until it
// succeeds. Such jobs have workers of their own and a lane for each host, so a
// Pod that hangs delays no callback.
func (w *Watcher) QueueSend(id, subject string, run func(context.Context) error) {
	w.outbox.Add(id, hostOf(subject), run)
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
