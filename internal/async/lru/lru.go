// Package lru has a bounded map that evicts its least recently used values.
package lru

import "sync"

// A Map holds values up to a total weight. It is safe for concurrent use.
//
// It approximates LRU with two generations. Put and Get place a value in the young
// one. When that reaches half the total weight, it becomes the old one, and the
// values still in the previous old one are evicted.
type Map[K comparable, V any] struct {
	generationWeight int

	mu         sync.Mutex
	young, old map[K]item[V]
	weight     int // of young
}

type item[V any] struct {
	value  V
	weight int
}

// New returns an empty Map.
func New[K comparable, V any](maxWeight int) *Map[K, V] {
	return &Map[K, V]{generationWeight: maxWeight / 2, young: map[K]item[V]{}}
}

// Get returns the value for key, which counts as a use.
func (m *Map[K, V]) Get(key K) (V, bool) {
	m.mu.Lock()
	defer m.mu.Unlock()
	it, ok := m.young[key]
	if !ok {
		if it, ok = m.old[key]; ok {
			m.put(key, it)
		}
	}
	return it.value, ok
}

// Put sets the value for key. A value of over half the total weight is not kept.
func (m *Map[K, V]) Put(key K, value V, weight int) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.put(key, item[V]{value, weight})
}

func (m *Map[K, V]) put(key K, it item[V]) {
	m.weight -= m.young[key].weight
	delete(m.young, key)
	delete(m.old, key)
	if it.weight > m.generationWeight {
		return
	}
	if m.weight+it.weight > m.generationWeight {
		m.old, m.young, m.weight = m.young, map[K]item[V]{}, 0
	}
	m.young[key] = it
	m.weight += it.weight
}
