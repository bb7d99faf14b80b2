package seen

import (
	"bufio"
	"encoding/binary"
	"errors"
	"io"
	"io/fs"
	"os"
)

// A record in a file is a key, and a time in Unix seconds.
const recordSize = len(Key{}) + 8

// A journal mirrors a set in two files: the young one at path, which takes new
// records, and the old one before it.
type journal struct {
	path string

	turn  chan struct{} // guards the rest, and the set
	file  *os.File
	size  int64
	dirty bool
}

// open passes each record to load, oldest first. A torn one is overwritten later.
func (j *journal) open(path string, load func(key Key, at int64, young bool)) error {
	j.path, j.turn = path, make(chan struct{}, 1)
	err := readRecords(path+".old", func(key Key, at int64) { load(key, at, false) })
	if err == nil {
		err = readRecords(path, func(key Key, at int64) {
			load(key, at, true)
			j.size += int64(recordSize)
		})
	}
	if err == nil {
		j.file, err = os.OpenFile(path, os.O_WRONLY|os.O_CREATE, 0o600)
	}
	return err
}

func readRecords(path string, each func(Key, int64)) error {
	f, err := os.Open(path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	} else if err != nil {
		return err
	}
	defer f.Close() //nolint:errcheck // it was only read
	var record [recordSize]byte
	for r := bufio.NewReader(f); ; {
		if _, err := io.ReadFull(r, record[:]); errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
			return nil
		} else if err != nil {
			return err
		}
		each(Key(record[:]), int64(binary.BigEndian.Uint64(record[len(Key{}):])))
	}
}

func (j *journal) lock()   { j.turn <- struct{}{} }
func (j *journal) unlock() { <-j.turn }

func (j *journal) append(key Key, at int64) error {
	if _, err := j.file.WriteAt(binary.BigEndian.AppendUint64(key[:], uint64(at)), j.size); err != nil {
		return err
	}
	j.size, j.dirty = j.size+int64(recordSize), true
	return nil
}

// rotate drops the old file, and makes the young one old.
func (j *journal) rotate() error {
	if err := j.file.Sync(); err != nil {
		return err
	}
	// The file is missing if an earlier attempt got this far.
	if err := os.Rename(j.path, j.path+".old"); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	file, err := os.OpenFile(j.path, os.O_WRONLY|os.O_CREATE, 0o600)
	if err != nil {
		return err
	}
	_ = j.file.Close() // it is synced
	j.file, j.size = file, 0
	return nil
}

// Sync puts the keys on disk. It does not hold up Add.
func (j *journal) Sync() error {
	j.lock()
	file, dirty := j.file, j.dirty
	j.dirty = false
	j.unlock()
	if !dirty {
		return nil
	}
	if err := file.Sync(); !errors.Is(err, os.ErrClosed) { // closed by rotate, which synced it
		return err
	}
	return nil
}

// Close syncs and closes the file.
func (j *journal) Close() error {
	j.lock()
	defer j.unlock()
	return errors.Join(j.file.Sync(), j.file.Close())
}
