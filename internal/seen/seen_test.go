package seen_test

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/solid-dco/dco/internal/seen"
)

var start = time.Unix(1_800_000_000, 0)

func open(t *testing.T, path string, limit int, keep time.Duration) *seen.Set {
	t.Helper()
	s, err := seen.Open(path, limit, keep)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = s.Close() })
	return s
}

func key(i int) seen.Key { return seen.KeyOf(fmt.Sprint(i)) }

func add(t *testing.T, s *seen.Set, i int, at time.Time) {
	t.Helper()
	if fresh, err := s.Add(key(i), at); !fresh || err != nil {
		t.Fatalf("adding %d gives %v, %v", i, fresh, err)
	}
}

func TestAKeyIsKeptForItsWholeTimeAcrossRestarts(t *testing.T) {
	const keep = 20
	path := filepath.Join(t.TempDir(), "set")
	s := open(t, path, 1000, keep*time.Second)
	for i := range 5 * keep {
		now := start.Add(time.Duration(i) * time.Second)
		if i%7 == 0 { // with no Close, as after a kill
			s = open(t, path, 1000, keep*time.Second)
		}
		add(t, s, i, now)
		for earlier := max(0, i-keep); earlier <= i; earlier++ {
			if fresh, err := s.Add(key(earlier), now); fresh || err != nil {
				t.Fatalf("at second %d, the key of second %d gives %v, %v", i, earlier, fresh, err)
			}
		}
	}
	if s.Has(key(2 * keep)) {
		t.Error("a key is still held after three times its time")
	}
}

func TestAFullSetRefusesRatherThanForgetTooSoon(t *testing.T) {
	s := open(t, filepath.Join(t.TempDir(), "set"), 2, time.Minute)
	for i := range 4 {
		add(t, s, i, start)
	}
	if _, err := s.Add(key(4), start); !errors.Is(err, seen.ErrFull) || !s.Has(key(0)) {
		t.Errorf("the fifth key gives %v", err)
	}
	add(t, s, 4, start.Add(2*time.Minute))
}

func TestWithNoTimeTheOldestKeysMakeRoom(t *testing.T) {
	s := open(t, filepath.Join(t.TempDir(), "set"), 2, 0)
	for i := range 5 {
		add(t, s, i, start.Add(-time.Duration(i)*time.Hour))
	}
	if s.Has(key(1)) || !s.Has(key(2)) {
		t.Errorf("key 1 held: %v, key 2 held: %v", s.Has(key(1)), s.Has(key(2)))
	}
}

func FuzzAnyFileOpensAndTakesKeys(f *testing.F) {
	f.Add([]byte("a torn record"))
	f.Add(make([]byte, 50))
	f.Fuzz(func(t *testing.T, data []byte) {
		path := filepath.Join(t.TempDir(), "set")
		if err := os.WriteFile(path, data, 0o600); err != nil {
			t.Fatal(err)
		}
		if _, err := open(t, path, 1<<20, 0).Add(key(1), start); err != nil || !open(t, path, 1<<20, 0).Has(key(1)) {
			t.Errorf("the key was lost (%v)", err)
		}
	})
}
