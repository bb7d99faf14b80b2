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
	formatVersion = "1"
	// lockTimeout is how long Open waits for the file's lock, which a process that is
	// exiting may still hold.
	lockTimeout = time.Second
)

// The file's buckets and keys. Revisions are 8 bytes, big-endian, so that they sort.
const (
	metaBucket      = "dco"       // maps versionKey to formatVersion
	revisionsBucket = "revisions" // maps an entry's key to its revision
	entriesBucket   = "entries"   // maps a revision to its entry: see encodeEntry
	versionKey      = "version"
)

var errDamaged = errors.New("the file is damaged: restore it from a backup")

// openFile opens or creates the database, checks its format, and returns it with its
// latest revision.
func openFile(path string) (db *bolt.DB, revision int64, err error) {
	if err := checkExistingFile(path); err != nil {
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

// checkExistingFile opens the file read-only, if it exists, and checks its size and
// format. bbolt would crash the process with a memory fault if a truncated file were
// opened for writing.
func checkExistingFile(path string) error {
	info, err := os.Stat(path)
	switch {
	case err != nil:
		return nil // openDB will create it, or report the error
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
		info, err := os.Stat(path) // stat again, now that the lock keeps writers out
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

// openDB is bolt.Open, with clearer errors for a locked file and for one that is not
// a database.
func openDB(path string, readOnly bool) (*bolt.DB, error) {
	db, err := bolt.Open(path, 0o600, &bolt.Options{Timeout: lockTimeout, ReadOnly: readOnly, FreelistType: bolt.FreelistMapType})
	switch {
	case errors.Is(err, bolterrors.ErrTimeout):
		return nil, errors.New("another process has it open, or this one has already: stop that one, or use pgstore for replicas")
	case errors.Is(err, bolterrors.ErrInvalid):
		return nil, errors.New("it is not a consent store")
	}
	return db, err
}

// checkFormat returns an error unless the database is in the current format or has
// no buckets at all. empty reports the second case.
func checkFormat(tx *bolt.Tx) (empty bool, err error) {
	if first, _ := tx.Cursor().First(); first == nil {
		return true, nil
	}
	meta := tx.Bucket([]byte(metaBucket))
	if meta == nil {
		return false, errors.New("it is not a consent store, but a bbolt database of something else")
	}
	if found := meta.Get([]byte(versionKey)); string(found) != formatVersion {
		return false, fmt.Errorf("it has format version %.20s, and this release reads %s: use a newer release", found, formatVersion)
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
	return tx.Bucket([]byte(metaBucket)).Put([]byte(versionKey), []byte(formatVersion))
}

// syncDir flushes a directory, so that a new file in it survives a power loss.
// Errors are ignored, because not every system can do this.
func syncDir(path string) {
	if dir, err := os.Open(path); err == nil {
		_ = dir.Sync()
		_ = dir.Close()
	}
}
