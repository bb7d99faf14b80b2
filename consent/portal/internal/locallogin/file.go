package locallogin

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"time"

	bolt "go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"

	"github.com/solid-dco/dco/internal/solid/browserlogin"
)

// lockPoll is how long one try for the lock waits.
const lockPoll = 200 * time.Millisecond

var bucketName, sessionKey = []byte("dco-login-1"), []byte("session")

// A sessionFile is the open file of one session. It is a bbolt database, which gives on
// every system a lock that ends with its process, and writes that survive a crash.
type sessionFile struct{ db *bolt.DB }

// openSessionFile makes the file if need be, and waits until nobody else has it open.
func openSessionFile(ctx context.Context, path string) (sessionFile, error) {
	if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
		return sessionFile{}, err
	}
	// Windows has no permission bits.
	if info, err := os.Stat(path); err == nil && !info.IsDir() && runtime.GOOS != "windows" && info.Mode().Perm()&0o077 != 0 {
		return sessionFile{}, fmt.Errorf("%s is open to other users: run chmod 600 on it", path)
	}
	for ctx.Err() == nil {
		db, err := bolt.Open(path, 0o600, &bolt.Options{Timeout: lockPoll})
		if err == nil {
			return sessionFile{db}, nil
		}
		if !errors.Is(err, bolterrors.ErrTimeout) {
			return sessionFile{}, fmt.Errorf("%s cannot be opened as a stored login (delete it to log in again): %w", path, err)
		}
	}
	return sessionFile{}, ctx.Err()
}

func (f sessionFile) close() { _ = f.db.Close() } // each write is already on disk

// read returns the zero Session if none is stored.
func (f sessionFile) read() (s browserlogin.Session, err error) {
	err = f.db.View(func(tx *bolt.Tx) error {
		// The JSON error could quote a token, so it is not passed on.
		if bucket := tx.Bucket(bucketName); bucket != nil && json.Unmarshal(bucket.Get(sessionKey), &s) != nil {
			return fmt.Errorf("%s is damaged: delete it to log in again", f.db.Path())
		}
		return nil
	})
	return s, err
}

func (f sessionFile) write(s browserlogin.Session) error {
	data, err := json.Marshal(s)
	if err != nil {
		return err
	}
	return f.db.Update(func(tx *bolt.Tx) error {
		bucket, err := tx.CreateBucketIfNotExists(bucketName)
		if err != nil {
			return err
		}
		return bucket.Put(sessionKey, data)
	})
}
