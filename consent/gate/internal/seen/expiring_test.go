package seen_test

import (
	"errors"
	"math/rand/v2"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/solid-dco/dco/consent/gate/internal/seen"
)

const life = 20 * time.Second

func openExpiring(t *testing.T, path string, capacity int, now time.Time) *seen.Expiring {
	t.Helper()
	s, err := seen.OpenExpiring(path, capacity, now)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = s.Close() })
	return s
}

func add(t *testing.T, s *seen.Expiring, i int, now time.Time) {
	t.Helper()
	if fresh, err := s.Add(key(i), now.Add(life), now); !fresh || err != nil {
		t.Fatalf("adding %d gives %v, %v", i, fresh, err)
	}
}

func wantSeen(t *testing.T, s *seen.Expiring, i int, now time.Time) {
	t.Helper()
	if fresh, err := s.Add(key(i), now.Add(life), now); fresh || err != nil {
		t.Fatalf("at %v, adding %d again gives %v, %v", now.Sub(start), i, fresh, err)
	}
}

func TestAKeyIsKeptForItsWholeTimeAcrossRestarts(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	path := filepath.Join(t.TempDir(), "set")
	now, untils := start, map[int]time.Time{}
	s := openExpiring(t, path, 200, now)
	for i := range 500 {
		now = now.Add(time.Duration(random.Int64N(int64(time.Second))))
		if random.IntN(10) == 0 { // with no Close, as after a kill
			s = openExpiring(t, path, 200, now)
		}
		untils[i] = now.Add(time.Duration(random.Int64N(int64(life))))
		if fresh, err := s.Add(key(i), untils[i], now); !fresh || err != nil {
			t.Fatalf("adding %d gives %v, %v", i, fresh, err)
		}
		for earlier, until := range untils {
			if !now.After(until) {
				wantSeen(t, s, earlier, now)
			}
		}
	}
}

func TestASteadyStreamFitsForGoodInMemoryAndOnDisk(t *testing.T) {
	const perSecond, recordSize = 50, 24
	const live = perSecond * int(life/time.Second+1)
	path := filepath.Join(t.TempDir(), "set")
	s := openExpiring(t, path, live*5/4, start)
	for i := range 10 * live {
		add(t, s, i, start.Add(time.Duration(i)*time.Second/perSecond))
	}
	for _, name := range []string{path, path + ".old"} {
		if info, err := os.Stat(name); err != nil {
			t.Error(err)
		} else if info.Size() > int64(live*recordSize) {
			t.Errorf("%s has %d bytes, more than one lifetime's keys", name, info.Size())
		}
	}
}

func TestAFullSetRefusesRatherThanForgetTooSoon(t *testing.T) {
	const slots = 16 // of the one bucket
	path := filepath.Join(t.TempDir(), "set")
	s := openExpiring(t, path, 1, start)
	for i := range slots {
		add(t, s, i, start)
	}
	if _, err := s.Add(key(slots), start.Add(life), start); !errors.Is(err, seen.ErrFull) {
		t.Errorf("one key too many gives %v", err)
	}
	for i := range slots {
		wantSeen(t, s, i, start.Add(life))
	}
	add(t, s, slots, start.Add(life+time.Second))
}

func TestKeysThatFindNoRoomAfterARestartAreNotTakenAsNew(t *testing.T) {
	path := filepath.Join(t.TempDir(), "set")
	s := openExpiring(t, path, 1000, start)
	for i := range 100 {
		add(t, s, i, start.Add(time.Duration(i)*life/100))
	}
	now := start.Add(life)
	s = openExpiring(t, path, 1, now)
	if fresh, err := s.Add(key(99), start.Add(99*life/100+life), now.Add(life/2)); fresh || !errors.Is(err, seen.ErrForgotten) {
		t.Errorf("a key that was left out gives %v, %v", fresh, err)
	}
	add(t, s, 100, now.Add(life))
}

func TestSettingTheClockBackMakesNoKeyNewAgain(t *testing.T) {
	for _, restart := range []bool{false, true} {
		path, later := filepath.Join(t.TempDir(), "set"), start.Add(life+time.Second)
		s := openExpiring(t, path, 1, start)
		add(t, s, 0, start)
		if restart {
			s = openExpiring(t, path, 1, later)
		}
		for i := range 16 { // one takes its slot
			add(t, s, 1+i, later)
		}
		if fresh, err := s.Add(key(0), start.Add(life), start); fresh || !errors.Is(err, seen.ErrForgotten) {
			t.Errorf("with a restart %v, got %v, %v", restart, fresh, err)
		}
	}
}

func TestOneOfManyRacingAddsIsNew(t *testing.T) {
	s := openExpiring(t, filepath.Join(t.TempDir(), "set"), 1000, start)
	var racers sync.WaitGroup
	var won atomic.Int64
	for range 8 {
		racers.Go(func() {
			for i := range 100 {
				if fresh, _ := s.Add(key(i), start.Add(life), start); fresh {
					won.Add(1)
				}
			}
		})
	}
	if racers.Wait(); won.Load() != 100 {
		t.Errorf("100 keys were new %d times", won.Load())
	}
}

func TestAClosedSetTakesNoKey(t *testing.T) {
	s := openExpiring(t, filepath.Join(t.TempDir(), "set"), 1, start)
	if err := s.Close(); err != nil {
		t.Fatal(err)
	}
	if fresh, err := s.Add(key(0), start.Add(life), start); fresh || err == nil {
		t.Errorf("got %v, %v", fresh, err)
	}
}
