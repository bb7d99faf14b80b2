package audit

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"os"
	"path/filepath"
)

// resume opens the newest segment. A crash can damage only what follows the
// last checkpoint. That is set aside, and any other damage is a Fault.
func (l *Log) resume() error {
	all, err := segments(l.Dir, segmentSuffix)
	if err != nil {
		return err
	}
	last := segment{l.Dir, 1}
	if len(all) > 0 {
		last = all[len(all)-1]
	}
	sidecars, err := segments(l.Dir, checkpointSuffix)
	if err != nil {
		return err
	}
	if n := len(sidecars); n > 0 && (len(all) == 0 || sidecars[n-1].first > last.first) {
		return &Fault{Sequence: sidecars[n-1].first, File: sidecars[n-1].entries(), Problem: "was removed: its file is missing"}
	}
	if len(all) == 0 {
		return l.create(last)
	}

	signed, signedSize, err := last.readCheckpoints()
	if err != nil {
		return err
	}
	data, err := os.ReadFile(last.entries())
	if err != nil {
		return err
	}
	start, rest, err := cutHeader(data)
	if err != nil {
		return &Fault{Sequence: last.first, File: last.entries(), Line: 1, Problem: "cannot be read: " + err.Error()}
	}
	w := walk{head: start, signed: start.sequence, due: signed}
	used, fault := w.entries(last, rest)
	if len(w.due) > 0 {
		if fault == nil {
			fault = w.truncated(last)
		}
		return fault
	}
	if damaged := rest[used:]; len(damaged) > 0 {
		if err := writeWhole(last.name(fmt.Sprintf(".%.4x.torn", sha256.Sum256(damaged))), damaged); err != nil {
			return err
		}
	}
	l.head, l.signed = w.head, w.signed
	return l.open(last, int64(len(data)-len(rest)+used), signedSize)
}

// create starts the segment that follows the log's head.
func (l *Log) create(s segment) error {
	header := l.head.header()
	if err := writeWhole(s.entries(), header); err != nil {
		return err
	}
	return l.open(s, int64(len(header)), 0)
}

// open makes s the current segment, with its files cut to the given sizes.
func (l *Log) open(s segment, entriesSize, checkpointsSize int64) error {
	entries, err := openTail(s.entries(), entriesSize)
	if err != nil {
		return err
	}
	sidecar, err := openTail(s.checkpoints(), checkpointsSize)
	if err != nil {
		return errors.Join(err, entries.file.Close())
	}
	l.current, l.sidecar = entries, sidecar
	return nil
}

func openTail(path string, size int64) (tail, error) {
	f, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE, 0o600)
	if err != nil {
		return tail{}, err
	}
	if err := errors.Join(f.Truncate(size), syncDir(filepath.Dir(path))); err != nil {
		return tail{}, errors.Join(err, f.Close())
	}
	return tail{f, size}, nil
}

// writeWhole makes a file that appears on disk whole or not at all.
func writeWhole(path string, data []byte) error {
	f, err := os.OpenFile(path+".new", os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o600)
	if err != nil {
		return err
	}
	_, err = f.Write(data)
	if err = errors.Join(err, f.Sync(), f.Close()); err == nil {
		err = os.Rename(f.Name(), path)
	}
	if err != nil {
		return errors.Join(err, os.Remove(f.Name()))
	}
	return syncDir(filepath.Dir(path))
}
