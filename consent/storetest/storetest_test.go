package storetest_test

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"maps"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/solid-dco/dco/consent"
	"github.com/solid-dco/dco/consent/internal/local"
	"github.com/solid-dco/dco/consent/storetest"
)

// faults has, for each way to get a store wrong, the rule that must catch it.
var faults = map[string]string{
	"missing is an error":       "a missing entry has only its key",
	"trims values":              "keys and values come back exactly",
	"folds the case of keys":    "keys and values come back exactly",
	"keeps the caller's slice":  "values are not shared with the caller",
	"last write wins":           "a write needs the stored revision",
	"creates at any revision":   "a write needs the stored revision",
	"checks and then writes":    "one of several racing writes wins",
	"a revision for each key":   "revisions rise across keys",
	"scans by key":              "Scan gives the latest entries in order",
	"scans from, not after":     "Scan gives the latest entries in order",
	"ignores f's error":         "Scan stops at an error",
	"pages by offset":           "Scan allows writes and misses no entry",
	"pages up to a fixed end":   "Scan allows writes and misses no entry",
	"draws from a sequence":     "writes become visible in order",
	"wakes only its own":        "Wait returns for a higher revision",
	"waits for the next write":  "Wait returns for a higher revision",
	"never waits":               "Wait blocks until there is one",
	"hangs":                     "Wait blocks until there is one: the store hung",
	"cannot remove a replica":   "Heartbeat lists the living",
	"replicas never expire":     "a replica lives for its latest ttl",
	"ignores the context":       "a cancelled context fails the call",
	"ignores the name":          "stores are separate",
	"loses entries on Close":    "entries outlive Close",
	"counts anew after a Close": "entries outlive Close",
}

func TestCheckPassesASoundStore(t *testing.T) {
	if err := check(t, ""); err != nil {
		t.Error(err)
	}
}

func TestCheckFindsEachFault(t *testing.T) {
	for fault, rule := range faults {
		t.Run(fault, func(t *testing.T) {
			if err := check(t, fault); err == nil || !strings.Contains(err.Error(), "storetest: "+rule) {
				t.Errorf("got %v, want a complaint under %q", err, rule)
			}
		})
	}
}

func TestCheckReportsAStoreThatDoesNotOpen(t *testing.T) {
	refused := errors.New("refused")
	open := func(context.Context, string) (consent.Store, error) { return nil, refused }
	if err := storetest.Check(t.Context(), storetest.Config{Open: open}); !errors.Is(err, refused) {
		t.Errorf("got %v, want Open's error", err)
	}
	if err := storetest.Check(t.Context(), storetest.Config{}); err == nil {
		t.Error("a Config with no Open passed")
	}
}

// check runs the suite in fake time, so that a store that hangs costs none.
func check(t *testing.T, fault string) (err error) {
	synctest.Test(t, func(t *testing.T) {
		var mu sync.Mutex
		databases := map[string]*database{}
		err = storetest.Check(t.Context(), storetest.Config{
			Durable: true, Shared: true,
			Open: func(_ context.Context, name string) (consent.Store, error) {
				mu.Lock()
				defer mu.Unlock()
				if fault == "ignores the name" {
					name = ""
				}
				if databases[name] == nil {
					databases[name] = &database{entries: map[string]consent.Entry{}}
				}
				return &model{database: databases[name], fault: fault, testOver: t.Context().Done()}, nil
			},
		})
	})
	return err
}

type database struct {
	feed     local.Feed
	replicas local.Replicas

	mu       sync.Mutex
	revision int64
	entries  map[string]consent.Entry
}

// A model is a shared, durable store with at most one fault.
type model struct {
	*database
	fault    string
	own      local.Feed
	testOver <-chan struct{}
}

func (m *model) err(ctx context.Context) error {
	if m.fault == "ignores the context" {
		return nil
	}
	return ctx.Err()
}

// stall lets other calls run in the middle of this one. The caller holds m.mu.
func (m *model) stall(d time.Duration) {
	m.mu.Unlock()
	time.Sleep(d)
	m.mu.Lock()
}

func (m *model) Get(ctx context.Context, key string) (consent.Entry, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	e, ok := m.entries[m.slot(key)]
	if !ok && m.fault == "missing is an error" {
		return e, errors.New("no rows")
	}
	return consent.Entry{Key: key, Value: bytes.Clone(e.Value), Revision: e.Revision}, m.err(ctx)
}

func (m *model) slot(key string) string {
	if m.fault == "folds the case of keys" {
		return strings.ToLower(key)
	}
	return key
}

func (m *model) Put(ctx context.Context, e consent.Entry) error {
	if err := m.err(ctx); err != nil {
		return err
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	old, exists := m.entries[m.slot(e.Key)]
	if old.Revision != e.Revision && m.fault != "last write wins" && (exists || m.fault != "creates at any revision") {
		return consent.ErrConflict
	}
	if m.fault == "checks and then writes" {
		m.stall(time.Millisecond)
	}
	m.revision++
	next := consent.Entry{Key: e.Key, Value: bytes.Clone(e.Value), Revision: m.revision}
	switch m.fault {
	case "trims values":
		next.Value = bytes.TrimSpace(next.Value)
	case "keeps the caller's slice":
		next.Value = e.Value
	case "a revision for each key":
		next.Revision = old.Revision + 1
	case "draws from a sequence":
		m.stall(time.Duration(len(e.Value)) * 20)
	}
	m.entries[m.slot(e.Key)] = next
	m.feed.Publish(next.Revision)
	m.own.Publish(next.Revision)
	return nil
}

func (m *model) since(after int64) (list []consent.Entry) {
	m.mu.Lock()
	defer m.mu.Unlock()
	for e := range maps.Values(m.entries) {
		if e.Revision > after || e.Revision == after && m.fault == "scans from, not after" {
			e.Value = bytes.Clone(e.Value)
			list = append(list, e)
		}
	}
	slices.SortFunc(list, func(a, b consent.Entry) int {
		if m.fault == "scans by key" {
			return cmp.Compare(a.Key, b.Key)
		}
		return cmp.Compare(a.Revision, b.Revision)
	})
	return list
}

func (m *model) Scan(ctx context.Context, after int64, f func(consent.Entry) error) error {
	const page = 500
	list := m.since(after)
	for i := 0; i < len(list); i++ {
		if err := f(list[i]); err != nil && m.fault != "ignores f's error" {
			return err
		}
		switch {
		case i%page != page-1:
		case m.fault == "pages by offset":
			list = m.since(after)
		case m.fault == "pages up to a fixed end":
			end := list[len(list)-1].Revision
			list = append(list[:i+1], slices.DeleteFunc(m.since(list[i].Revision), func(e consent.Entry) bool { return e.Revision > end })...)
		}
	}
	return m.err(ctx)
}

func (m *model) Wait(ctx context.Context, after int64) error {
	switch m.fault {
	case "wakes only its own":
		return m.own.Wait(ctx, after)
	case "waits for the next write":
		m.mu.Lock()
		after = m.revision
		m.mu.Unlock()
	case "never waits":
		return nil
	case "hangs":
		if len(m.since(0)) == 0 {
			<-m.testOver
			return errors.New("the test is over")
		}
	}
	return m.feed.Wait(ctx, after)
}

func (m *model) Heartbeat(ctx context.Context, replica string, ttl time.Duration) ([]string, error) {
	if ttl == 0 && m.fault == "cannot remove a replica" || ttl > 0 && m.fault == "replicas never expire" {
		ttl = time.Hour
	}
	return m.replicas.Heartbeat(replica, ttl), m.err(ctx)
}

func (m *model) Close() error {
	m.mu.Lock()
	defer m.mu.Unlock()
	switch m.fault {
	case "loses entries on Close":
		clear(m.entries)
	case "counts anew after a Close":
		m.revision = 0
	}
	return nil
}
