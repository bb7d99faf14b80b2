package fakepod

import (
	"maps"
	"sync"
	"time"
)

// expiring is a map whose entries lapse. It is safe for concurrent use, and its
// zero value is empty.
type expiring[V any] struct {
	mu      sync.Mutex
	entries map[string]lapsing[V]
	sweepAt int // the size at which lapsed entries are next removed
}

type lapsing[V any] struct {
	value V
	until time.Time
}

func (m *expiring[V]) get(key string, now time.Time) (V, bool) {
	m.mu.Lock()
	defer m.mu.Unlock()
	e, ok := m.entries[key]
	return e.value, ok && now.Before(e.until)
}

// add stores value, unless key has a live entry. It reports whether it did.
func (m *expiring[V]) add(key string, value V, now time.Time, life time.Duration) bool {
	m.mu.Lock()
	defer m.mu.Unlock()
	if e, ok := m.entries[key]; ok && now.Before(e.until) {
		return false
	}
	if m.entries == nil {
		m.entries = map[string]lapsing[V]{}
	}
	if len(m.entries) >= m.sweepAt {
		maps.DeleteFunc(m.entries, func(_ string, e lapsing[V]) bool { return !now.Before(e.until) })
		m.sweepAt = 2*len(m.entries) + 64
	}
	m.entries[key] = lapsing[V]{value, now.Add(life)}
	return true
}
