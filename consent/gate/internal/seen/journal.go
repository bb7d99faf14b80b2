package seen

import (
	"bufio"
	"encoding/binary"
	"errors"
	"io"
	"io/fs"
	"os"
	"sync"
)

// A record in a file is a key, and a time in Unix seconds.
const recordSize = len(Key{}) + 8

// A journal stores a set's keys in two files. New records go to the current file,
// at path. Rotating renames that to path+".old", which drops the previous old
// file.
type journal struct {
	path string

	mu    sync.Mutex // guards the rest, and the set that embeds the journal
	file  *os.File
	size  int64 // of the current file
	dirty bool  // written since the last Sync
}

// open passes each record to load, oldest first, and opens the current file for
// writing. A partly written last record is skipped, and later overwritten.
func (j *journal) open(path string, load func(key Key, at int64, current bool)) error {
	j.path = path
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

// readRecords calls each for every whole record in a file. A missing file has
// none.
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

func (j *journal) append(key Key, at int64) error {
	if _, err := j.file.WriteAt(binary.BigEndian.AppendUint64(key[:], uint64(at)), j.size); err != nil {
		return err
	}
	j.size, j.dirty = j.size+int64(recordSize), true
	return nil
}

// rotate makes the current file the old one, and starts an empty current file.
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

// Sync puts the keys on disk. It does not block Add while it waits for the disk.
func (j *journal) Sync() error {
	j.mu.Lock()
	file, dirty := j.file, j.dirty
	j.dirty = false
	j.mu.Unlock()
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
	j.mu.Lock()
	defer j.mu.Unlock()
	return errors.Join(j.file.Sync(), j.file.Close())
}
