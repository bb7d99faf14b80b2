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
func NewMemoryStore() Store { return &memory{latest: map[string]*memoryEntry{}} }

type memory struct {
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
	key      string
	packed   []byte
	revision int64
}

func (m *memory) Get(ctx context.Context, key string) (Entry, error) {
	if err := ctx.Err(); err != nil {
		return Entry{}, err
	}
	m.mu.Lock()
	e := m.latest[key]
	m.mu.Unlock()
	if e == nil {
		return Entry{Key: key}, nil
	}
	return e.unpack()
}

func (m *memory) Put(ctx context.Context, e Entry) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	packed, err := pack(e.Value)
	if err != nil {
		return err
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	var stored int64
	if old := m.latest[e.Key]; old != nil {
		stored = old.revision
	}
	if stored != e.Revision {
		return ErrConflict
	}
	m.revision++
	next := &memoryEntry{key: strings.Clone(e.Key), packed: packed, revision: m.revision}
	m.latest[next.key] = next
	m.log = append(m.log, next)
	if len(m.log) > len(m.latest)+len(m.latest)/8 {
		m.log = slices.DeleteFunc(m.log, func(e *memoryEntry) bool { return m.latest[e.key] != e })
	}
	m.feed.Publish(m.revision)
	return nil
}

func (m *memory) Scan(ctx context.Context, after int64, f func(Entry) error) error {
	for _, stored := range m.since(after) {
		e, err := stored.unpack()
		if err = cmp.Or(ctx.Err(), err); err != nil {
			return err
		}
		if err := f(e); err != nil {
			return err
		}
	}
	return ctx.Err()
}

func (m *memory) since(after int64) []*memoryEntry {
	m.mu.Lock()
	defer m.mu.Unlock()
	first, _ := slices.BinarySearchFunc(m.log, after+1, func(e *memoryEntry, r int64) int { return cmp.Compare(e.revision, r) })
	return slices.DeleteFunc(slices.Clone(m.log[first:]), func(e *memoryEntry) bool { return m.latest[e.key] != e })
}

func (m *memory) Wait(ctx context.Context, after int64) error { return m.feed.Wait(ctx, after) }

func (m *memory) Heartbeat(ctx context.Context, replica string, ttl time.Duration) ([]string, error) {
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	return m.replicas.Heartbeat(replica, ttl), nil
}

// Compressors are too large to make for each entry.
var packers, unpackers sync.Pool

func pack(value []byte) ([]byte, error) {
	var buf bytes.Buffer
	w, ok := packers.Get().(*flate.Writer)
	if ok {
		w.Reset(&buf)
	} else {
		w, _ = flate.NewWriter(&buf, flate.BestSpeed) // fails only for a bad level
	}
	defer packers.Put(w)
	if _, err := w.Write(value); err != nil {
		return nil, err
	}
	err := w.Close()
	return bytes.Clone(buf.Bytes()), err
}

type unpacker interface {
	io.Reader
	flate.Resetter
}

func (e *memoryEntry) unpack() (Entry, error) {
	r, ok := unpackers.Get().(unpacker)
	if !ok {
		r = flate.NewReader(nil).(unpacker)
	}
	defer unpackers.Put(r)
	if err := r.Reset(bytes.NewReader(e.packed), nil); err != nil {
		return Entry{}, err
	}
	value, err := io.ReadAll(r)
	return Entry{Key: e.key, Value: value, Revision: e.revision}, err
}
