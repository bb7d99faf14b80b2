package owner

import (
	"sync"
	"time"

	"github.com/solid-dco/dco/internal/solid/podhttp"
)

// A shelf keeps parsed copies of a container's documents, so that going through
// a thousand consents takes two listings rather than two thousand reads.
type shelf[T any] struct {
	mu     sync.Mutex
	copies map[string]shelved[T]
}

type shelved[T any] struct {
	value T
	// listed is how the latest listing showed the document, and since is when a
	// listing first showed it so.
	listed podhttp.Child
	since  time.Time
	// trusted is set once the document was read so long after since that no
	// later write can share its modification time, which has whole seconds.
	trusted bool
	present bool
}

const stampResolution = 2 * time.Second

// current returns the copy of a document if a listing shows that it is still good.
func (s *shelf[T]) current(id string, listed podhttp.Child, now time.Time) (T, bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	c := s.copies[id]
	if c.since.IsZero() || c.listed.Size != listed.Size || !c.listed.Modified.Equal(listed.Modified) {
		c.listed, c.since, c.trusted = listed, now, false
		s.store(id, c)
	}
	return c.value, c.trusted && !listed.Modified.IsZero()
}

// latest returns the copy of a document, however old.
func (s *shelf[T]) latest(id string) (T, bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	c := s.copies[id]
	return c.value, c.present
}

// put keeps what a read that began at the given time returned.
func (s *shelf[T]) put(id string, value T, began time.Time) {
	s.mu.Lock()
	defer s.mu.Unlock()
	c := s.copies[id]
	c.value, c.present = value, true
	c.trusted = !c.since.IsZero() && began.Sub(c.since) >= stampResolution
	s.store(id, c)
}

// forget drops a copy, as after a write.
func (s *shelf[T]) forget(id string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.copies, id)
}

func (s *shelf[T]) store(id string, c shelved[T]) {
	if s.copies == nil {
		s.copies = map[string]shelved[T]{}
	}
	s.copies[id] = c
}
