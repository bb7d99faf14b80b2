package owner

import (
	"context"
	"fmt"
	"net/http"
	"reflect"
	"slices"

	"github.com/solid-dco/dco/internal/solid/podhttp"
)

// readLedger reads a ledger, and applies the changes that the Pod had no room for.
func (o *Owner) readLedger(ctx context.Context, id string) (*ledgerCopy, error) {
	if !validID.MatchString(id) {
		return nil, ErrNotFound
	}
	began := o.agent.Now()
	doc, err := o.agent.HTTP.Fetch(ctx, o.ledgerURL(id), podhttp.Read{Accept: podhttp.AcceptJSON, Limit: maxLedger})
	if podhttp.Status(err) == http.StatusNotFound {
		return nil, ErrNotFound
	} else if err != nil {
		return nil, err
	}
	l, err := parseLedger(id, doc.Body)
	if err != nil {
		return nil, fmt.Errorf("the ledger %s is unreadable: %w", doc.URL, err)
	}
	l.etag = doc.ETag
	o.mu.Lock()
	change, unsaved := o.unsaved[id]
	o.mu.Unlock()
	if unsaved {
		change.applyTo(&l.ledger)
		l.unsaved = true
	}
	o.ledgers.put(id, l, began)
	return l, nil
}

// createLedger answers a request, and returns the ledger that is then on the
// Pod. That may hold an answer that was given first.
func (o *Owner) createLedger(ctx context.Context, id string, l ledger) (*ledgerCopy, error) {
	l.Version = ledgerVersion
	data, err := l.encode(id)
	if err == nil {
		write, done := podhttp.LetFinish(ctx)
		err = o.agent.Create(write, o.ledgerURL(id), "application/json", data)
		done()
	}
	if err != nil {
		return nil, err
	}
	return o.readLedger(ctx, id)
}

// updateLedger applies change to a ledger and writes it conditionally. If another
// writer came first, it reads the ledger again and applies change to that.
func (o *Owner) updateLedger(ctx context.Context, l *ledgerCopy, change func(*ledgerCopy) error) (*ledgerCopy, error) {
	var err error
	for attempt := range maxAttempts {
		if attempt > 0 || l.etag == "" {
			if l, err = o.readLedger(ctx, l.id); err != nil {
				return nil, err
			}
		}
		next := *l
		next.etag, next.Recipients, next.receipts = "", slices.Clone(l.Recipients), slices.Clone(l.receipts)
		if err := change(&next); err != nil {
			return nil, err
		}
		var data []byte
		if data, err = next.encode(l.id); err != nil {
			return nil, err
		}
		write, done := podhttp.LetFinish(ctx)
		err = o.agent.HTTP.Put(write, o.ledgerURL(l.id), "application/json", data, podhttp.Precondition{IfMatch: l.etag})
		done()
		if err == nil {
			o.mu.Lock()
			delete(o.unsaved, l.id)
			o.mu.Unlock()
			next.size, next.unsaved = int64(len(data)), false
			o.ledgers.replace(l.id, &next)
			return &next, nil
		}
		if podhttp.Status(err) != http.StatusPreconditionFailed {
			return nil, err
		}
	}
	return nil, fmt.Errorf("%d conditional writes failed in a row; does a proxy change ETags? %w", maxAttempts, err)
}

// saveChanges writes the changes from p's ledger to done, if there are any. If
// that fails for a consent that has ended, the changes are kept in memory, so that
// a full Pod does not have recipients notified over and over.
func (o *Owner) saveChanges(ctx context.Context, p plan, done ledger) (plan, error) {
	if !p.unsaved && reflect.DeepEqual(done, p.ledger) {
		return p, nil
	}
	change := ledgerChange{before: p.ledger, after: done}
	l, err := o.updateLedger(ctx, p.ledgerCopy, func(l *ledgerCopy) error {
		change.applyTo(&l.ledger)
		return nil
	})
	if err == nil {
		p.ledgerCopy = l
		return p, nil
	}
	kept := *p.ledgerCopy
	kept.Recipients = slices.Clone(kept.Recipients)
	for i := range kept.Recipients { // what was found is true, saved or not
		kept.Recipients[i].Remaining = done.Recipients[i].Remaining
	}
	if done.Cause != "" {
		o.mu.Lock()
		if earlier, ok := o.unsaved[p.id]; ok && len(earlier.before.Recipients) == len(done.Recipients) {
			change.before = earlier.before
		}
		o.unsaved[p.id] = change
		o.mu.Unlock()
		kept.ledger, kept.etag, kept.unsaved = done, "", true
		o.ledgers.replace(p.id, &kept)
	}
	p.ledgerCopy = &kept
	return p, err
}

// A ledgerChange is the difference between two states of a ledger.
type ledgerChange struct{ before, after ledger }

// applyTo makes the change in l, and keeps what another writer has changed there meanwhile.
func (c ledgerChange) applyTo(l *ledger) {
	before, after := c.before, c.after
	if l.Cause == "" {
		l.Cause, l.Ended = after.Cause, after.Ended
	}
	if after.Answered.Attempts > l.Answered.Attempts {
		l.Answered = after.Answered
	}
	setIfChanged(&l.Recorded, before.Recorded, after.Recorded)
	setIfChanged(&l.Reserved, before.Reserved, after.Reserved)
	setIfChanged(&l.Unmarked, before.Unmarked, after.Unmarked)
	setIfChanged(&l.Readers, before.Readers, after.Readers)
	setIfChanged(&l.Missing, before.Missing, after.Missing)
	setIfChanged(&l.Sweep, before.Sweep, after.Sweep)
	for i := range min(len(before.Recipients), len(l.Recipients)) {
		r, was, now := &l.Recipients[i], before.Recipients[i], after.Recipients[i]
		setIfChanged(&r.Access, was.Access, now.Access)
		if !slices.Equal(was.Remaining, now.Remaining) {
			r.Remaining = now.Remaining
		}
		if r.Uninspected == was.Uninspected { // the first inspection is the true one
			setIfChanged(&r.Prior, was.Prior, now.Prior)
			r.Uninspected = now.Uninspected
		}
		if now.Notice.Attempts > r.Notice.Attempts {
			r.Notice = now.Notice
		}
	}
}

func setIfChanged[T comparable](field *T, before, after T) {
	if before != after {
		*field = after
	}
}
