package main

import (
	"crypto/rand"
	"encoding/base64"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
)

const keySize = 32

func newKey() string {
	key := make([]byte, keySize)
	rand.Read(key)
	return base64.StdEncoding.EncodeToString(key)
}

// loadKeys returns the operator's keys. It makes one only along with a new embedded
// store, since a new key could not open an old store, and replicas must share theirs.
func loadKeys(o options) ([][]byte, error) {
	if o.keys != "" {
		return parseKeys(envPrefix+"KEYS", o.keys)
	}
	text, err := os.ReadFile(o.keyFile)
	switch isMissing := errors.Is(err, fs.ErrNotExist); {
	case isMissing && o.isFirstStart():
		text = []byte(newKey() + "\n")
		if err = writeKeyFile(o.keyFile, text); err == nil {
			o.portal.Logger.Info("made the operator's key: back it up, apart from the store", "file", o.keyFile)
		}
	case isMissing && o.postgres != "":
		return nil, fmt.Errorf("%s is missing: give every replica the same key in -key-file or %sKEYS (\"portal new-key\" prints one)", o.keyFile, envPrefix)
	case isMissing:
		return nil, fmt.Errorf("%s is missing, and %s cannot be read without it: restore the key, or name another -dir", o.keyFile, o.storeFile())
	}
	if err != nil {
		return nil, fmt.Errorf("-key-file: %w", err)
	}
	return parseKeys(o.keyFile, string(text))
}

// writeKeyFile makes a file that only its owner can read, and waits until it is on disk.
func writeKeyFile(path string, text []byte) error {
	if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
		return err
	}
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return err
	}
	_, err = file.Write(text)
	if err = errors.Join(err, file.Sync(), file.Close()); err != nil {
		return errors.Join(err, os.Remove(path))
	}
	return nil
}

// parseKeys reads a list of keys in base64. Its errors quote none of the text.
func parseKeys(source, text string) ([][]byte, error) {
	var keys [][]byte
	for i, item := range splitList(text) {
		key, err := base64.StdEncoding.DecodeString(item)
		if err != nil || len(key) != keySize {
			return nil, fmt.Errorf("%s: key %d is not %d bytes in base64 (\"portal new-key\" prints one)", source, i+1, keySize)
		}
		keys = append(keys, key)
	}
	if keys == nil {
		return nil, fmt.Errorf("%s has no key", source)
	}
	return keys, nil
}
