package seen

import (
	"errors"
	"os"
	"time"
)

var (
	// ErrFull means that a key cannot be added without forgetting another too soon.
	ErrFull = errors.New("seen: the set is full")
	// ErrForgotten means that keys with this expiry time have already been dropped, so
	// the set cannot tell whether this one is new.
	ErrForgotten = errors.New("seen: keys of that time are forgotten: was the clock set back?")
)

// An Expiring set keeps each key until that key's expiry time. It allocates all of
// its memory at the start: 16 bytes for each key that it has room for.
type Expiring struct {
	journal
	table *table // nil once closed

	// The rest are in Unix seconds.
	currentFirstExpiry                   int64 // the expiry of the current file's first key
	currentLatestExpiry, oldLatestExpiry int64 // the latest expiry in each file
}

// OpenExpiring loads or creates the set at path, with room for about capacity keys.
func OpenExpiring(path string, capacity int, now time.Time) (*Expiring, error) {
	s := &Expiring{table: newTable(capacity)}
	var dropped int64 // the latest expiry of a key that is not loaded
	err := s.open(path, func(key Key, until int64, current bool) {
		if current {
			s.trackExpiry(until)
		} else {
			s.oldLatestExpiry = max(s.oldLatestExpiry, until)
		}
		if until < now.Unix() {
			dropped = max(dropped, until)
		} else if _, err := s.table.add(key, until, now.Unix()); err != nil {
			dropped = max(dropped, until)
		}
	})
	if err != nil {
		return nil, err
	}
	s.table.latestForgotten = max(s.table.latestForgotten, dropped)
	return s, nil
}

// trackExpiry notes the expiry of a key in the current file. Call it before the
// key is counted in s.size.
func (s *Expiring) trackExpiry(until int64) {
	if s.size == 0 {
		s.currentFirstExpiry = until
	}
	s.currentLatestExpiry = max(s.currentLatestExpiry, until)
}

// Add keeps key until the given time, and reports whether it is new. After an
// error from the file, the key is in memory only.
//
// If the clock is set back, a key that has expired and been dropped gives
// ErrForgotten rather than counting as new. That protection is lost if the set is
// also reopened after the key's file was dropped.
func (s *Expiring) Add(key Key, until, now time.Time) (bool, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.table == nil {
		return false, os.ErrClosed
	}
	if isNew, err := s.table.add(key, until.Unix(), now.Unix()); !isNew {
		return false, err
	}
	// Rotating drops the old file, so it waits until every key there has expired.
	if s.size > 0 && now.Unix() > max(s.currentFirstExpiry, s.oldLatestExpiry) {
		if err := s.rotate(); err != nil {
			return false, err
		}
		s.oldLatestExpiry, s.currentLatestExpiry = s.currentLatestExpiry, 0
	}
	s.trackExpiry(until.Unix())
	err := s.append(key, until.Unix())
	return err == nil, err
}

// Close syncs and closes the file, and gives the memory back.
func (s *Expiring) Close() error {
	s.mu.Lock()
	s.table = nil
	s.mu.Unlock()
	return s.journal.Close()
}
