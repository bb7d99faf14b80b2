package consent

import (
	"hash/maphash"
	"sync"
	"sync/atomic"

	"github.com/solid-dco/dco/internal/podurl"
	"github.com/solid-dco/dco/internal/watch"
)

// An index finds the consents filed under a URL. Readers take no lock and write
// no shared memory, so checks scale across cores: chains are immutable, and a
// writer swaps in a new one. The zero value is empty.
//
// It keeps hashes rather than URLs. A collision only offers a consent whose
// terms then deny the use.
type index struct {
	table atomic.Pointer[table]

	mu   sync.Mutex
	size int
}

type table struct {
	seed    maphash.Seed
	buckets []atomic.Pointer[node] // a power of two of them
}

type node struct {
	hash    uint64
	consent *watch.Consent
	next    *node
}

func (t *table) bucket(hash uint64) *atomic.Pointer[node] {
	return &t.buckets[hash&uint64(len(t.buckets)-1)]
}

// first returns the newest node for a key, or nil.
func (x *index) first(key string) *node {
	t := x.table.Load()
	if t == nil {
		return nil
	}
	hash := maphash.String(t.seed, key)
	return t.bucket(hash).Load().seek(hash)
}

// following returns the next node for the same key, or nil.
func (n *node) following() *node { return n.next.seek(n.hash) }

func (n *node) seek(hash uint64) *node {
	for n != nil && n.hash != hash {
		n = n.next
	}
	return n
}

func (x *index) has(key string, c *watch.Consent) bool {
	n := x.first(key)
	for n != nil && n.consent != c {
		n = n.following()
	}
	return n != nil
}

// add files a consent under a key, and returns the index's size. A consent that
// has ended stays, to explain denials, until another takes its key.
func (x *index) add(key string, c *watch.Consent) int {
	x.mu.Lock()
	defer x.mu.Unlock()
	t := x.table.Load()
	if t == nil || x.size >= len(t.buckets) {
		t = grow(t)
		x.table.Store(t)
	}
	hash := maphash.String(t.seed, key)
	bucket := t.bucket(hash)
	bucket.Store(&node{hash, c, x.prune(bucket.Load(), hash)})
	x.size++
	return x.size
}

// prune returns a chain without the ended consents of one key.
func (x *index) prune(n *node, hash uint64) *node {
	if n == nil {
		return nil
	}
	rest := x.prune(n.next, hash)
	switch {
	case n.hash == hash && n.consent.Ending() != nil:
		x.size--
		return rest
	case rest == n.next:
		return n
	}
	return &node{n.hash, n.consent, rest}
}

func (x *index) clear() {
	x.mu.Lock()
	defer x.mu.Unlock()
	x.table.Store(nil)
	x.size = 0
}

func grow(old *table) *table {
	if old == nil {
		return &table{seed: maphash.MakeSeed(), buckets: make([]atomic.Pointer[node], 16)}
	}
	t := &table{seed: old.seed, buckets: make([]atomic.Pointer[node], 2*len(old.buckets))}
	var move func(*node)
	move = func(n *node) {
		if n != nil {
			move(n.next) // oldest first, which keeps the order
			b := t.bucket(n.hash)
			b.Store(&node{n.hash, n.consent, b.Load()})
		}
	}
	for i := range old.buckets {
		move(old.buckets[i].Load())
	}
	return t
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
