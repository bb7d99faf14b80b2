package watch

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/solid-dco/dco/internal/protocol/recordstatus"
	"github.com/solid-dco/dco/internal/solid/podhttp"
	"github.com/solid-dco/dco/vocab"
)

// ErrClosed is the result of a read after Close.
var ErrClosed = errors.New("closed")

// A sharedRead is one read of a record, shared by everyone who waits for it. A
// consent's reads run one after another, so replies cannot overtake each other.
type sharedRead struct {
	began    time.Time   // by the agent's clock
	sent     time.Time   // from podStates.begin
	next     *sharedRead // for callers who need a read that begins after this one
	outdated bool        // see ForgetStatus

	done chan struct{} // closed once the fields below are set
	age  time.Duration // of the reply, if it came from a cache
	err  error
}

// ReadRecord waits for a read of the consent's record. If forceNew is set, the
// read begins after the call, and a cache's copy will not do. Otherwise a read that
// is under way will do, if it began within MaxStale.
//
// The result is nil if the record was active, a *vocab.Denial if it allows
// nothing, and any other error if the status is unknown. Nil does not allow a
// use: the reply may be old by now, so ask [Watcher.IsFresh]. Cancelling ctx
// stops the wait, and not the read.
func (w *Watcher) ReadRecord(ctx context.Context, c *Consent, forceNew bool) error {
	read, giveUp, err := w.startOrJoinRead(c, forceNew)
	if err != nil {
		return err
	}
	select {
	case <-read.done:
		if read.err == nil && forceNew && read.age > 0 {
			return recordstatus.CachedError(read.age)
		}
		return read.err
	case <-giveUp:
		return errHanging
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}

// ForgetStatus makes a consent stale until a read that begins after the call finds its
// record active. It is for a sign, from elsewhere, that the record has changed.
func (w *Watcher) ForgetStatus(c *Consent) {
	w.mu.Lock()
	defer w.mu.Unlock()
	c.forgetStatus()
	if read := w.activeReads[c]; read != nil {
		read.outdated = true
	}
}

// startOrJoinRead returns the read that ReadRecord waits for: a new one, the one
// under way, or the one queued behind that. If the Pod hangs, giveUp says when to stop
// waiting, and otherwise it is nil.
func (w *Watcher) startOrJoinRead(c *Consent, forceNew bool) (read *sharedRead, giveUp <-chan time.Time, err error) {
	now, pod := w.agent.Now(), podOf(c.Record)
	w.mu.Lock()
	defer w.mu.Unlock()
	read = w.activeReads[c]
	switch {
	case w.closed:
		return nil, nil, ErrClosed
	case read == nil && w.pods[pod].hangs() && w.pods[pod].reads >= maxReadsWhileHanging:
		return nil, nil, errHanging
	case read == nil:
		first := &sharedRead{began: now, sent: w.pods.begin(pod), done: make(chan struct{})}
		read, w.activeReads[c] = first, first
		w.Go(func(ctx context.Context) {
			for next := first; next != nil; {
				next = w.runRead(ctx, c, next)
			}
		})
	case forceNew || read.outdated || now.Sub(read.began) > w.MaxStale:
		if read.next == nil {
			read.next = &sharedRead{done: make(chan struct{})}
		}
		read = read.next
	}
	if p := w.pods[pod]; p.hangs() {
		giveUp = time.After(time.Until(p.latestRead.Add(hangGrace)))
	}
	return read, giveUp, nil
}

// runRead does one read, stores its outcome on the consent, and wakes the
// callers who wait for it. It returns the read queued behind it, if any.
func (w *Watcher) runRead(ctx context.Context, c *Consent, read *sharedRead) *sharedRead {
	recordTerms, age, err := w.readStatus(ctx, c)
	now := w.agent.Now()
	w.readCount.Add(1)
	_, denied := errors.AsType[*vocab.Denial](err)
	failed := err != nil && !denied
	if failed && ctx.Err() == nil {
		w.failedReads.Add(1)
		w.agent.Log.Debug("reading a record failed", "consent", c.ID, "error", err)
	}

	w.mu.Lock()
	defer w.mu.Unlock()
	if err == nil && w.closed {
		err = ErrClosed // Close has forgotten the status, and it must stay forgotten
	}
	if err == nil && !read.outdated {
		// The terms go first, so that whoever sees the new stamp sees them too.
		activeAt := read.began.Add(-age)
		c.recordTerms.Store(recordTerms)
		c.activeAtMonotonic.Store(int64(w.sinceEpoch(activeAt)))
		c.activeAtWall.Store(activeAt.UnixNano())
	}
	c.noteRead(w.sinceEpoch(read.began), err != nil)
	read.age, read.err = age, err
	close(read.done)

	pod, next := podOf(c.Record), read.next
	if hangs := w.pods.end(pod, read.sent, failed); next != nil && !hangs {
		next.began, next.sent = now, w.pods.begin(pod)
		w.activeReads[c] = next
		return next
	}
	if next != nil {
		next.err = errHanging
		close(next.done)
	}
	delete(w.activeReads, c)
	return nil
}

// readStatus fetches the record, and acts on any answer that stops uses or ends the
// consent. For an active record it returns its terms, if they are not the receipt's,
// and the age of the reply.
func (w *Watcher) readStatus(ctx context.Context, c *Consent) (*vocab.Terms, time.Duration, error) {
	fetchCtx, cancel := context.WithTimeout(ctx, podhttp.Timeout) // this counts the wait for a slot too
	defer cancel()
	awaitsAdmission := c.delegatedFrom != nil && !w.Progress(c).Admitted
	if c.RenewalIsDue(w.agent.Now()) {
		return nil, 0, w.settleRenewal(fetchCtx, c)
	}
	reply, err := recordstatus.Fetch(fetchCtx, w.agent.HTTP, c.Record)
	switch {
	case errors.Is(err, recordstatus.ErrGone):
		c.forgetStatus()
		return nil, 0, w.noteAbsence(fetchCtx, c, awaitsAdmission, err)
	case err != nil && !errors.Is(err, recordstatus.ErrUnreadable):
		if ctx.Err() == nil {
			w.noteOutage(c)
		}
		return nil, 0, err
	}
	// This waits for End, so that a withdrawn record never looks like an admission.
	defer w.noteAnswer(c, err == nil)
	var recordTerms *vocab.Terms
	if err == nil {
		recordTerms, err = c.origin().Evaluate(reply.Record)
	}
	if denial, ok := errors.AsType[*vocab.Denial](err); ok && denial.Reason == vocab.ReasonWithdrawn {
		at := reply.Record.Withdrawn
		if at.IsZero() {
			at = w.agent.Now()
		}
		w.End(c, Ending{Cause: recordstatus.Withdrawn, At: at.UTC()})
	} else if ok && denial.Reason == vocab.ReasonReplaced {
		return nil, 0, w.endAsReplaced(fetchCtx, c)
	}
	switch {
	case err != nil:
		c.forgetStatus()
		return nil, 0, err
	case reply.Age > w.MaxStale:
		return nil, 0, fmt.Errorf("%w, which is more than MaxStale", recordstatus.CachedError(reply.Age))
	}
	w.noteLimits(c, recordTerms)
	return recordTerms, reply.Age, nil
}
