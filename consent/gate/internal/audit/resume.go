package audit

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"os"
	"path/filepath"
)

// resume opens the newest segment, or creates the first. A crash can damage only
// what follows the last checkpoint, so that part is moved to a ".torn" file. Any
// other damage is a Fault.
func (l *Log) resume() error {
	all, err := listSegments(l.Dir, segmentSuffix)
	if err != nil {
		return err
	}
	last := segment{l.Dir, 1}
	if len(all) > 0 {
		last = all[len(all)-1]
	}
	withCheckpoints, err := listSegments(l.Dir, checkpointSuffix)
	if err != nil {
		return err
	}
	if n := len(withCheckpoints); n > 0 && (len(all) == 0 || withCheckpoints[n-1].first > last.first) {
		return &Fault{Sequence: withCheckpoints[n-1].first, File: withCheckpoints[n-1].entriesPath(), Problem: "was removed: its file is missing"}
	}
	if len(all) == 0 {
		return l.createSegment(last)
	}

	checkpoints, checkpointsSize, err := last.readCheckpoints()
	if err != nil {
		return err
	}
	data, err := os.ReadFile(last.entriesPath())
	if err != nil {
		return err
	}
	start, rest, err := cutHeader(data)
	if err != nil {
		return &Fault{Sequence: last.first, File: last.entriesPath(), Line: 1, Problem: "cannot be read: " + err.Error()}
	}
	checker := chainChecker{head: start, signed: start.sequence, pending: checkpoints}
	validSize, fault := checker.checkEntries(last, rest)
	if len(checker.pending) > 0 {
		if fault == nil {
			fault = checker.truncationFault(last)
		}
		return fault
	}
	if damaged := rest[validSize:]; len(damaged) > 0 {
		if err := writeFileAtomically(last.path(fmt.Sprintf(".%.4x.torn", sha256.Sum256(damaged))), damaged); err != nil {
			return err
		}
	}
	l.head, l.signed = checker.head, checker.signed
	return l.openSegment(last, int64(len(data)-len(rest)+validSize), checkpointsSize)
}

// createSegment starts the segment that follows the log's head.
func (l *Log) createSegment(s segment) error {
	header := l.head.header()
	if err := writeFileAtomically(s.entriesPath(), header); err != nil {
		return err
	}
	return l.openSegment(s, int64(len(header)), 0)
}

// openSegment makes s the current segment, with its files cut to the given sizes.
func (l *Log) openSegment(s segment, entriesSize, checkpointsSize int64) error {
	entries, err := openLineFile(s.entriesPath(), entriesSize)
	if err != nil {
		return err
	}
	checkpoints, err := openLineFile(s.checkpointsPath(), checkpointsSize)
	if err != nil {
		return errors.Join(err, entries.file.Close())
	}
	l.entries, l.checkpoints = entries, checkpoints
	return nil
}

// openLineFile opens or creates a file, and truncates it to size.
func openLineFile(path string, size int64) (lineFile, error) {
	f, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE, 0o600)
	if err != nil {
		return lineFile{}, err
	}
	if err := errors.Join(f.Truncate(size), syncDir(filepath.Dir(path))); err != nil {
		return lineFile{}, errors.Join(err, f.Close())
	}
	return lineFile{f, size}, nil
}

// writeFileAtomically makes a file that appears on disk whole or not at all.
func writeFileAtomically(path string, data []byte) error {
	f, err := os.OpenFile(path+".new", os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o600)
	if err != nil {
		return err
	}
	_, err = f.Write(data)
	err = errors.Join(err, f.Sync(), f.Close())
	if err == nil {
		err = os.Rename(f.Name(), path)
	}
	if err != nil {
		return errors.Join(err, os.Remove(f.Name()))
	}
	return syncDir(filepath.Dir(path))
}
