package fakepod

import (
	"maps"
	"sync"
	"time"
)

// expiringMap is a map whose entries expire. It is safe for concurrent use, and its
// zero value is empty.
type expiringMap[V any] struct {
	mu            sync.Mutex
	entries       map[string]expiringEntry[V]
	cleanupAtSize int // the size at which expired entries are next removed
}

type expiringEntry[V any] struct {
	value   V
	expires time.Time
}

func (m *expiringMap[V]) get(key string, now time.Time) (V, bool) {
	m.mu.Lock()
	defer m.mu.Unlock()
	e, ok := m.entries[key]
	return e.value, ok && now.Before(e.expires)
}

// add stores value, unless key has an unexpired entry. It reports whether it did.
func (m *expiringMap[V]) add(key string, value V, now time.Time, lifetime time.Duration) bool {
	m.mu.Lock()
	defer m.mu.Unlock()
	if e, ok := m.entries[key]; ok && now.Before(e.expires) {
		return false
	}
	if m.entries == nil {
		m.entries = map[string]expiringEntry[V]{}
	}
	if len(m.entries) >= m.cleanupAtSize {
		maps.DeleteFunc(m.entries, func(_ string, e expiringEntry[V]) bool { return !now.Before(e.expires) })
		m.cleanupAtSize = 2*len(m.entries) + 64
	}
	m.entries[key] = expiringEntry[V]{value, now.Add(lifetime)}
	return true
}
