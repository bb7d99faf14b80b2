package owner

import (
	"context"
	"encoding/json"
	"maps"
	"net/http"
	"reflect"
	"sync"
	"time"

	"github.com/solid-dco/dco/internal/async"
	"github.com/solid-dco/dco/internal/solid/podhttp"
)

const hintsVersion = 1

// A hintFile is a private JSON document with an entry for each of some consents.
// It spares the next process work that this one has done. Losing it, or another
// process overwriting it, only causes that work to be done again. So it is read
// once, kept in memory, and written without a condition.
type hintFile[V any] struct {
	client *podhttp.Client
	url    string
	io     async.Mutex // held while reading or writing

	mu            sync.Mutex
	entries       map[string]V
	loaded, dirty bool
	savedAt       time.Time
}

type storedHints[V any] struct {
	Version int          `json:"version"`
	Entries map[string]V `json:"entries"`
}

func newHintFile[V any](client *podhttp.Client, url string) *hintFile[V] {
	return &hintFile[V]{client: client, url: url, entries: map[string]V{}, savedAt: time.Now()}
}

// parseHints returns no entries for a damaged document, or one of another version.
func parseHints[V any](data []byte) map[string]V {
	var stored storedHints[V]
	if json.Unmarshal(data, &stored) != nil || stored.Version != hintsVersion {
		return nil
	}
	return stored.Entries
}

// get returns a consent's entry. The caller must not change the maps or slices in it.
func (f *hintFile[V]) get(id string) (V, bool) {
	f.mu.Lock()
	defer f.mu.Unlock()
	entry, ok := f.entries[id]
	return entry, ok
}

// update replaces a consent's entry with what change returns for it.
func (f *hintFile[V]) update(id string, change func(V) V) {
	f.mu.Lock()
	defer f.mu.Unlock()
	old := f.entries[id]
	if entry := change(old); !reflect.DeepEqual(old, entry) {
		f.entries[id], f.dirty = entry, true
	}
}

// drop removes the entries for which unwanted is true.
func (f *hintFile[V]) drop(unwanted func(id string) bool) {
	f.mu.Lock()
	defer f.mu.Unlock()
	before := len(f.entries)
	maps.DeleteFunc(f.entries, func(id string, _ V) bool { return unwanted(id) })
	f.dirty = f.dirty || len(f.entries) < before
}

// load reads the document, unless that has been done. Entries in memory win.
func (f *hintFile[V]) load(ctx context.Context) error {
	if err := f.io.Lock(ctx); err != nil {
		return err
	}
	defer f.io.Unlock()
	if f.loaded {
		return nil
	}
	doc, err := f.client.Fetch(ctx, f.url, podhttp.Read{Accept: podhttp.AcceptJSON, Limit: maxLedger})
	if podhttp.Temporary(err) && podhttp.Status(err) != http.StatusInternalServerError {
		return err
	}
	f.loaded = true
	if err != nil {
		return nil // it is missing or damaged, and will be replaced
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	for id, entry := range parseHints[V](doc.Body) {
		if _, ok := f.entries[id]; !ok {
			f.entries[id] = entry
		}
	}
	return nil
}

// save writes the document if it has changed, and was last written at least interval ago.
func (f *hintFile[V]) save(ctx context.Context, interval time.Duration) error {
	f.mu.Lock()
	due := f.dirty && time.Since(f.savedAt) >= interval
	f.mu.Unlock()
	if !due {
		return nil
	}
	if err := f.load(ctx); err != nil {
		return err
	}
	if err := f.io.Lock(ctx); err != nil {
		return err
	}
	defer f.io.Unlock()
	f.mu.Lock()
	data, err := json.Marshal(storedHints[V]{hintsVersion, f.entries})
	f.dirty, f.savedAt = false, time.Now()
	f.mu.Unlock()
	if err == nil {
		err = f.client.Put(ctx, f.url, "application/json", data, podhttp.Precondition{})
	}
	if err != nil {
		f.mu.Lock()
		f.dirty = true
		f.mu.Unlock()
	}
	return err
}
