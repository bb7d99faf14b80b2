package consent

import (
	"hash/maphash"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/solid-dco/dco/internal/encoding/podurl"
	"github.com/solid-dco/dco/internal/protocol/watch"
)

// An index maps a URL to any number of consents. Readers take no lock and write no
// shared memory, so checks scale across cores. The zero value is empty.
//
// It is a hash table with open addressing and linear probing:
//
//  1. Entries are appended to an array, and removed only by copying the table.
//  2. A separate array of four-byte slots, addressed by hash, points to them. With
//     many consents a check's time goes on CPU cache misses, and the slots are
//     small enough to stay in cache.
//  3. A writer fills an entry before it stores the slot, so a reader never sees
//     half an entry.
//  4. A full table is copied into one of twice the size, which then replaces it.
type index struct {
	table atomic.Pointer[hashTable]

	mu   sync.Mutex // held by writers
	size int        // the number of entries in use
}

type hashTable struct {
	seed maphash.Seed
	// A free slot is zero. In any other, the bits within mask are the entry's index
	// plus one, and the bits above are a tag from the key's hash, which rules out
	// most other keys without reading the entry. There are two slots for each entry.
	slots   []atomic.Uint32
	mask    uint32 // len(slots) - 1
	entries []indexEntry
}

// An indexEntry pairs a key with one consent. The key never changes once a slot
// points to the entry.
type indexEntry struct {
	key     string
	consent atomic.Pointer[watch.Consent]
}

// A cursor probes the slots for one key, from where the key hashes to the first
// free slot.
type cursor struct {
	*hashTable
	position, tag uint32
}

func (x *index) find(key string) cursor { return x.table.Load().find(key) }

func (t *hashTable) find(key string) cursor {
	if t == nil {
		return cursor{}
	}
	hash := maphash.String(t.seed, key)
	return cursor{t, uint32(hash), uint32(hash>>32) &^ t.mask}
}

// nextEntry returns the key's next entry, or nil if there are no more.
func (c *cursor) nextEntry(key string) *indexEntry {
	for c.hashTable != nil {
		slot := c.slots[c.position&c.mask].Load()
		if slot == 0 {
			break
		}
		c.position++
		if slot&^c.mask == c.tag {
			if e := &c.entries[slot&c.mask-1]; e.key == key {
				return e
			}
		}
	}
	return nil
}

// next returns the key's next consent, or nil.
func (c *cursor) next(key string) *watch.Consent {
	if e := c.nextEntry(key); e != nil {
		return e.consent.Load()
	}
	return nil
}

// has reports whether the consent is indexed under the key.
func (x *index) has(key string, want *watch.Consent) bool {
	for c := x.find(key); ; {
		if watched := c.next(key); watched == nil || watched == want {
			return watched != nil
		}
	}
}

// add indexes a consent under a key, and returns the index's size. A consent that
// has ended stays, to explain denials, until a live one with that key replaces it.
func (x *index) add(key string, watched *watch.Consent) int {
	x.mu.Lock()
	defer x.mu.Unlock()
	t := x.table.Load()
	c := t.find(key)
	for e := c.nextEntry(key); e != nil && watched.Ending() == nil; e = c.nextEntry(key) {
		if e.consent.Load().Ending() != nil {
			e.consent.Store(watched)
			return x.size
		}
	}
	if t == nil || x.size == len(t.entries) {
		t = grow(t)
		x.table.Store(t)
	}
	t.put(x.size, key, watched)
	x.size++
	return x.size
}

// put fills the entry at position, and points the key's first free slot to it.
func (t *hashTable) put(position int, key string, watched *watch.Consent) {
	t.entries[position].key = key
	t.entries[position].consent.Store(watched)
	c := t.find(key)
	for t.slots[c.position&t.mask].Load() != 0 {
		c.position++
	}
	t.slots[c.position&t.mask].Store(c.tag | uint32(position+1))
}

// deleteFunc removes the consents for which del is true, with their keys.
func (x *index) deleteFunc(del func(*watch.Consent) bool) {
	x.mu.Lock()
	defer x.mu.Unlock()
	old := x.table.Load()
	var kept []int
	for i := range x.size {
		if !del(old.entries[i].consent.Load()) {
			kept = append(kept, i)
		}
	}
	if len(kept) == x.size {
		return
	}
	t := newHashTable(len(old.entries))
	for position, i := range kept {
		t.put(position, old.entries[i].key, old.entries[i].consent.Load())
	}
	x.table.Store(t)
	x.size = len(kept)
}

func (x *index) clear() {
	x.mu.Lock()
	defer x.mu.Unlock()
	x.table.Store(nil)
	x.size = 0
}

// newHashTable returns an empty table for n entries, which is a power of two.
func newHashTable(n int) *hashTable {
	return &hashTable{seed: maphash.MakeSeed(), slots: make([]atomic.Uint32, 2*n), mask: uint32(2*n - 1), entries: make([]indexEntry, n)}
}

// grow returns a copy of a full table, which may be nil, with twice the capacity.
func grow(full *hashTable) *hashTable {
	var old []indexEntry
	if full != nil {
		old = full.entries
	}
	t := newHashTable(max(8, 2*len(old)))
	for i := range old {
		t.put(i, old[i].key, old[i].consent.Load())
	}
	return t
}

// A stringArena copies strings into shared 16 KiB chunks, so that the URLs that
// checks compare lie in few pages of memory.
type stringArena struct{ chunk strings.Builder }

func (a *stringArena) clone(s string) string {
	if a.chunk.Cap()-a.chunk.Len() < len(s) {
		a.chunk.Reset()
		a.chunk.Grow(max(len(s), 16<<10))
	}
	a.chunk.WriteString(s)
	return a.chunk.String()[a.chunk.Len()-len(s):]
}

// patternRoots returns the containers under which patterns are indexed.
func patternRoots(patterns []string) []string {
	var roots []string
	for _, text := range patterns {
		if p, err := podurl.ParsePattern(text); err == nil {
			roots = append(roots, p.Root())
		}
	}
	return roots
}
