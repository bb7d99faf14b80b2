package audit

import (
	"cmp"
	"crypto"
	"errors"
	"fmt"
	"io"
	"os"
	"time"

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
// An entry is with the operating system when Append returns, so it survives the
// death of the process. It is on disk, and signed, after the next Flush.
type Log struct {
	Options
	dirLock io.Closer
	reading turn

	flushing turn // taken before writing; guards the next two
	signed   uint64
	sidecar  tail

	writing turn // guards the rest
	current tail
	head    head
	buffer  [1 << 10]byte
	broken  error // why nothing more can be appended
}

// A turn is a lock that may be held across I/O.
type turn chan struct{}

func newTurn() turn     { return make(turn, 1) }
func (t turn) take()    { t <- struct{}{} }
func (t turn) release() { <-t }

// A tail is the end of a file of lines.
type tail struct {
	file *os.File
	size int64
}

// add writes a line, or takes back the part that was written.
func (t *tail) add(line []byte) error {
	if _, err := t.file.WriteAt(line, t.size); err != nil {
		return errors.Join(err, t.file.Truncate(t.size))
	}
	t.size += int64(len(line))
	return nil
}

// Open carries on the log in a directory, or starts one. It fails with a *Fault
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
	l := &Log{Options: o, dirLock: dirLock, reading: newTurn(), flushing: newTurn(), writing: newTurn()}
	if err := l.resume(); err != nil {
		return nil, errors.Join(err, dirLock.Close())
	}
	return l, nil
}

// Append gives e its sequence number and time, and writes it.
func (l *Log) Append(e Entry) error {
	l.writing.take()
	defer l.writing.release()
	if l.broken != nil {
		return l.broken
	}
	e.Time = l.Now()
	line, next, err := l.head.line(l.buffer[:], e)
	if err == nil {
		err = l.current.add(line)
	}
	if err == nil {
		l.head = next
	}
	return err
}

// Err returns why nothing more can be appended, if that is so for good.
func (l *Log) Err() error {
	l.writing.take()
	defer l.writing.release()
	return l.broken
}

// Flush puts the entries on disk, signs a checkpoint, and starts a new file if
// this one is full. Append waits for it only while a file is being changed.
func (l *Log) Flush() error {
	l.flushing.take()
	defer l.flushing.release()
	l.writing.take()
	h, current, err := l.head, l.current, l.broken
	l.writing.release()
	if err != nil {
		return err
	}
	if h.sequence > l.signed {
		err = inPlace(current.file)
		if err == nil {
			err = current.file.Sync()
		}
		if err != nil {
			l.writing.take()
			defer l.writing.release()
			return l.fail(err)
		}
		err = l.checkpoint(h)
	}
	if err != nil || current.size < l.SegmentSize {
		return err
	}
	l.writing.take()
	defer l.writing.release()
	if err := l.seal(); err != nil {
		return err
	}
	return l.rotate()
}

// inPlace fails for a file that was deleted or replaced: writes to it succeed, and are lost.
func inPlace(f *os.File) error {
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

// fail stops the log for good, since after a failed sync the system may have
// dropped the entries and yet report success the next time.
func (l *Log) fail(err error) error {
	l.broken = fmt.Errorf("the log's file is not safe on disk: %w", err)
	return l.broken
}

// checkpoint signs a head that is on disk, so a power loss never looks like truncation.
func (l *Log) checkpoint(h head) error {
	line, err := sign(h, l.Now(), l.Key)
	if err == nil {
		err = l.sidecar.add(line)
	}
	if err == nil {
		err = l.sidecar.file.Sync()
	}
	if err == nil {
		l.signed = h.sequence
	}
	return err
}

// seal signs the last entry. The caller has both turns.
func (l *Log) seal() error {
	if l.head.sequence == l.signed {
		return nil
	}
	if err := l.current.file.Sync(); err != nil {
		return l.fail(err)
	}
	return l.checkpoint(l.head)
}

func (l *Log) rotate() error {
	next := segment{l.Dir, l.head.sequence + 1}
	entries, sidecar := l.current.file, l.sidecar.file
	if err := l.create(next); err != nil {
		// Entries go on in this file, so no other may claim to follow it.
		if left := os.Remove(next.entries()); left != nil && !errors.Is(left, os.ErrNotExist) {
			return l.fail(errors.Join(err, left))
		}
		_ = os.Remove(next.checkpoints()) // it is empty, if it exists
		return err
	}
	return errors.Join(entries.Close(), sidecar.Close())
}

// Close signs the last entry and releases the directory. Closing twice is safe.
func (l *Log) Close() error {
	l.flushing.take()
	defer l.flushing.release()
	l.writing.take()
	defer l.writing.release()
	err := l.broken
	if errors.Is(err, ErrClosed) {
		return nil
	} else if err == nil {
		err = l.seal()
	}
	l.broken = ErrClosed
	return errors.Join(err, l.current.file.Close(), l.sidecar.file.Close(), l.dirLock.Close())
}
