package consent

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"
)

// A timetable's slot for each finished entry would cost memory that grows with the
// past. So those that are due at about the same time, and were written at about the same
// time, make one batch. A batch holds only a range of revisions, which is scanned when
// the last of its entries is due.

const (
	// A batch's entries fall due within a window of a hundredth of ForgetAfter, or of
	// longestWindow if that is shorter.
	longestWindow = time.Hour
	// entriesPerBlock is the most entries, of any kind, that a batch's range covers.
	entriesPerBlock = 4096
)

type batchKey struct {
	window int64 // its start, in Unix seconds; zero for the entries that are overdue
	block  int64
}

type batch struct {
	first, last int64 // revisions
	due         time.Time
}

type batches struct {
	scanned int64 // how many entries scheduleForgetting has seen, one at a time

	mu    sync.Mutex
	byKey map[batchKey]batch
}

// forgetTime returns when an entry is due to become a marker, or zero if it is not.
func (s *state) forgetTime(after time.Duration) (time.Time, error) {
	switch {
	case s.isMarker() && s.Task != noTask:
		// The first release set a task as the entry was being forgotten, and cannot run it.
		return time.Unix(0, 0), nil
	case s.Phase == phaseAsked || s.Phase == phaseGranted || s.Task != noTask || s.lineGoesOn() || s.Request == nil && s.Receipt == nil:
		return time.Time{}, nil
	case !s.Finished.IsZero():
		return s.Finished.Add(after), nil
	case s.Ending != nil:
		return s.Ending.At.Add(after), nil
	}
	request, err := s.receiptOrRequest()
	if err != nil {
		return time.Time{}, err
	}
	return request.Time.Add(after), nil
}

// scheduleForgetting adds an entry to a batch, if it has finished.
func (c *Client) scheduleForgetting(s *state) error {
	c.due.batches.scanned++
	due, err := s.forgetTime(c.cfg.ForgetAfter)
	if err != nil || due.IsZero() {
		return err
	}
	key := batchKey{block: c.due.batches.scanned / entriesPerBlock}
	if due.After(c.agent.Now()) {
		key.window = due.Truncate(min(c.cfg.ForgetAfter/100, longestWindow)).Unix()
	}
	c.addToBatch(key, batch{first: s.revision, last: s.revision, due: due})
	return nil
}

// addToBatch widens the batch with a key, so that it covers b.
func (c *Client) addToBatch(key batchKey, b batch) {
	all := &c.due.batches
	all.mu.Lock()
	defer all.mu.Unlock()
	if old, ok := all.byKey[key]; ok {
		b.first, b.last = min(b.first, old.first), max(b.last, old.last)
		if old.due.After(b.due) {
			b.due = old.due
		}
	}
	all.byKey[key] = b
	c.due.forgetting.Set(key, b.due)
}

var errEndOfBatch = errors.New("end of the batch")

// forgetBatch is the job of dueWork.forgetting. Every replica that has ForgetAfter runs
// it, and the first to reach an entry replaces it.
func (c *Client) forgetBatch(ctx context.Context, key batchKey) (next time.Time, err error) {
	all := &c.due.batches
	all.mu.Lock()
	b, ok := all.byKey[key]
	if !ok || b.due.After(c.agent.Now()) { // it has grown since the job was started
		all.mu.Unlock()
		return b.due, nil
	}
	delete(all.byKey, key)
	all.mu.Unlock()

	err = c.store.Scan(ctx, b.first-1, func(e Entry) error {
		if e.Revision > b.last {
			return errEndOfBatch
		}
		return c.forgetIfDue(ctx, e, b.due)
	})
	if err != nil && !errors.Is(err, errEndOfBatch) {
		c.addToBatch(key, b)
		return next, err
	}
	return next, nil
}

// forgetIfDue replaces an entry with its marker, if that is due by a time. An entry that
// has changed is left alone, since it is in a later batch if it is still to be forgotten.
func (c *Client) forgetIfDue(ctx context.Context, e Entry, by time.Time) error {
	s, err := decodeState(e)
	if err != nil {
		return nil // applyChanges has logged it
	}
	due, err := s.forgetTime(c.cfg.ForgetAfter)
	if err != nil || due.IsZero() || due.After(by) {
		return nil
	}
	if e.Value, err = s.marker().encode(); err == nil {
		err = c.store.Put(ctx, e)
	}
	if err != nil && !errors.Is(err, ErrConflict) {
		return fmt.Errorf("forgetting %s: %w", e.Key, err)
	}
	return nil
}
