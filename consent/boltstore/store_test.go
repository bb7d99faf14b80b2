package boltstore

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"
	bolt "go.etcd.io/bbolt"

	"github.com/solid-dco/dco/consent"
	"github.com/solid-dco/dco/consent/storetest"
)

func must(tb testing.TB, err error) {
	tb.Helper()
	if err != nil {
		tb.Fatal(err)
	}
}

func openStore(tb testing.TB, path string) *Store {
	tb.Helper()
	s, err := Open(path)
	must(tb, err)
	tb.Cleanup(func() { must(tb, s.Close()) })
	return s
}

func newPath(tb testing.TB) string { return filepath.Join(tb.TempDir(), "consents.db") }

func TestStoreKeepsTheContract(t *testing.T) {
	dir := t.TempDir()
	must(t, storetest.Check(t.Context(), storetest.Config{
		Open:    func(_ context.Context, name string) (consent.Store, error) { return Open(filepath.Join(dir, name)) },
		Durable: true,
	}))
}

func TestNewFileIsPrivate(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip("Windows has no file modes")
	}
	path := newPath(t)
	openStore(t, path)
	info, err := os.Stat(path)
	must(t, err)
	if info.Mode() != 0o600 {
		t.Errorf("the mode is %v, want -rw-------", info.Mode())
	}
}

func TestOpenSaysThatTheFileIsInUse(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		path := newPath(t)
		first := openStore(t, path)
		if _, err := Open(path); err == nil || !strings.Contains(err.Error(), path+": another process has it open") {
			t.Errorf("got %v, want to be told that the file is in use", err)
		}
		time.AfterFunc(lockTimeout/2, func() { _ = first.Close() })
		openStore(t, path)
	})
}

func TestOpenRefusesAndKeepsAFileThatItCannotRead(t *testing.T) {
	edit := func(change func(*bolt.Tx) error) func(*testing.T, string) {
		return func(t *testing.T, path string) {
			db, err := bolt.Open(path, 0o600, nil)
			must(t, err)
			must(t, errors.Join(db.Update(change), db.Close()))
		}
	}
	for name, c := range map[string]struct {
		corrupt func(t *testing.T, path string)
		want    string
	}{
		"newer": {
			edit(func(tx *bolt.Tx) error { return tx.Bucket([]byte(metaBucket)).Put([]byte(versionKey), []byte("2")) }),
			"format version 2, and this release reads 1",
		},
		"another program's": {edit(func(tx *bolt.Tx) error { return tx.DeleteBucket([]byte(metaBucket)) }), "a bbolt database of something else"},
		"no entries bucket": {edit(func(tx *bolt.Tx) error { return tx.DeleteBucket([]byte(entriesBucket)) }), "damaged"},
		"truncated":         {func(t *testing.T, path string) { must(t, os.Truncate(path, int64(5*os.Getpagesize()))) }, "damaged"},
		"short text":        {func(t *testing.T, path string) { must(t, os.WriteFile(path, []byte("notes"), 0o600)) }, "not a consent store"},
		"long text": {
			func(t *testing.T, path string) {
				must(t, os.WriteFile(path, bytes.Repeat([]byte("notes"), 1<<16), 0o600))
			},
			"not a consent store",
		},
	} {
		t.Run(name, func(t *testing.T) {
			path := newPath(t)
			s := openStore(t, path)
			must(t, errors.Join(s.Put(t.Context(), consent.Entry{Key: "k", Value: make([]byte, 1<<18)}), s.Close()))
			c.corrupt(t, path)
			before, err := os.ReadFile(path)
			must(t, err)
			if _, err := Open(path); err == nil || !strings.Contains(err.Error(), c.want) {
				t.Errorf("got %v, want %q", err, c.want)
			}
			after, err := os.ReadFile(path)
			must(t, err)
			if !bytes.Equal(before, after) {
				t.Error("the file was changed")
			}
		})
	}
}

func TestOpenNamesABadPath(t *testing.T) {
	if _, err := Open(filepath.Join(t.TempDir(), "missing", "consents.db")); !errors.Is(err, os.ErrNotExist) {
		t.Errorf("in a missing directory: got %v, want ErrNotExist", err)
	}
	if _, err := Open(t.TempDir()); err == nil || !strings.Contains(err.Error(), "not a regular file") {
		t.Errorf("a directory: got %v", err)
	}
}

func TestWaitingWritesShareACommitAndFailAlone(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := openStore(t, newPath(t))
		commits := func() (n int) {
			must(t, s.db.View(func(tx *bolt.Tx) error { n = tx.ID(); return nil }))
			return n
		}
		before := commits()

		// The writer blocks on sending this write's result, so the others queue up.
		first := pendingWrite{consent.Entry{Key: "first"}, make(chan error)}
		s.writes <- first
		synctest.Wait()
		errs := make([]error, 100)
		var wg sync.WaitGroup
		for i := range errs {
			e := consent.Entry{Key: fmt.Sprint(i)}
			switch i {
			case 10:
				e.Key = "first"
			case 20:
				e.Key = ""
			}
			wg.Go(func() { errs[i] = s.Put(t.Context(), e) })
		}
		synctest.Wait()
		must(t, <-first.result)
		wg.Wait()

		for i, err := range errs {
			if (err != nil) != (i == 10 || i == 20) || errors.Is(err, consent.ErrConflict) != (i == 10) {
				t.Errorf("write %d: %v", i, err)
			}
		}
		if n := commits() - before; n != 2 {
			t.Errorf("the writes took %d commits, want 2", n)
		}
	})
}

func TestCloseEndsEveryCall(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s, ctx := openStore(t, newPath(t)), t.Context()
		waited := make(chan error)
		go func() { waited <- s.Wait(ctx, 0) }()
		synctest.Wait()
		must(t, s.Close())
		_, getErr := s.Get(ctx, "k")
		_, beatErr := s.Heartbeat(ctx, "A", time.Hour)
		for i, err := range []error{<-waited, getErr, beatErr, s.Put(ctx, consent.Entry{Key: "k"}), s.Scan(ctx, 0, nil)} {
			if !errors.Is(err, errClosed) {
				t.Errorf("call %d: got %v, want %v", i, err, errClosed)
			}
		}
	})
}

func FuzzDecodeEntry(f *testing.F) {
	f.Add(encodeRevision(7), encodeEntry(consent.Entry{Key: "CR-7", Value: []byte("{}")}))
	f.Add(encodeRevision(7), []byte{0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0x01})
	f.Add([]byte{7}, []byte{})
	f.Fuzz(func(t *testing.T, revision, data []byte) {
		e, err := decodeEntry(revision, data)
		if err != nil {
			return
		}
		again, err := decodeEntry(encodeRevision(e.Revision), encodeEntry(e))
		must(t, err)
		if diff := cmp.Diff(e, again, cmpopts.EquateEmpty()); diff != "" {
			t.Error(diff)
		}
	})
}

// BenchmarkPut compares one writer with 64, which share commits.
func BenchmarkPut(b *testing.B) {
	for _, writers := range []int{1, 64} {
		b.Run(fmt.Sprintf("writers=%d", writers), func(b *testing.B) {
			s, value := openStore(b, newPath(b)), make([]byte, 1500)
			b.ResetTimer()
			var wg sync.WaitGroup
			for w := range writers {
				wg.Go(func() {
					for i := w; i < b.N; i += writers {
						if err := s.Put(b.Context(), consent.Entry{Key: fmt.Sprint(i), Value: value}); err != nil {
							b.Error(err)
						}
					}
				})
			}
			wg.Wait()
		})
	}
}
