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

const lifetime = 20 * time.Second

func openExpiring(t *testing.T, path string, capacity int, now time.Time) *seen.Expiring {
	t.Helper()
	s, err := seen.OpenExpiring(path, capacity, now)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = s.Close() })
	return s
}

func wantNew(t *testing.T, s *seen.Expiring, i int, now time.Time) {
	t.Helper()
	if isNew, err := s.Add(key(i), now.Add(lifetime), now); !isNew || err != nil {
		t.Fatalf("adding %d gives %v, %v", i, isNew, err)
	}
}

func wantSeen(t *testing.T, s *seen.Expiring, i int, now time.Time) {
	t.Helper()
	if isNew, err := s.Add(key(i), now.Add(lifetime), now); isNew || err != nil {
		t.Fatalf("at %v, adding %d again gives %v, %v", now.Sub(start), i, isNew, err)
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
		untils[i] = now.Add(time.Duration(random.Int64N(int64(lifetime))))
		if isNew, err := s.Add(key(i), untils[i], now); !isNew || err != nil {
			t.Fatalf("adding %d gives %v, %v", i, isNew, err)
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
	const live = perSecond * int(lifetime/time.Second+1)
	path := filepath.Join(t.TempDir(), "set")
	s := openExpiring(t, path, live*5/4, start)
	for i := range 10 * live {
		wantNew(t, s, i, start.Add(time.Duration(i)*time.Second/perSecond))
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
		wantNew(t, s, i, start)
	}
	if _, err := s.Add(key(slots), start.Add(lifetime), start); !errors.Is(err, seen.ErrFull) {
		t.Errorf("one key too many gives %v", err)
	}
	for i := range slots {
		wantSeen(t, s, i, start.Add(lifetime))
	}
	wantNew(t, s, slots, start.Add(lifetime+time.Second))
}

func TestKeysThatFindNoRoomAfterARestartAreNotTakenAsNew(t *testing.T) {
	path := filepath.Join(t.TempDir(), "set")
	s := openExpiring(t, path, 1000, start)
	for i := range 100 {
		wantNew(t, s, i, start.Add(time.Duration(i)*lifetime/100))
	}
	now := start.Add(lifetime)
	s = openExpiring(t, path, 1, now)
	if isNew, err := s.Add(key(99), start.Add(99*lifetime/100+lifetime), now.Add(lifetime/2)); isNew || !errors.Is(err, seen.ErrForgotten) {
		t.Errorf("a key that was left out gives %v, %v", isNew, err)
	}
	wantNew(t, s, 100, now.Add(lifetime))
}

func TestSettingTheClockBackMakesNoKeyNewAgain(t *testing.T) {
	for _, restart := range []bool{false, true} {
		path, later := filepath.Join(t.TempDir(), "set"), start.Add(lifetime+time.Second)
		s := openExpiring(t, path, 1, start)
		wantNew(t, s, 0, start)
		if restart {
			s = openExpiring(t, path, 1, later)
		}
		for i := range 16 { // one takes its slot
			wantNew(t, s, 1+i, later)
		}
		if isNew, err := s.Add(key(0), start.Add(lifetime), start); isNew || !errors.Is(err, seen.ErrForgotten) {
			t.Errorf("with a restart %v, got %v, %v", restart, isNew, err)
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
				if isNew, _ := s.Add(key(i), start.Add(lifetime), start); isNew {
					won.Add(1)
				}
			}
		})
	}
	racers.Wait()
	if won.Load() != 100 {
		t.Errorf("100 keys were new %d times", won.Load())
	}
}

func TestAClosedSetTakesNoKey(t *testing.T) {
	s := openExpiring(t, filepath.Join(t.TempDir(), "set"), 1, start)
	if err := s.Close(); err != nil {
		t.Fatal(err)
	}
	if isNew, err := s.Add(key(0), start.Add(lifetime), start); isNew || err == nil {
		t.Errorf("got %v, %v", isNew, err)
	}
}
