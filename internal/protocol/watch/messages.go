package watch

import (
	"context"
	"net/http"
	"time"

	"github.com/solid-dco/dco/internal/async"
	"github.com/solid-dco/dco/internal/solid/podhttp"
)

// waiterPollInterval is the longest wait between reads of the inbox while push is
// down and a caller waits for a message.
const waiterPollInterval = time.Second

// drainBudget is the time for one pass through the inbox.
const drainBudget = time.Minute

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
// After a failure it tries again sooner, with backoff. It also keeps the inbox and
// the profile in place: see ownpod.go.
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
		began := time.Now()
		_, err := w.inbox.Drain(ctx, drainBudget)
		if err != nil && ctx.Err() == nil {
			w.agent.Log.Warn("reading the inbox failed", "error", err)
			failures++
			wait = async.Backoff(time.Second, wait, failures)
			if code := podhttp.Status(err); code == http.StatusNotFound || code == http.StatusGone {
				w.restoreInbox(ctx)
			}
		} else {
			failures = 0
			if time.Since(began) >= drainBudget { // there may be more
				wake(w.wakeInbox)
			}
			w.KeepPublished(ctx, max(pushPollFactor*w.PollInterval, minProfileInterval))
		}
		if w.messageWaiters.Load() > 0 && !w.State().Push {
			wait = min(wait, waiterPollInterval)
		}
		timer.Reset(async.Jitter(wait))
	}
}
