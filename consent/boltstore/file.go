package boltstore

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"time"

	bolt "go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"
)

const (
	version = "1"
	// lockWait lets a process that is just ending release the file.
	lockWait = time.Second
)

// The file's buckets and keys. Revisions are 8 bytes, big-endian, so that they sort.
const (
	metaBucket      = "dco"       // versionKey: the format version
	revisionsBucket = "revisions" // key: its revision
	entriesBucket   = "entries"   // revision: the key's length as a uvarint, the key, the value
	versionKey      = "version"
)

var errDamaged = errors.New("the file is damaged: restore it from a backup")

// openFile returns a database in the current format, and its latest revision.
func openFile(path string) (db *bolt.DB, revision int64, err error) {
	if err := inspect(path); err != nil {
		return nil, 0, err
	}
	if db, err = openDB(path, false); err != nil {
		return nil, 0, err
	}
	err = db.Update(func(tx *bolt.Tx) error {
		empty, err := checkFormat(tx)
		if empty {
			err = createBuckets(tx)
		}
		if err == nil {
			revision = int64(tx.Bucket([]byte(entriesBucket)).Sequence())
		}
		return err
	})
	if err != nil {
		return nil, 0, errors.Join(err, db.Close())
	}
	syncDir(filepath.Dir(path))
	return db, revision, nil
}

// inspect looks at an existing file without writing to it. Opening a truncated
// one for writing would end the process with a memory fault.
func inspect(path string) error {
	info, err := os.Stat(path)
	switch {
	case err != nil:
		return nil // opening it creates it, or says what is wrong
	case !info.Mode().IsRegular():
		return errors.New("it is not a regular file")
	case info.Size() == 0:
		return nil
	}
	db, err := openDB(path, true)
	if err != nil {
		return err
	}
	err = db.View(func(tx *bolt.Tx) error {
		info, err := os.Stat(path) // again, now that no writer has it
		if err != nil {
			return err
		}
		if info.Size() < tx.Size() {
			return fmt.Errorf("it has %d of its %d bytes: %w", info.Size(), tx.Size(), errDamaged)
		}
		_, err = checkFormat(tx)
		return err
	})
	return errors.Join(err, db.Close())
}

func openDB(path string, readOnly bool) (*bolt.DB, error) {
	db, err := bolt.Open(path, 0o600, &bolt.Options{Timeout: lockWait, ReadOnly: readOnly, FreelistType: bolt.FreelistMapType})
	switch {
	case errors.Is(err, bolterrors.ErrTimeout):
		return nil, errors.New("another process has it open, or this one has already: stop that one, or use pgstore for replicas")
	case errors.Is(err, bolterrors.ErrInvalid):
		return nil, errors.New("it is not a consent store")
	}
	return db, err
}

// checkFormat accepts a database in the current format, or one with nothing in it.
func checkFormat(tx *bolt.Tx) (empty bool, err error) {
	if first, _ := tx.Cursor().First(); first == nil {
		return true, nil
	}
	meta := tx.Bucket([]byte(metaBucket))
	if meta == nil {
		return false, errors.New("it is not a consent store, but a bbolt database of something else")
	}
	if found := meta.Get([]byte(versionKey)); string(found) != version {
		return false, fmt.Errorf("it has format version %.20s, and this release reads %s: use a newer release", found, version)
	}
	if tx.Bucket([]byte(revisionsBucket)) == nil || tx.Bucket([]byte(entriesBucket)) == nil {
		return false, errDamaged
	}
	return false, nil
}

func createBuckets(tx *bolt.Tx) error {
	for _, name := range []string{metaBucket, revisionsBucket, entriesBucket} {
		if _, err := tx.CreateBucket([]byte(name)); err != nil {
			return err
		}
	}
	return tx.Bucket([]byte(metaBucket)).Put([]byte(versionKey), []byte(version))
}

// syncDir makes a new file's name survive a power loss, where the system can.
func syncDir(path string) {
	if dir, err := os.Open(path); err == nil {
		_ = dir.Sync()
		_ = dir.Close()
	}
}
