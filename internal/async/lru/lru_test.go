package lru_test

import (
	"testing"

	"github.com/solid-dco/dco/internal/async/lru"
)

func TestKeepsWhatIsUsedWithinItsWeight(t *testing.T) {
	m := lru.New[int, int](100)
	m.Put(-1, 7, 10)
	for i := range 1000 {
		m.Put(i, i, 10)
		if v, ok := m.Get(-1); !ok || v != 7 {
			t.Fatalf("after %d others, the value in use is %d, %v", i, v, ok)
		}
	}
	held := 0
	for i := range 1000 {
		if _, ok := m.Get(i); ok {
			held++
		}
	}
	if held == 0 || held > 9 {
		t.Errorf("%d of the others are held, want 1 to 9", held)
	}
}

func TestAValueTooHeavyToKeepStillReplacesTheOldOne(t *testing.T) {
	m := lru.New[string, string](100)
	m.Put("record", "active", 10)
	m.Put("record", "withdrawn", 51)
	if v, ok := m.Get("record"); ok {
		t.Errorf("the map holds %q", v)
	}
}
