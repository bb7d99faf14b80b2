package audit

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"
)

// A Query selects entries.
type Query struct {
	Storage string
	// Subjects are the storage's owners now. Entries about an earlier owner are left out.
	Subjects []string
	Before   uint64 // a sequence number; zero is the end of the log
	Limit    int
}

// Recent returns the entries that a query selects, newest first. It scans the
// files, so only one query runs at a time.
func (l *Log) Recent(ctx context.Context, q Query) ([]Entry, error) {
	if err := l.readMu.Lock(ctx); err != nil {
		return nil, err
	}
	defer l.readMu.Unlock()
	all, err := listSegments(l.Dir, segmentSuffix)
	if err != nil {
		return nil, err
	}
	quoted, err := json.Marshal(q.Storage)
	if err != nil {
		return nil, err
	}
	// Lines are found by searching for these bytes, which cannot occur inside a
	// JSON string: their quotes would be escaped there.
	field := append([]byte(`,"storage":`), quoted...)

	var found []Entry
	for _, s := range slices.Backward(all) {
		if len(found) == q.Limit || ctx.Err() != nil {
			break
		}
		if q.Before > 0 && s.first >= q.Before {
			continue
		}
		data, err := os.ReadFile(s.entriesPath())
		if errors.Is(err, fs.ErrNotExist) { // archived just now
			break
		} else if err != nil {
			return nil, err
		}
		for data = wholeLines(data); len(found) < q.Limit; {
			at := bytes.LastIndex(data, field)
			if at < 0 {
				break
			}
			earlier := wholeLines(data[:at])
			line, _, _ := bytes.Cut(data[len(earlier):], []byte("\n"))
			data = earlier
			var e Entry
			if err := json.Unmarshal(line, &e); err != nil {
				return nil, fmt.Errorf("%s is damaged: %w", s.entriesPath(), err)
			}
			if q.matches(e) {
				found = append(found, e)
			}
		}
	}
	return found, ctx.Err()
}

func (q Query) matches(e Entry) bool {
	return e.Storage == q.Storage && (q.Before == 0 || e.Sequence < q.Before) &&
		(e.Subject == "" || slices.Contains(q.Subjects, e.Subject))
}

// wholeLines returns data up to and including its last newline.
func wholeLines(data []byte) []byte { return data[:bytes.LastIndexByte(data, '\n')+1] }
