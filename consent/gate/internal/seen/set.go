package seen

import "time"

// A Set keeps each key until a given number of others have been added.
type Set struct {
	journal
	limit        int
	current, old map[Key]struct{} // the keys in each of the journal's files
}

// OpenSet loads or creates the set at path. It holds the last limit keys at
// least, and twice as many at most.
func OpenSet(path string, limit int) (*Set, error) {
	s := &Set{limit: limit, current: map[Key]struct{}{}, old: map[Key]struct{}{}}
	err := s.open(path, func(key Key, _ int64, current bool) {
		if current {
			s.current[key] = struct{}{}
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
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.has(key)
}

func (s *Set) has(key Key) bool {
	_, current := s.current[key]
	_, old := s.old[key]
	return current || old
}

// Add puts key in the set. After an error, it is there in memory only.
func (s *Set) Add(key Key, now time.Time) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.has(key) {
		return nil
	}
	if len(s.current) >= s.limit {
		if err := s.rotate(); err != nil {
			s.current[key] = struct{}{}
			return err
		}
		s.old, s.current = s.current, map[Key]struct{}{}
	}
	s.current[key] = struct{}{}
	return s.append(key, now.Unix())
}
