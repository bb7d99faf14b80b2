package main

import (
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net/http"
	"os"
	"path/filepath"
	"time"
)

const (
	maxDocumentBytes = 1 << 20
	downloadTimeout  = 30 * time.Second
)

var errNoCopy = errors.New("no copy is held")

// A document is a copy of a resource, with the URL to check its uses against.
type document struct {
	ConsentID string `json:"consentID"`
	Source    string `json:"source"`
	Content   []byte `json:"content"`
}

// A copyStore stands in for a database. It has a directory for each person,
// which has a directory for each of their consents.
type copyStore struct{ dir string }

func (c copyStore) save(webID, consentID string, doc document) error {
	data, err := json.Marshal(doc)
	if err != nil {
		return err
	}
	dir := filepath.Join(c.dir, fileName(webID), fileName(consentID))
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return err
	}
	// Write and then rename, so that a reader never sees half a file.
	partial := filepath.Join(dir, "partial")
	if err := os.WriteFile(partial, data, 0o600); err != nil {
		return err
	}
	return os.Rename(partial, filepath.Join(dir, "copy.json"))
}

// find returns one of the person's copies, or errNoCopy.
func (c copyStore) find(webID string) (document, error) {
	dir := filepath.Join(c.dir, fileName(webID))
	consents, err := os.ReadDir(dir)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return document{}, err
	}
	for _, entry := range consents {
		data, err := fs.ReadFile(os.DirFS(dir), entry.Name()+"/copy.json")
		if errors.Is(err, fs.ErrNotExist) {
			continue
		}
		var doc document
		if err == nil {
			err = json.Unmarshal(data, &doc)
		}
		return doc, err
	}
	return document{}, errNoCopy
}

// erase deletes what was copied under one consent. It is safe to repeat.
func (c copyStore) erase(webID, consentID string) error {
	return os.RemoveAll(filepath.Join(c.dir, fileName(webID), fileName(consentID)))
}

// fileName hashes text that other people chose, so that it is safe in a path.
func fileName(text string) string {
	return fmt.Sprintf("%x", sha256.Sum256([]byte(text)))
}

// readSmallFile limits the size of what it reads, since the person chooses the server.
func readSmallFile(files fs.FS, name string) ([]byte, error) {
	file, err := files.Open(name)
	if err != nil {
		return nil, err
	}
	defer func() { _ = file.Close() }()
	return io.ReadAll(http.MaxBytesReader(nil, file, maxDocumentBytes))
}
