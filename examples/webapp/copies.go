package main

import (
	"context"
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

var (
	errNoCopy     = errors.New("no copy is held")
	errNoDocument = errors.New("the Pod has no such document")
)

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

// download reads url. It limits the time and the size, since the person chooses
// the server.
func download(ctx context.Context, client *http.Client, url string) ([]byte, error) {
	ctx, cancel := context.WithTimeout(ctx, downloadTimeout)
	defer cancel()
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, url, http.NoBody)
	if err != nil {
		return nil, err
	}
	response, err := client.Do(request)
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	if response.StatusCode == http.StatusNotFound {
		return nil, fmt.Errorf("reading %q: %w", url, errNoDocument)
	}
	if response.StatusCode != http.StatusOK {
		return nil, fmt.Errorf("reading %q: status %d", url, response.StatusCode)
	}
	content, err := io.ReadAll(http.MaxBytesReader(nil, response.Body, maxDocumentBytes))
	if err != nil {
		return nil, fmt.Errorf("reading %q: %w", url, err)
	}
	return content, nil
}
