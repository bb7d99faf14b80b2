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

// faults maps each fault that a faultyStore can have to the rule that must catch it.
var faults = map[string]string{
	"missing is an error":         "a missing entry has only its key",
	"trims values":                "keys and values come back exactly",
	"folds the case of keys":      "keys and values come back exactly",
	"keeps the caller's slice":    "values are not shared with the caller",
	"last write wins":             "a write needs the stored revision",
	"creates at any revision":     "a write needs the stored revision",
	"checks and then writes":      "one of several racing writes wins",
	"a revision for each key":     "revisions rise across keys",
	"scans by key":                "Scan gives the latest entries in order",
	"scans from, not after":       "Scan gives the latest entries in order",
	"ignores f's error":           "Scan stops at an error",
	"pages by offset":             "Scan allows writes and misses no entry",
	"pages up to a fixed end":     "Scan allows writes and misses no entry",
	"uses a sequence":             "writes become visible in order",
	"wakes only its own":          "Wait returns for a higher revision",
	"waits for the next write":    "Wait returns for a higher revision",
	"never waits":                 "Wait blocks until there is one",
	"hangs":                       "Wait blocks until there is one: the store hung",
	"cannot remove a replica":     "Heartbeat lists the living",
	"replicas never expire":       "a replica lives for its latest ttl",
	"ignores the context":         "a cancelled context fails the call",
	"ignores the name":            "stores are separate",
	"loses entries on Close":      "entries outlive Close",
	"restarts revisions on Close": "entries outlive Close",
}

func TestCheckPassesACorrectStore(t *testing.T) {
	if err := checkWithFault(t, ""); err != nil {
		t.Error(err)
	}
}

func TestCheckFindsEachFault(t *testing.T) {
	for fault, rule := range faults {
		t.Run(fault, func(t *testing.T) {
			if err := checkWithFault(t, fault); err == nil || !strings.Contains(err.Error(), "storetest: "+rule) {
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

// checkWithFault runs Check on a store with one fault, or with none if fault is "".
// It uses fake time, so that the timeouts take no real time.
func checkWithFault(t *testing.T, fault string) (err error) {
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
				return &faultyStore{database: databases[name], fault: fault, testOver: t.Context().Done()}, nil
			},
		})
	})
	return err
}

// A database is the state that all the faultyStores with one name share.
type database struct {
	feed     local.Feed
	replicas local.Replicas

	mu       sync.Mutex
	revision int64
	entries  map[string]consent.Entry
}

// A faultyStore is a shared, durable store with at most one fault.
type faultyStore struct {
	*database
	fault    string
	ownFeed  local.Feed
	testOver <-chan struct{}
}

func (s *faultyStore) contextErr(ctx context.Context) error {
	if s.fault == "ignores the context" {
		return nil
	}
	return ctx.Err()
}

// sleepUnlocked lets other calls run in the middle of this one. The caller holds m.mu.
func (s *faultyStore) sleepUnlocked(d time.Duration) {
	s.mu.Unlock()
	time.Sleep(d)
	s.mu.Lock()
}

func (s *faultyStore) Get(ctx context.Context, key string) (consent.Entry, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	e, ok := s.entries[s.mapKey(key)]
	if !ok && s.fault == "missing is an error" {
		return e, errors.New("no rows")
	}
	return consent.Entry{Key: key, Value: bytes.Clone(e.Value), Revision: e.Revision}, s.contextErr(ctx)
}

func (s *faultyStore) mapKey(key string) string {
	if s.fault == "folds the case of keys" {
		return strings.ToLower(key)
	}
	return key
}

func (s *faultyStore) Put(ctx context.Context, e consent.Entry) error {
	if err := s.contextErr(ctx); err != nil {
		return err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	old, exists := s.entries[s.mapKey(e.Key)]
	if old.Revision != e.Revision && s.fault != "last write wins" && (exists || s.fault != "creates at any revision") {
		return consent.ErrConflict
	}
	if s.fault == "checks and then writes" {
		s.sleepUnlocked(time.Millisecond)
	}
	s.revision++
	next := consent.Entry{Key: e.Key, Value: bytes.Clone(e.Value), Revision: s.revision}
	switch s.fault {
	case "trims values":
		next.Value = bytes.TrimSpace(next.Value)
	case "keeps the caller's slice":
		next.Value = e.Value
	case "a revision for each key":
		next.Revision = old.Revision + 1
	case "uses a sequence":
		s.sleepUnlocked(time.Duration(len(e.Value)) * 20)
	}
	s.entries[s.mapKey(e.Key)] = next
	s.feed.Publish(next.Revision)
	s.ownFeed.Publish(next.Revision)
	return nil
}

func (s *faultyStore) entriesAfter(after int64) (list []consent.Entry) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for e := range maps.Values(s.entries) {
		if e.Revision > after || e.Revision == after && s.fault == "scans from, not after" {
			e.Value = bytes.Clone(e.Value)
			list = append(list, e)
		}
	}
	slices.SortFunc(list, func(a, b consent.Entry) int {
		if s.fault == "scans by key" {
			return cmp.Compare(a.Key, b.Key)
		}
		return cmp.Compare(a.Revision, b.Revision)
	})
	return list
}

func (s *faultyStore) Scan(ctx context.Context, after int64, f func(consent.Entry) error) error {
	const page = 500
	list := s.entriesAfter(after)
	for i := 0; i < len(list); i++ {
		if err := f(list[i]); err != nil && s.fault != "ignores f's error" {
			return err
		}
		switch {
		case i%page != page-1:
		case s.fault == "pages by offset":
			list = s.entriesAfter(after)
		case s.fault == "pages up to a fixed end":
			end := list[len(list)-1].Revision
			list = append(list[:i+1], slices.DeleteFunc(s.entriesAfter(list[i].Revision), func(e consent.Entry) bool { return e.Revision > end })...)
		}
	}
	return s.contextErr(ctx)
}

func (s *faultyStore) Wait(ctx context.Context, after int64) error {
	switch s.fault {
	case "wakes only its own":
		return s.ownFeed.Wait(ctx, after)
	case "waits for the next write":
		s.mu.Lock()
		after = s.revision
		s.mu.Unlock()
	case "never waits":
		return nil
	case "hangs":
		if len(s.entriesAfter(0)) == 0 {
			<-s.testOver
			return errors.New("the test is over")
		}
	}
	return s.feed.Wait(ctx, after)
}

func (s *faultyStore) Heartbeat(ctx context.Context, replica string, ttl time.Duration) ([]string, error) {
	if ttl == 0 && s.fault == "cannot remove a replica" || ttl > 0 && s.fault == "replicas never expire" {
		ttl = time.Hour
	}
	return s.replicas.Heartbeat(replica, ttl), s.contextErr(ctx)
}

func (s *faultyStore) Close() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	switch s.fault {
	case "loses entries on Close":
		clear(s.entries)
	case "restarts revisions on Close":
		s.revision = 0
	}
	return nil
}
