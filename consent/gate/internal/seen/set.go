package seen

import "time"

// A Set keeps each key until a given number of others have been added.
type Set struct {
	journal
	limit      int
	young, old map[Key]struct{} // as in the files
}

// OpenSet loads or creates the set at path. It holds the last limit keys at
// least, and twice as many at most.
func OpenSet(path string, limit int) (*Set, error) {
	s := &Set{limit: limit, young: map[Key]struct{}{}, old: map[Key]struct{}{}}
	err := s.open(path, func(key Key, _ int64, young bool) {
		if young {
			s.young[key] = struct{}{}
		} else {
			s.old[key] = struct{}{}
		}
	})
	if err != nil {
		return nil, err
	}
	return s, nil
}

// Has reports whether key is in the set.
func (s *Set) Has(key Key) bool {
	s.lock()
	defer s.unlock()
	return s.has(key)
}

func (s *Set) has(key Key) bool {
	_, young := s.young[key]
	_, old := s.old[key]
	return young || old
}

// Add puts key in the set. After an error, it is there in memory only.
func (s *Set) Add(key Key, now time.Time) error {
	s.lock()
	defer s.unlock()
	if s.has(key) {
		return nil
	}
	if len(s.young) >= s.limit {
		if err := s.rotate(); err != nil {
			s.young[key] = struct{}{}
			return err
		}
		s.old, s.young = s.young, map[Key]struct{}{}
	}
	s.young[key] = struct{}{}
	return s.append(key, now.Unix())
}
