package boltstore

import (
	"bytes"
	"context"
	"fmt"

	bolt "go.etcd.io/bbolt"

	"github.com/solid-dco/dco/consent"
)

const (
	maxBatch      = 1000 // writes in one commit
	maxKeyBytes   = 1024
	maxValueBytes = 1 << 30
)

// A pendingWrite is a call of Put that is waiting for runWriter to commit it.
type pendingWrite struct {
	consent.Entry
	result chan error
}

// Put implements [consent.Store]. Concurrent calls share one commit.
func (s *Store) Put(ctx context.Context, e consent.Entry) error {
	if err := s.checkOpen(ctx); err != nil {
		return err
	}
	// Check the sizes here, because an error from bbolt would fail the whole batch.
	if e.Key == "" || len(e.Key) > maxKeyBytes || len(e.Value) > maxValueBytes {
		return fmt.Errorf("boltstore: a key must be 1 to %d bytes, and a value at most %d", maxKeyBytes, maxValueBytes)
	}
	w := pendingWrite{e, make(chan error, 1)}
	select {
	case s.writes <- w:
		return <-w.result
	case <-ctx.Done():
		return ctx.Err()
	case <-s.background.Context().Done():
		return errClosed
	}
}

// runWriter commits writes until ctx ends. Those that arrive during one commit share
// the next. bbolt's own DB.Batch is not used, because it makes a lone write wait for
// a timer.
func (s *Store) runWriter(ctx context.Context) {
	for {
		select {
		case first := <-s.writes:
			s.commitBatch(s.collectBatch(first))
		case <-ctx.Done():
			return
		}
	}
}

// collectBatch returns first and the writes that are already waiting, up to
// maxBatch.
func (s *Store) collectBatch(first pendingWrite) []pendingWrite {
	batch := []pendingWrite{first}
	for len(batch) < maxBatch {
		select {
		case w := <-s.writes:
			batch = append(batch, w)
		default:
			return batch
		}
	}
	return batch
}

// commitBatch stores the writes in one transaction, and sends each its result. A
// revision conflict fails only that write, and any other error fails them all.
func (s *Store) commitBatch(batch []pendingWrite) {
	conflicts := make([]bool, len(batch))
	var latest int64
	err := s.db.Update(func(tx *bolt.Tx) (err error) {
		revisions, entries := tx.Bucket([]byte(revisionsBucket)), tx.Bucket([]byte(entriesBucket))
		entries.FillPercent = 1 // new revisions always sort last, so pages need no spare room
		for i, w := range batch {
			if conflicts[i], err = putEntry(revisions, entries, w.Entry); err != nil {
				return err
			}
		}
		latest = int64(entries.Sequence())
		return nil
	})
	if err == nil {
		s.feed.Publish(latest)
	}
	for i, w := range batch {
		switch {
		case err != nil:
			w.result <- fmt.Errorf("boltstore: writing %s: %w", w.Key, err)
		case conflicts[i]:
			w.result <- consent.ErrConflict
		default:
			w.result <- nil
		}
	}
}

// putEntry stores e under the next revision, and deletes its previous one. If the
// stored revision is not e.Revision, it changes nothing and reports a conflict.
func putEntry(revisions, entries *bolt.Bucket, e consent.Entry) (conflict bool, err error) {
	var expected []byte
	if e.Revision != 0 {
		expected = encodeRevision(e.Revision)
	}
	if !bytes.Equal(revisions.Get([]byte(e.Key)), expected) {
		return true, nil
	}
	if expected != nil {
		if err := entries.Delete(expected); err != nil {
			return false, err
		}
	}
	next, err := entries.NextSequence()
	if err != nil {
		return false, err
	}
	revision := encodeRevision(int64(next))
	if err := entries.Put(revision, encodeEntry(e)); err != nil {
		return false, err
	}
	return false, revisions.Put([]byte(e.Key), revision)
}
