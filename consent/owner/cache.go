package owner

import (
	"sync"
	"time"

	"github.com/solid-dco/dco/internal/solid/podhttp"
)

// A docCache keeps parsed copies of a container's documents. A copy is reused
// while the container's listing shows the same size and modification time, so
// loading a thousand consents takes two listings rather than two thousand reads.
type docCache[T any] struct {
	mu   sync.Mutex
	docs map[string]cachedDoc[T]
}

type cachedDoc[T any] struct {
	value T
	// listed is how the latest listing showed the document, and since is when a
	// listing first showed it so.
	listed podhttp.Child
	since  time.Time
	// verified is set once the document was read at least modifiedResolution
	// after since. Until then a second write could hide behind the same
	// modification time, which listings give in whole seconds.
	verified bool
	present  bool
}

// modifiedResolution is safely more than the precision of a listing's times.
const modifiedResolution = 2 * time.Second

// getIfUnchanged returns the copy of a document if a listing shows that it is still good.
func (s *docCache[T]) getIfUnchanged(id string, listed podhttp.Child, now time.Time) (T, bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	c := s.docs[id]
	if c.since.IsZero() || c.listed.Size != listed.Size || !c.listed.Modified.Equal(listed.Modified) {
		c.listed, c.since, c.verified = listed, now, false
		s.store(id, c)
	}
	return c.value, c.verified && !listed.Modified.IsZero()
}

// getAnyAge returns the copy of a document, however old.
func (s *docCache[T]) getAnyAge(id string) (T, bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	c := s.docs[id]
	return c.value, c.present
}

// put keeps what a read that began at the given time returned.
func (s *docCache[T]) put(id string, value T, began time.Time) {
	s.mu.Lock()
	defer s.mu.Unlock()
	c := s.docs[id]
	c.value, c.present = value, true
	c.verified = !c.since.IsZero() && began.Sub(c.since) >= modifiedResolution
	s.store(id, c)
}

// replace keeps what has just been written. No listing has shown it yet.
func (s *docCache[T]) replace(id string, value T) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.store(id, cachedDoc[T]{value: value, present: true})
}

// forget drops a copy, as after a write.
func (s *docCache[T]) forget(id string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.docs, id)
}

func (s *docCache[T]) store(id string, c cachedDoc[T]) {
	if s.docs == nil {
		s.docs = map[string]cachedDoc[T]{}
	}
	s.docs[id] = c
}
