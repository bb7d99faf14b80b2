// Package seen has a set of digests that is bounded in size and outlives its
// process.
package seen

import (
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"io/fs"
	"os"
	"time"
)

// A Key stands for a text.
type Key [16]byte

// KeyOf returns the key for a text.
func KeyOf(text string) Key {
	sum := sha256.Sum256([]byte(text))
	return Key(sum[:len(Key{})])
}

// A record in a file is a key, and when it was added in Unix seconds.
const recordSize = len(Key{}) + 8

// ErrFull means that a key cannot be added without forgetting another too soon.
var ErrFull = errors.New("seen: the set is full")

// A Set remembers keys in two generations, each mirrored in a file. A key is in
// its file when Add returns, so it survives the death of the process, and after
// Sync it survives a power loss. A Set is safe for concurrent use.
type Set struct {
	path  string
	limit int
	keep  int64 // seconds

	turn       chan struct{} // guards the rest
	file       *os.File      // of young
	size       int64
	dirty      bool
	young, old generation
}

type generation struct {
	keys        map[Key]struct{}
	first, last int64 // when keys were added
}

func (g *generation) add(key Key, at int64) {
	if len(g.keys) == 0 {
		g.keys, g.first = map[Key]struct{}{}, at
	}
	g.keys[key], g.last = struct{}{}, max(g.last, at)
}

// Open loads or creates the set at path. It holds at most twice limit keys. It
// keeps each for longer than keep or, if keep is zero, until limit more have
// been added.
func Open(path string, limit int, keep time.Duration) (*Set, error) {
	s := &Set{path: path, limit: limit, keep: int64((keep + time.Second - 1) / time.Second), turn: make(chan struct{}, 1)}
	_, err := s.old.load(path + ".old")
	if err == nil {
		s.size, err = s.young.load(path)
	}
	if err == nil {
		s.file, err = os.OpenFile(path, os.O_WRONLY|os.O_CREATE, 0o600)
	}
	if err != nil {
		return nil, err
	}
	return s, nil
}

// load returns the size of the file's whole records. A torn one is overwritten later.
func (g *generation) load(path string) (int64, error) {
	data, err := os.ReadFile(path)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return 0, err
	}
	size := 0
	for ; size+recordSize <= len(data); size += recordSize {
		g.add(Key(data[size:]), int64(binary.BigEndian.Uint64(data[size+len(Key{}):])))
	}
	return int64(size), nil
}

func (s *Set) lock()   { s.turn <- struct{}{} }
func (s *Set) unlock() { <-s.turn }

// Has reports whether key is in the set.
func (s *Set) Has(key Key) bool {
	s.lock()
	defer s.unlock()
	return s.has(key)
}

func (s *Set) has(key Key) bool {
	_, young := s.young.keys[key]
	_, old := s.old.keys[key]
	return young || old
}

// Add puts key in the set, and reports whether it is new. After an error from
// the file, the key is in memory only.
func (s *Set) Add(key Key, now time.Time) (bool, error) {
	s.lock()
	defer s.unlock()
	if s.has(key) {
		return false, nil
	}
	at := now.Unix()
	full := len(s.young.keys) >= s.limit
	aged := s.keep > 0 && len(s.young.keys) > 0 && at-s.young.first > s.keep
	var err error
	switch spent := s.keep == 0 || at-s.old.last > s.keep; {
	case (full || aged) && spent:
		err = s.rotate()
	case full:
		return false, ErrFull
	}
	s.young.add(key, at)
	if err == nil {
		_, err = s.file.WriteAt(binary.BigEndian.AppendUint64(key[:], uint64(at)), s.size)
	}
	if err != nil {
		return false, err
	}
	s.size, s.dirty = s.size+int64(recordSize), true
	return true, nil
}

func (s *Set) rotate() error {
	if err := s.file.Sync(); err != nil {
		return err
	}
	// The file is missing if an earlier attempt got this far.
	if err := os.Rename(s.path, s.path+".old"); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	file, err := os.OpenFile(s.path, os.O_WRONLY|os.O_CREATE, 0o600)
	if err != nil {
		return err
	}
	_ = s.file.Close() // it is synced
	s.file, s.size, s.old, s.young = file, 0, s.young, generation{}
	return nil
}

// Sync puts the keys on disk. It does not hold up Add.
func (s *Set) Sync() error {
	s.lock()
	file, dirty := s.file, s.dirty
	s.dirty = false
	s.unlock()
	if !dirty {
		return nil
	}
	if err := file.Sync(); !errors.Is(err, os.ErrClosed) { // closed by rotate, which synced it
		return err
	}
	return nil
}

// Close syncs and closes the file.
func (s *Set) Close() error {
	s.lock()
	defer s.unlock()
	return errors.Join(s.file.Sync(), s.file.Close())
}
