package watch

import (
	"context"
	"errors"
	"time"

	"github.com/solid-dco/dco/internal/protocol/recordstatus"
	"github.com/solid-dco/dco/vocab"
)

const (
	// minGoneAnswers is how many answers in a row must say that a record is gone
	// before its consent ends.
	minGoneAnswers = 3
	// delegatedGoneAfter is the least GoneAfter for a delegated consent whose
	// record has never been read. That record answers 403 until the subject's
	// side gives the recipient access, which can take days.
	delegatedGoneAfter = 7 * 24 * time.Hour
)

// ErrClosed is the result of a read after Close.
var ErrClosed = errors.New("closed")

// A sharedRead is one read of a record, shared by everyone who waits for it. A
// consent's reads run one after another, so replies cannot overtake each other.
type sharedRead struct {
	began time.Time
	next  *sharedRead   // for callers who need a read that begins after this one
	done  chan struct{} // closed once err is set
	err   error
}

// ReadRecord waits for a read of the consent's record. If forceNew is set, the
// read begins after the call. Otherwise a read that is under way will do, if it
// began within MaxStale.
//
// The result is nil if the record was active, a *vocab.Denial if it allows
// nothing, and any other error if the status is unknown. Nil does not allow a
// use: the reply may be old by now, so ask [Watcher.IsFresh]. Cancelling ctx
// stops the wait, and not the read.
func (w *Watcher) ReadRecord(ctx context.Context, c *Consent, forceNew bool) error {
	read := w.startOrJoinRead(c, forceNew)
	if read == nil {
		return ErrClosed
	}
	select {
	case <-read.done:
		return read.err
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}

// startOrJoinRead returns the read that ReadRecord waits for: a new one, the one
// under way, or the one queued behind that. It returns nil after Close.
func (w *Watcher) startOrJoinRead(c *Consent, forceNew bool) *sharedRead {
	now := w.agent.Now()
	w.mu.Lock()
	defer w.mu.Unlock()
	read := w.activeReads[c]
	switch {
	case w.closed:
		return nil
	case read == nil:
		read = &sharedRead{began: now, done: make(chan struct{})}
		w.activeReads[c] = read
		w.Go(func(ctx context.Context) {
			for next := read; next != nil; {
				next = w.runRead(ctx, c, next)
			}
		})
		return read
	case !forceNew && now.Sub(read.began) <= w.MaxStale:
		return read
	case read.next == nil:
		read.next = &sharedRead{done: make(chan struct{})}
	}
	return read.next
}

// runRead does one read, stores its outcome on the consent, and wakes the
// callers who wait for it. It returns the read queued behind it, if any.
func (w *Watcher) runRead(ctx context.Context, c *Consent, read *sharedRead) *sharedRead {
	record, _, err := recordstatus.Read(ctx, w.agent.HTTP, c.Record)
	var recordTerms *vocab.Terms
	if err == nil {
		recordTerms, err = c.origin().Evaluate(record)
	}
	w.readCount.Add(1)
	now := w.agent.Now()

	denial, denied := errors.AsType[*vocab.Denial](err)
	gone := errors.Is(err, recordstatus.ErrGone)
	switch {
	case denied && denial.Reason == vocab.ReasonWithdrawn:
		at := record.Withdrawn
		if at.IsZero() {
			at = now
		}
		w.End(c, Ending{Cause: recordstatus.Withdrawn, At: at.UTC()})
	case gone:
		c.forgetStatus()
		if w.countGoneAnswer(c, now) {
			w.End(c, Ending{Cause: recordstatus.RecordGone, At: now.UTC()})
		}
		err, denied = recordstatus.DenialFor(recordstatus.RecordGone), true
	case denied, errors.Is(err, recordstatus.ErrUnreadable):
		c.forgetStatus()
	}
	if err != nil && !denied && ctx.Err() == nil {
		w.failedReads.Add(1)
		w.agent.Log.Debug("reading a record failed", "consent", c.ID, "error", err)
	}

	w.mu.Lock()
	defer w.mu.Unlock()
	if err == nil && w.closed {
		err = ErrClosed // Close has forgotten the status, and it must stay forgotten
	}
	if err == nil {
		// The terms go first, so that whoever sees the new stamp sees them too.
		c.recordTerms.Store(recordTerms)
		c.activeAtMonotonic.Store(int64(w.sinceEpoch(read.began)))
		c.activeAtWall.Store(read.began.UnixNano())
	}
	if record != nil {
		c.recordSeen = true
	}
	if !gone {
		c.goneAnswers = 0
	}
	c.noteRead(w.sinceEpoch(read.began), err != nil)
	read.err = err
	close(read.done)
	if read.next == nil {
		delete(w.activeReads, c)
	} else {
		read.next.began = now
		w.activeReads[c] = read.next
	}
	return read.next
}

// countGoneAnswer counts an answer that the record is gone, and reports whether
// the consent should end: after minGoneAnswers in a row that span GoneAfter.
func (w *Watcher) countGoneAnswer(c *Consent, now time.Time) (shouldEnd bool) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if c.goneAnswers == 0 {
		c.goneSince = w.sinceEpoch(now)
	}
	c.goneAnswers = min(c.goneAnswers+1, minGoneAnswers)
	wait := w.GoneAfter
	if c.delegatedFrom != nil && !c.recordSeen {
		wait = max(wait, delegatedGoneAfter)
	}
	return c.goneAnswers == minGoneAnswers && w.sinceEpoch(now)-c.goneSince >= wait
}
