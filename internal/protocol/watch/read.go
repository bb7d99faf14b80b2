package watch

import (
	"context"
	"errors"
	"time"

	"github.com/solid-dco/dco/internal/protocol/recordstatus"
	"github.com/solid-dco/dco/vocab"
)

// goneReads is how many answers in a row must say that a record is gone.
const goneReads = 3

// ErrClosed is the result of a read after Close.
var ErrClosed = errors.New("closed")

// A flight is one read of a record, shared by everyone who waits for it. A
// consent's reads run one after another, so replies cannot overtake each other.
type flight struct {
	began time.Time
	next  *flight // for callers who need a read that begins after this one
	done  chan struct{}
	err   error
}

// Read waits for a read of the consent's record. With anew, the read begins
// after the call; otherwise a recent one that is under way will do. The result
// is nil if the record is active, a *vocab.Denial if it allows nothing, and any
// other error if the status is unknown. Cancelling ctx does not stop the read.
func (w *Watcher) Read(ctx context.Context, c *Consent, anew bool) error {
	f := w.join(c, anew)
	if f == nil {
		return ErrClosed
	}
	select {
	case <-f.done:
		return f.err
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}

func (w *Watcher) join(c *Consent, anew bool) *flight {
	now := w.agent.Now()
	w.mu.Lock()
	defer w.mu.Unlock()
	f := w.flights[c]
	switch {
	case w.closed:
		return nil
	case f == nil:
		f = &flight{began: now, done: make(chan struct{})}
		w.flights[c] = f
		w.wg.Go(func() {
			for next := f; next != nil; {
				next = w.fly(c, next)
			}
		})
		return f
	case !anew && now.Sub(f.began) <= w.MaxStale:
		return f
	case f.next == nil:
		f.next = &flight{done: make(chan struct{})}
	}
	return f.next
}

// fly does one read, and returns the one to do next, if any.
func (w *Watcher) fly(c *Consent, f *flight) *flight {
	record, _, err := recordstatus.Read(w.ctx, w.agent.HTTP, c.Record)
	var limit *vocab.Terms
	if err == nil {
		limit, err = c.origin().Evaluate(record)
	}
	w.reads.Add(1)
	now := w.agent.Now()

	var denial *vocab.Denial
	gone := errors.Is(err, recordstatus.ErrGone)
	switch {
	case errors.As(err, &denial) && denial.Reason == vocab.ReasonWithdrawn:
		at := record.Withdrawn
		if at.IsZero() {
			at = now
		}
		w.End(c, Ending{Cause: recordstatus.Withdrawn, At: at.UTC()})
	case gone:
		c.distrust()
		if w.staysGone(c, now) {
			w.End(c, Ending{Cause: recordstatus.RecordGone, At: now.UTC()})
		}
		err = recordstatus.DenialFor(recordstatus.RecordGone)
	case denial != nil, errors.Is(err, recordstatus.ErrUnreadable):
		c.distrust()
	}
	if err != nil && !errors.As(err, &denial) && w.ctx.Err() == nil {
		w.failures.Add(1)
		w.agent.Log.Debug("reading a record failed", "consent", c.ID, "error", err)
	}

	w.mu.Lock()
	defer w.mu.Unlock()
	if err == nil && w.closed {
		err = ErrClosed
	}
	if err == nil {
		c.limit.Store(limit)
		c.mono.Store(int64(w.since(f.began)))
		c.wall.Store(f.began.UnixNano())
	}
	if c.seen = c.seen || record != nil; !gone {
		c.gone = 0
	}
	c.tried(w.since(f.began), err != nil)
	f.err = err
	close(f.done)
	if f.next == nil {
		delete(w.flights, c)
	} else {
		f.next.began = now
		w.flights[c] = f.next
	}
	return f.next
}

// staysGone counts an answer that the record is gone, and reports whether that
// has gone on long enough to end the consent. A delegated consent's record is
// closed until the subject's side admits the recipient, which can take days.
func (w *Watcher) staysGone(c *Consent, now time.Time) bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	if c.gone == 0 {
		c.goneSince = w.since(now)
	}
	c.gone = min(c.gone+1, goneReads)
	wait := w.GoneAfter
	if c.delegated != nil && !c.seen {
		wait = max(wait, admissionWait)
	}
	return c.gone == goneReads && w.since(now)-c.goneSince >= wait
}

const admissionWait = 7 * 24 * time.Hour
