package seen_test

import (
	"fmt"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/solid-dco/dco/consent/gate/internal/seen"
)

var start = time.Unix(1_800_000_000, 0)

func key(i int) seen.Key { return seen.KeyOf(fmt.Sprint(i)) }

func openSet(t *testing.T, path string, limit int) *seen.Set {
	t.Helper()
	s, err := seen.OpenSet(path, limit)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = s.Close() })
	return s
}

func TestTheOldestKeysMakeRoomAlsoAcrossRestarts(t *testing.T) {
	const limit = 3
	path := filepath.Join(t.TempDir(), "set")
	s := openSet(t, path, limit)
	for i := range 10 * limit {
		if err := s.Add(key(i), start); err != nil {
			t.Fatal(err)
		}
		if i%4 == 0 { // with no Close, as after a kill
			s = openSet(t, path, limit)
		}
		for earlier := range i + 1 {
			if age, held := i-earlier, s.Has(key(earlier)); age < limit && !held || age >= 2*limit && held {
				t.Fatalf("after key %d, key %d is held: %v", i, earlier, held)
			}
		}
	}
}

func TestAKeyThatCannotBeSavedIsStillHeld(t *testing.T) {
	for _, limit := range []int{1, 2} { // the failure is in rotating, or in writing
		s := openSet(t, filepath.Join(t.TempDir(), "set"), limit)
		if err := s.Add(key(0), start); err != nil || s.Close() != nil {
			t.Fatal(err)
		}
		if err := s.Add(key(1), start); err == nil || !s.Has(key(0)) || !s.Has(key(1)) {
			t.Errorf("limit %d: got %v, and the keys are held: %v, %v", limit, err, s.Has(key(0)), s.Has(key(1)))
		}
	}
}

func FuzzAnyFileOpensAndTakesKeys(f *testing.F) {
	f.Add([]byte("a torn record"))
	f.Add(make([]byte, 50))
	f.Add([]byte("sixteen byte key\x7f\xff\xff\xff\xff\xff\xff\xff"))
	f.Fuzz(func(t *testing.T, data []byte) {
		dir := t.TempDir()
		set, expiring := filepath.Join(dir, "set"), filepath.Join(dir, "expiring")
		for _, path := range []string{set, expiring} {
			if err := os.WriteFile(path, data, 0o600); err != nil {
				t.Fatal(err)
			}
		}
		if err := openSet(t, set, 1<<20).Add(key(1), start); err != nil || !openSet(t, set, 1<<20).Has(key(1)) {
			t.Errorf("the key was lost (%v)", err)
		}
		wantNew(t, openExpiring(t, expiring, 100+len(data), start), 1, start)
		wantSeen(t, openExpiring(t, expiring, 100+len(data), start), 1, start)
	})
}
