package consent

import (
	"bytes"
	"cmp"
	"compress/flate"
	"context"
	"io"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/solid-dco/dco/consent/internal/local"
)

// NewMemoryStore returns the kind of store that a client has by default. Pass
// one to successive clients to test a restart.
func NewMemoryStore() Store { return &memoryStore{latest: map[string]*memoryEntry{}} }

type memoryStore struct {
	feed     local.Feed
	replicas local.Replicas

	mu       sync.Mutex
	revision int64
	latest   map[string]*memoryEntry
	log      []*memoryEntry // by revision, with some that have been replaced
}

// A memoryEntry is immutable. Its value is compressed: receipts are most of a
// client's memory, and are seldom read.
type memoryEntry struct {
	key        string
	compressed []byte
	revision   int64
}

func (m *memoryStore) Get(ctx context.Context, key string) (Entry, error) {
	if err := ctx.Err(); err != nil {
		return Entry{}, err
	}
	m.mu.Lock()
	e := m.latest[key]
	m.mu.Unlock()
	if e == nil {
		return Entry{Key: key}, nil
	}
	return e.decompress()
}

func (m *memoryStore) Put(ctx context.Context, e Entry) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	compressed, err := compress(e.Value)
	if err != nil {
		return err
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	var stored int64
	old := m.latest[e.Key]
	if old != nil {
		stored = old.revision
	}
	if stored != e.Revision {
		return ErrConflict
	}
	if old != nil { // its value goes at once, since the new one may be a marker
		m.log[m.position(stored)] = &memoryEntry{key: old.key, revision: stored}
	}
	m.revision++
	next := &memoryEntry{key: strings.Clone(e.Key), compressed: compressed, revision: m.revision}
	m.latest[next.key] = next
	m.log = append(m.log, next)
	// Replaced entries are dropped once they number an eighth of the current ones.
	if len(m.log) > len(m.latest)+len(m.latest)/8 {
		m.log = slices.DeleteFunc(m.log, func(e *memoryEntry) bool { return m.latest[e.key] != e })
	}
	m.feed.Publish(m.revision)
	return nil
}

func (m *memoryStore) Scan(ctx context.Context, after int64, f func(Entry) error) error {
	for _, stored := range m.entriesAfter(after) {
		e, err := stored.decompress()
		if err = cmp.Or(ctx.Err(), err); err != nil {
			return err
		}
		if err := f(e); err != nil {
			return err
		}
	}
	return ctx.Err()
}

// entriesAfter returns the current entries with a revision above after, in order.
func (m *memoryStore) entriesAfter(after int64) []*memoryEntry {
	m.mu.Lock()
	defer m.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(m.log[m.position(after+1):]), func(e *memoryEntry) bool { return m.latest[e.key] != e })
}

// position returns the index in m.log of the first entry with at least that revision.
func (m *memoryStore) position(revision int64) int {
	i, _ := slices.BinarySearchFunc(m.log, revision, func(e *memoryEntry, r int64) int { return cmp.Compare(e.revision, r) })
	return i
}

func (m *memoryStore) Wait(ctx context.Context, after int64) error { return m.feed.Wait(ctx, after) }

func (m *memoryStore) Heartbeat(ctx context.Context, replica string, ttl time.Duration) ([]string, error) {
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	return m.replicas.Heartbeat(replica, ttl), nil
}

// These are pooled because they are too large to allocate for each entry.
var compressors, decompressors sync.Pool

func compress(value []byte) ([]byte, error) {
	var buf bytes.Buffer
	w, ok := compressors.Get().(*flate.Writer)
	if ok {
		w.Reset(&buf)
	} else {
		w, _ = flate.NewWriter(&buf, flate.BestSpeed) // fails only for a bad level
	}
	defer compressors.Put(w)
	if _, err := w.Write(value); err != nil {
		return nil, err
	}
	err := w.Close()
	return bytes.Clone(buf.Bytes()), err
}

type decompressor interface {
	io.Reader
	flate.Resetter
}

func (e *memoryEntry) decompress() (Entry, error) {
	r, ok := decompressors.Get().(decompressor)
	if !ok {
		r = flate.NewReader(nil).(decompressor)
	}
	defer decompressors.Put(r)
	if err := r.Reset(bytes.NewReader(e.compressed), nil); err != nil {
		return Entry{}, err
	}
	value, err := io.ReadAll(r)
	return Entry{Key: e.key, Value: value, Revision: e.revision}, err
}
