package seen

import (
	"errors"
	"os"
	"time"
)

var (
	// ErrFull means that a key cannot be added without forgetting another too soon.
	ErrFull = errors.New("seen: the set is full")
	// ErrForgotten means that keys of such a time were dropped, so one cannot be told to be new.
	ErrForgotten = errors.New("seen: keys of that time are forgotten: was the clock set back?")
)

// An Expiring set keeps each key until a time of its own. It takes all of its
// memory at the start: 16 bytes for each key that it has room for.
type Expiring struct {
	journal
	table *table // nil once closed

	// The rest are in Unix seconds.
	youngFirst         int64 // the time of the young file's first key
	youngLast, oldLast int64 // the latest time in each file
}

// OpenExpiring loads or creates the set at path, with room for about capacity keys.
func OpenExpiring(path string, capacity int, now time.Time) (*Expiring, error) {
	s := &Expiring{table: newTable(capacity)}
	var dropped int64
	err := s.open(path, func(key Key, until int64, young bool) {
		if young {
			s.noteYoung(until)
		} else {
			s.oldLast = max(s.oldLast, until)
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
	s.table.forgotten = max(s.table.forgotten, dropped)
	return s, nil
}

// noteYoung comes before the key counts in the file's size.
func (s *Expiring) noteYoung(until int64) {
	if s.size == 0 {
		s.youngFirst = until
	}
	s.youngLast = max(s.youngLast, until)
}

// Add keeps key until the given time, and reports whether it is new. After an
// error from the file, the key is in memory only. Setting the clock back makes
// no key new again for the same time, unless the set is also opened again after
// the key's file was dropped.
func (s *Expiring) Add(key Key, until, now time.Time) (bool, error) {
	s.lock()
	defer s.unlock()
	if s.table == nil {
		return false, os.ErrClosed
	}
	if fresh, err := s.table.add(key, until.Unix(), now.Unix()); !fresh {
		return false, err
	}
	if s.size > 0 && now.Unix() > max(s.youngFirst, s.oldLast) {
		if err := s.rotate(); err != nil {
			return false, err
		}
		s.oldLast, s.youngLast = s.youngLast, 0
	}
	s.noteYoung(until.Unix())
	err := s.append(key, until.Unix())
	return err == nil, err
}

// Close syncs and closes the file, and gives the memory back.
func (s *Expiring) Close() error {
	s.lock()
	s.table = nil
	s.unlock()
	return s.journal.Close()
}
