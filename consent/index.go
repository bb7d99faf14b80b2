package consent

import (
	"hash/maphash"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/solid-dco/dco/internal/encoding/podurl"
	"github.com/solid-dco/dco/internal/protocol/watch"
)

// An index finds the consents filed under a URL. Readers take no lock and write
// no shared memory, so checks scale across cores. The zero value is empty.
//
// At scale a check's time goes on cache misses. So the part that is read at
// random is small enough to stay in cache: four bytes that point to an entry.
type index struct {
	table atomic.Pointer[table]

	mu   sync.Mutex
	size int // of the entries in use
}

type table struct {
	seed maphash.Seed
	// A slot is zero, or an entry's position plus one, beneath the bits of the
	// key's hash that the mask leaves free. There are two for each entry.
	slots   []atomic.Uint32
	mask    uint32
	entries []entry
}

// An entry's key never changes once a slot points to it.
type entry struct {
	key     string
	consent atomic.Pointer[watch.Consent]
}

// A cursor goes through the slots in which a key can be.
type cursor struct {
	*table
	at, tag uint32
}

func (x *index) find(key string) cursor { return x.table.Load().find(key) }

func (t *table) find(key string) cursor {
	if t == nil {
		return cursor{}
	}
	hash := maphash.String(t.seed, key)
	return cursor{t, uint32(hash), uint32(hash>>32) &^ t.mask}
}

// entry returns the key's next entry, or nil with the cursor on a free slot.
func (c *cursor) entry(key string) *entry {
	for c.table != nil {
		slot := c.slots[c.at&c.mask].Load()
		if slot == 0 {
			break
		}
		if c.at++; slot&^c.mask == c.tag {
			if e := &c.entries[slot&c.mask-1]; e.key == key {
				return e
			}
		}
	}
	return nil
}

// next returns the key's next consent, or nil.
func (c *cursor) next(key string) *watch.Consent {
	if e := c.entry(key); e != nil {
		return e.consent.Load()
	}
	return nil
}

func (x *index) has(key string, want *watch.Consent) bool {
	for c := x.find(key); ; {
		if held := c.next(key); held == nil || held == want {
			return held != nil
		}
	}
}

// add files a consent under a key, and returns the index's size. A consent that
// has ended stays, to explain denials, until another of that key takes its entry.
func (x *index) add(key string, held *watch.Consent) int {
	x.mu.Lock()
	defer x.mu.Unlock()
	t := x.table.Load()
	c := t.find(key)
	for e := c.entry(key); e != nil && held.Ending() == nil; e = c.entry(key) {
		if e.consent.Load().Ending() != nil {
			e.consent.Store(held)
			return x.size
		}
	}
	if t == nil || x.size == len(t.entries) {
		t = grow(t)
		x.table.Store(t)
	}
	t.put(x.size, key, held)
	x.size++
	return x.size
}

func (t *table) put(position int, key string, held *watch.Consent) {
	t.entries[position].key = key
	t.entries[position].consent.Store(held)
	c := t.find(key)
	for t.slots[c.at&t.mask].Load() != 0 {
		c.at++
	}
	t.slots[c.at&t.mask].Store(c.tag | uint32(position+1))
}

func (x *index) clear() {
	x.mu.Lock()
	defer x.mu.Unlock()
	x.table.Store(nil)
	x.size = 0
}

// grow returns a table with room for as many entries again as a full one has.
func grow(full *table) *table {
	var old []entry
	if full != nil {
		old = full.entries
	}
	n := max(8, 2*len(old))
	t := &table{seed: maphash.MakeSeed(), slots: make([]atomic.Uint32, 2*n), mask: uint32(2*n - 1), entries: make([]entry, n)}
	for i := range old {
		t.put(i, old[i].key, old[i].consent.Load())
	}
	return t
}

// An arena packs the URLs that checks compare into few pages of memory.
type arena struct{ chunk strings.Builder }

func (a *arena) keep(s string) string {
	if a.chunk.Cap()-a.chunk.Len() < len(s) {
		a.chunk.Reset()
		a.chunk.Grow(max(len(s), 16<<10))
	}
	a.chunk.WriteString(s)
	return a.chunk.String()[a.chunk.Len()-len(s):]
}

// patternRoots returns the containers under which patterns are filed.
func patternRoots(patterns []string) []string {
	var roots []string
	for _, text := range patterns {
		if p, err := podurl.ParsePattern(text); err == nil {
			roots = append(roots, p.Root())
		}
	}
	return roots
}
