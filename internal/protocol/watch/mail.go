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

// expectantPoll is the longest wait between reads of an inbox with no push
// while a caller waits for an answer.
const expectantPoll = time.Second

// Expect has the inbox polled often until done is called.
func (w *Watcher) Expect() (done func()) {
	if w.waiting.Add(1) == 1 {
		signal(w.mail)
	}
	return func() { w.waiting.Add(-1) }
}

// Revisit has a message that was kept handled again.
func (w *Watcher) Revisit(url string) {
	w.inbox.Revisit(url)
	signal(w.mail)
}

func (w *Watcher) readInbox(ctx context.Context) {
	timer := time.NewTimer(0)
	defer timer.Stop()
	for failures := 0; ; {
		select {
		case <-timer.C:
		case <-w.mail:
		case <-ctx.Done():
			return
		}
		wait := w.PollInterval
		if all, err := w.inbox.Drain(ctx, time.Minute); err != nil && ctx.Err() == nil {
			w.agent.Log.Warn("reading the inbox failed", "error", err)
			failures++
			wait = async.Backoff(time.Second, wait, failures)
		} else if failures = 0; !all {
			signal(w.mail)
		}
		if w.waiting.Load() > 0 && !w.State().Push {
			wait = min(wait, expectantPoll)
		}
		timer.Reset(async.Backoff(wait, wait, 1))
	}
}

// Notice verifies a notice about a consent with the given terms and record,
// which is empty while there is no receipt. Its error suits an inbox.Handler.
func (w *Watcher) Notice(ctx context.Context, body []byte, terms *vocab.Terms, record string) (Ending, error) {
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

// Tell runs a job that writes to a subject's inbox. Such jobs have workers of
// their own and a lane for each host, so a Pod that hangs delays no handler.
func (w *Watcher) Tell(id, subject string, run func(context.Context) error) {
	w.mailing.Add(id, hostOf(subject), run)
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
