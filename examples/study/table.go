package main

import (
	"maps"
	"slices"
	"sync"
	"time"
)

// A reading is a copy of one document.
type reading struct {
	subject   string // a WebID
	source    string // the document's URL
	results   string // the URL of the folder that its total goes to
	consentID string
	readAt    time.Time
	steps     int
}

// A table stands in for a database. It is safe for concurrent use.
type table struct {
	now func() time.Time

	mu       sync.Mutex
	bySource map[string]reading
	closed   map[string]bool // by consentID
}

func newTable(now func() time.Time) *table {
	return &table{now: now, bySource: map[string]reading{}, closed: map[string]bool{}}
}

// save replaces the earlier copy of the same document, unless r's tag is closed.
func (t *table) save(r reading) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if !t.closed[r.consentID] {
		t.bySource[r.source] = r
	}
}

// close refuses further readings with a tag, so that one which was read just before an
// erasure cannot be saved just after it.
func (t *table) close(tag string) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.closed[tag] = true
}

func (t *table) erase(matches func(reading) bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	maps.DeleteFunc(t.bySource, func(_ string, r reading) bool { return matches(r) })
}

func (t *table) all() []reading {
	t.mu.Lock()
	defer t.mu.Unlock()
	return slices.Collect(maps.Values(t.bySource))
}
