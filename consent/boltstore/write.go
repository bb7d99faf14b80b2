package boltstore

import (
	"bytes"
	"context"
	"fmt"

	bolt "go.etcd.io/bbolt"

	"github.com/solid-dco/dco/consent"
)

const (
	maxBatch = 1000
	maxKey   = 1024
	maxValue = 1 << 30
)

type write struct {
	consent.Entry
	done chan error
}

// Put implements [consent.Store]. Concurrent calls share one commit.
func (s *Store) Put(ctx context.Context, e consent.Entry) error {
	if err := s.usable(ctx); err != nil {
		return err
	}
	// What bbolt would refuse is refused here, where it cannot fail a whole batch.
	if e.Key == "" || len(e.Key) > maxKey || len(e.Value) > maxValue {
		return fmt.Errorf("boltstore: a key must be 1 to %d bytes, and a value at most %d", maxKey, maxValue)
	}
	w := write{e, make(chan error, 1)}
	select {
	case s.writes <- w:
		return <-w.done
	case <-ctx.Done():
		return ctx.Err()
	case <-s.open.Done():
		return errClosed
	}
}

// commitWrites commits together the writes that arrived during the previous
// commit. Unlike with bbolt's own Batch, a lone write waits for no timer.
func (s *Store) commitWrites() {
	for {
		select {
		case first := <-s.writes:
			s.commit(s.gather(first))
		case <-s.open.Done():
			return
		}
	}
}

func (s *Store) gather(first write) []write {
	batch := []write{first}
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

func (s *Store) commit(batch []write) {
	conflicts := make([]bool, len(batch))
	var latest int64
	err := s.db.Update(func(tx *bolt.Tx) (err error) {
		revisions, entries := tx.Bucket([]byte(revisionsBucket)), tx.Bucket([]byte(entriesBucket))
		entries.FillPercent = 1 // nothing is ever added but at the end
		for i, w := range batch {
			if conflicts[i], err = put(revisions, entries, w.Entry); err != nil {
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
			w.done <- fmt.Errorf("boltstore: writing %s: %w", w.Key, err)
		case conflicts[i]:
			w.done <- consent.ErrConflict
		default:
			w.done <- nil
		}
	}
}

func put(revisions, entries *bolt.Bucket, e consent.Entry) (conflict bool, err error) {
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
