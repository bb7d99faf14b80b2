package main

import (
	"context"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"net/http"
	"path"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/solid-dco/dco/consent"
)

const (
	day             = 24 * time.Hour
	term            = 90 * day // of one consent
	keepFor         = 30 * day // a copy
	keepEvidenceFor = 3 * 365 * day

	podTimeout   = time.Minute // for all the work on one Pod
	batchTimeout = 10 * time.Second
	podsAtOnce   = 8
	maxStepsText = 32 // bytes
)

// A study adds up its participants' steps each night.
type study struct {
	*table
	client *consent.Client
	labID  string // a WebID
}

// A lab is another application, with an account and a table of its own.
type lab struct {
	*table
	client  *consent.Client
	studyID string // a WebID
}

// readSteps calls found for each .txt file that holds a number.
func readSteps(files fs.FS, found func(name string, steps int)) error {
	return fs.WalkDir(files, ".", func(name string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() || path.Ext(name) != ".txt" {
			return err
		}
		file, err := files.Open(name)
		if err != nil {
			return err
		}
		defer func() { _ = file.Close() }()
		text, err := io.ReadAll(io.LimitReader(file, maxStepsText))
		if err != nil {
			return err
		}
		var steps int
		if _, err := fmt.Sscan(string(text), &steps); err == nil {
			found(name, steps)
		}
		return nil
	})
}

// postTotals adds a document with its total to each folder.
func postTotals(ctx context.Context, client *http.Client, totals map[string]int) (sent int, errs []error) {
	errs = forEach(slices.Collect(maps.Keys(totals)), func(folder string) error { return postTotal(ctx, client, folder, totals[folder]) })
	return len(totals) - len(errs), errs
}

func postTotal(ctx context.Context, client *http.Client, folder string, steps int) error {
	ctx, cancel := context.WithTimeout(ctx, podTimeout)
	defer cancel()
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, folder, strings.NewReader(fmt.Sprint(steps, " steps")))
	if err != nil {
		return err
	}
	request.Header.Set("Content-Type", "text/plain")
	response, err := client.Do(request)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusCreated {
		return fmt.Errorf("adding to %q: status %d", folder, response.StatusCode)
	}
	return nil
}

// show writes the study's copy of one reading.
func (s *study) show(w http.ResponseWriter, subject, source string) {
	for _, r := range s.all() {
		if r.subject == subject && r.source == source {
			fmt.Fprintln(w, r.steps, "steps")
			return
		}
	}
	http.Error(w, "We hold no such reading.", http.StatusNotFound)
}

// forEach calls f for several items at a time, so that a slow Pod holds up no other. It
// returns the errors that are not nil.
func forEach[T any](items []T, f func(T) error) []error {
	errs := make([]error, len(items))
	slots := make(chan struct{}, podsAtOnce)
	var running sync.WaitGroup
	for i, item := range items {
		slots <- struct{}{}
		running.Go(func() {
			errs[i] = f(item)
			<-slots
		})
	}
	running.Wait()
	return slices.DeleteFunc(errs, func(err error) bool { return err == nil })
}

func mapEach[T, U any](items []T, f func(T) U) []U {
	results := make([]U, len(items))
	for i, item := range items {
		results[i] = f(item)
	}
	return results
}
