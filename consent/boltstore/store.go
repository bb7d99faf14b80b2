package boltstore

import (
	"context"
	"errors"
	"fmt"
	"time"

	bolt "go.etcd.io/bbolt"

	"github.com/solid-dco/dco/consent"
	"github.com/solid-dco/dco/consent/internal/local"
	"github.com/solid-dco/dco/internal/async"
)

// pageSize is how many entries Scan reads in one transaction.
const pageSize = 256

var errClosed = errors.New("boltstore: the store is closed")

// A Store is an open file. It is safe for concurrent use.
type Store struct {
	db         *bolt.DB
	feed       local.Feed
	replicas   local.Replicas
	writes     chan pendingWrite // from Put to runWriter
	background *async.Group      // runs runWriter; its context ends at Close
}

var _ consent.Store = (*Store)(nil)

// Open opens the file at path, or creates it, readable by its owner alone. The
// directory must exist. Open fails if another Store, in any process, has the
// file, and leaves a file that it cannot read as it is.
func Open(path string) (*Store, error) {
	db, revision, err := openFile(path)
	if err != nil {
		return nil, fmt.Errorf("boltstore: opening %s: %w", path, err)
	}
	s := &Store{db: db, writes: make(chan pendingWrite), background: async.NewGroup()}
	s.feed.Publish(revision)
	s.background.Go(s.runWriter)
	return s, nil
}

// Close releases the file. Close the store's client first. Closing twice is safe.
func (s *Store) Close() error {
	s.background.Close()
	if err := s.db.Close(); err != nil {
		return fmt.Errorf("boltstore: %w", err)
	}
	return nil
}

// checkOpen returns an error if the store is closed or ctx has ended.
func (s *Store) checkOpen(ctx context.Context) error {
	if s.background.Context().Err() != nil {
		return errClosed
	}
	return ctx.Err()
}

// view runs f in a read-only transaction.
func (s *Store) view(ctx context.Context, f func(*bolt.Tx) error) error {
	if err := s.checkOpen(ctx); err != nil {
		return err
	}
	if err := s.db.View(f); err != nil {
		return fmt.Errorf("boltstore: reading: %w", err)
	}
	return nil
}

// Get implements [consent.Store].
func (s *Store) Get(ctx context.Context, key string) (consent.Entry, error) {
	e := consent.Entry{Key: key}
	err := s.view(ctx, func(tx *bolt.Tx) (err error) {
		if revision := tx.Bucket([]byte(revisionsBucket)).Get([]byte(key)); revision != nil {
			e, err = decodeEntry(revision, tx.Bucket([]byte(entriesBucket)).Get(revision))
		}
		return err
	})
	return e, err
}

// Scan implements [consent.Store]. It holds no transaction while f runs.
func (s *Store) Scan(ctx context.Context, after int64, f func(consent.Entry) error) error {
	for {
		page, err := s.readPage(ctx, after)
		if err != nil {
			return err
		}
		for _, e := range page {
			if err := ctx.Err(); err != nil {
				return err
			}
			if err := f(e); err != nil {
				return err
			}
			after = e.Revision
		}
		if len(page) < pageSize {
			return nil
		}
	}
}

// readPage returns the first pageSize entries whose revisions are above after.
func (s *Store) readPage(ctx context.Context, after int64) (page []consent.Entry, err error) {
	err = s.view(ctx, func(tx *bolt.Tx) error {
		c := tx.Bucket([]byte(entriesBucket)).Cursor()
		for revision, data := c.Seek(encodeRevision(max(after, 0) + 1)); revision != nil && len(page) < pageSize; revision, data = c.Next() {
			e, err := decodeEntry(revision, data)
			if err != nil {
				return err
			}
			page = append(page, e)
		}
		return nil
	})
	return page, err
}

// Wait implements [consent.Store].
func (s *Store) Wait(ctx context.Context, after int64) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(s.background.Context(), cancel)()
	err := s.feed.Wait(ctx, after)
	if s.background.Context().Err() != nil {
		return errClosed
	}
	return err
}

// Heartbeat implements [consent.Store]. Replicas are kept in memory, so a
// restarted process takes over its earlier work without waiting for a lease to end.
func (s *Store) Heartbeat(ctx context.Context, replica string, ttl time.Duration) ([]string, error) {
	if err := s.checkOpen(ctx); err != nil {
		return nil, err
	}
	return s.replicas.Heartbeat(replica, ttl), nil
}
