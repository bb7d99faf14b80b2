package audit

import (
	"cmp"
	"crypto"
	"errors"
	"fmt"
	"io"
	"os"
	"sync"
	"time"

	"github.com/solid-dco/dco/internal/async"
	"github.com/solid-dco/dco/internal/protocol/proof"
)

const defaultSegmentSize = 16 << 20

// ErrClosed is the result of using a Log after Close.
var ErrClosed = errors.New("the log is closed")

// Options configure a Log.
type Options struct {
	Dir string
	Key crypto.Signer
	Now func() time.Time
	// SegmentSize is the size beyond which Flush starts a new file.
	SegmentSize int64
}

// A Log appends entries to the files in a directory, which it locks against
// other processes. It is safe for concurrent use.
//
// An entry has been written to its file when Append returns, so it survives the
// death of the process. It is on disk, and signed, after the next Flush.
type Log struct {
	Options
	dirLock io.Closer
	readMu  async.Mutex // lets one Recent scan the files at a time

	flushMu     sync.Mutex // locked before writeMu; guards the next two
	signed      uint64     // the sequence number of the latest checkpoint
	checkpoints lineFile

	writeMu sync.Mutex // guards the rest
	entries lineFile
	head    chainHead
	broken  error // why nothing more can be appended
}

// A lineFile is a file that whole lines are appended to.
type lineFile struct {
	file *os.File
	size int64
}

// append writes a line. If that fails, it removes any part that was written.
func (f *lineFile) append(line []byte) error {
	if _, err := f.file.WriteAt(line, f.size); err != nil {
		return errors.Join(err, f.file.Truncate(f.size))
	}
	f.size += int64(len(line))
	return nil
}

// Open continues the log in a directory, or starts one. It fails with a *Fault
// if the newest file lacks an entry that a checkpoint covers.
func Open(o Options) (*Log, error) {
	if err := proof.CheckKey(o.Key.Public()); err != nil {
		return nil, err
	}
	o.SegmentSize = cmp.Or(o.SegmentSize, defaultSegmentSize)
	if err := os.MkdirAll(o.Dir, 0o700); err != nil {
		return nil, err
	}
	dirLock, err := lockDir(o.Dir)
	if err != nil {
		return nil, err
	}
	l := &Log{Options: o, dirLock: dirLock}
	if err := l.resume(); err != nil {
		return nil, errors.Join(err, dirLock.Close())
	}
	return l, nil
}

// Append gives e its sequence number and time, and writes it.
func (l *Log) Append(e Entry) error {
	l.writeMu.Lock()
	defer l.writeMu.Unlock()
	if l.broken != nil {
		return l.broken
	}
	e.Time = l.Now()
	line, next, err := l.head.encodeNext(e)
	if err == nil {
		err = l.entries.append(line)
	}
	if err == nil {
		l.head = next
	}
	return err
}

// Err returns the error that has stopped the log permanently, or nil.
func (l *Log) Err() error {
	l.writeMu.Lock()
	defer l.writeMu.Unlock()
	return l.broken
}

// Flush puts the entries on disk, signs a checkpoint, and starts a new segment if
// this one is full. It blocks Append only while it starts a new segment.
func (l *Log) Flush() error {
	l.flushMu.Lock()
	defer l.flushMu.Unlock()
	l.writeMu.Lock()
	h, entries, err := l.head, l.entries, l.broken
	l.writeMu.Unlock()
	if err != nil {
		return err
	}
	if h.sequence > l.signed {
		err = checkNotReplaced(entries.file)
		if err == nil {
			err = entries.file.Sync()
		}
		if err != nil {
			l.writeMu.Lock()
			defer l.writeMu.Unlock()
			return l.markBroken(err)
		}
		err = l.writeCheckpoint(h)
	}
	if err != nil || entries.size < l.SegmentSize {
		return err
	}
	l.writeMu.Lock()
	defer l.writeMu.Unlock()
	if err := l.signLastEntry(); err != nil {
		return err
	}
	return l.rotate()
}

// checkNotReplaced fails if f was deleted or replaced. Writes to such a file
// succeed, but are lost.
func checkNotReplaced(f *os.File) error {
	ours, err := f.Stat()
	if err != nil {
		return err
	}
	named, err := os.Stat(f.Name())
	if err == nil && !os.SameFile(ours, named) {
		return fmt.Errorf("%s was replaced", f.Name())
	}
	return err
}

// markBroken stops the log permanently, since after a failed sync the system may
// have dropped the entries and yet report success the next time. The caller must
// hold l.writeMu.
func (l *Log) markBroken(err error) error {
	l.broken = fmt.Errorf("the log's file is not safe on disk: %w", err)
	return l.broken
}

// writeCheckpoint signs h and puts the checkpoint on disk. The entries up to h
// must be on disk already, or a power loss would look like truncation. The caller
// must hold l.flushMu.
func (l *Log) writeCheckpoint(h chainHead) error {
	line, err := signCheckpoint(h, l.Now(), l.Key)
	if err == nil {
		err = l.checkpoints.append(line)
	}
	if err == nil {
		err = l.checkpoints.file.Sync()
	}
	if err == nil {
		l.signed = h.sequence
	}
	return err
}

// signLastEntry syncs and signs any entries that no checkpoint covers yet. The
// caller must hold l.flushMu and l.writeMu.
func (l *Log) signLastEntry() error {
	if l.head.sequence == l.signed {
		return nil
	}
	if err := l.entries.file.Sync(); err != nil {
		return l.markBroken(err)
	}
	return l.writeCheckpoint(l.head)
}

// rotate starts the next segment and closes the files of the current one. The
// caller must hold l.flushMu and l.writeMu.
func (l *Log) rotate() error {
	next := segment{l.Dir, l.head.sequence + 1}
	entries, checkpoints := l.entries.file, l.checkpoints.file
	if err := l.createSegment(next); err != nil {
		// Entries continue in the current segment, so the new one must not remain.
		if removeErr := os.Remove(next.entriesPath()); removeErr != nil && !errors.Is(removeErr, os.ErrNotExist) {
			return l.markBroken(errors.Join(err, removeErr))
		}
		_ = os.Remove(next.checkpointsPath()) // it is empty, if it exists
		return err
	}
	return errors.Join(entries.Close(), checkpoints.Close())
}

// Close signs the last entry and releases the directory. Closing twice is safe.
func (l *Log) Close() error {
	l.flushMu.Lock()
	defer l.flushMu.Unlock()
	l.writeMu.Lock()
	defer l.writeMu.Unlock()
	err := l.broken
	if errors.Is(err, ErrClosed) {
		return nil
	} else if err == nil {
		err = l.signLastEntry()
	}
	l.broken = ErrClosed
	return errors.Join(err, l.entries.file.Close(), l.checkpoints.file.Close(), l.dirLock.Close())
}
