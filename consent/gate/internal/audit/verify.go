package audit

import (
	"bytes"
	"cmp"
	"crypto"
	"errors"
	"fmt"
	"os"
	"slices"

	"github.com/solid-dco/dco/internal/encoding/rdf"
	"github.com/solid-dco/dco/internal/protocol/proof"
)

// A Fault is the first place at which a log is not as it was written.
type Fault struct {
	Sequence uint64 // of the first entry that cannot be trusted
	File     string
	Line     int // zero if there is none
	Problem  string
}

func (f *Fault) Error() string {
	place := f.File
	if f.Line > 0 {
		place = fmt.Sprintf("%s:%d", f.File, f.Line)
	}
	return fmt.Sprintf("entry %d %s (%s)", f.Sequence, f.Problem, place)
}

// A Report describes a log in which no fault was found.
type Report struct {
	First, Last, Signed uint64
}

// A walk follows the chain, and holds it against checkpoints.
type walk struct {
	head   head
	signed uint64       // the last entry that a checkpoint has confirmed
	due    []checkpoint // those not yet reached, in order
}

func (w *walk) expect(list []checkpoint) {
	w.due = append(w.due, list...)
	slices.SortStableFunc(w.due, func(a, b checkpoint) int { return cmp.Compare(a.Sequence, b.Sequence) })
}

// entries follows a segment's lines, and returns the size of those that are
// sound. A last line with no line end is a write in progress, or a torn one.
func (w *walk) entries(s segment, data []byte) (used int, fault *Fault) {
	number := 1
	for line := range bytes.Lines(data) {
		if number++; !bytes.HasSuffix(line, []byte("\n")) {
			break
		}
		next, err := w.head.follow(line)
		if err != nil {
			return used, &Fault{Sequence: w.head.sequence + 1, File: s.entries(), Line: number, Problem: err.Error()}
		}
		w.head, used = next, used+len(line)
		if fault := w.confirm(s); fault != nil {
			return used, fault
		}
	}
	return used, nil
}

// confirm takes in the checkpoints for the present head.
func (w *walk) confirm(s segment) *Fault {
	for ; len(w.due) > 0 && w.due[0].Sequence <= w.head.sequence; w.due = w.due[1:] {
		switch c := w.due[0]; {
		case c.Sequence < w.head.sequence: // of an entry that was archived
		case c.Hash == w.head.hex():
			w.signed = c.Sequence
		default:
			return &Fault{
				Sequence: min(w.signed+1, c.Sequence), File: s.entries(),
				Problem: fmt.Sprintf("or a later one up to %d was changed, and the hashes made again: a checkpoint differs", c.Sequence),
			}
		}
	}
	return nil
}

func (w *walk) truncated(s segment) *Fault {
	return &Fault{
		Sequence: w.head.sequence + 1, File: s.entries(),
		Problem: fmt.Sprintf("was removed: the log ends before it, and a checkpoint covers entry %d", w.due[len(w.due)-1].Sequence),
	}
}

// Verify checks the log in dir against its own checkpoints and against kept,
// which holds checkpoints that were stored elsewhere, one to a line. The log
// must start with entry 1, or straight after one of kept. It may be in use.
func Verify(dir string, keys []crypto.PublicKey, kept []byte) (Report, error) {
	for _, key := range keys {
		if err := proof.CheckKey(key); err != nil {
			return Report{}, err
		}
	}
	witnessed, err := parseKept(kept, keys)
	if err != nil {
		return Report{}, err
	}
	all, err := segments(dir, segmentSuffix)
	if err != nil {
		return Report{}, err
	}
	var w walk
	w.expect(witnessed)
	if len(all) == 0 && len(witnessed) > 0 {
		return Report{}, w.truncated(segment{dir, 1})
	} else if len(all) == 0 {
		return Report{}, fmt.Errorf("%s holds no log", dir)
	}
	if i := slices.IndexFunc(witnessed, func(c checkpoint) bool { return c.Sequence+1 == all[0].first }); i >= 0 {
		w.head, _ = parseHead(witnessed[i].Sequence, witnessed[i].Hash) // confirm refuses a malformed one
		if fault := w.confirm(all[0]); fault != nil {
			return Report{}, fault
		}
	}
	first := w.head.sequence + 1
	for i, s := range all {
		if err := w.segment(s, keys, i == len(all)-1); err != nil {
			return Report{}, err
		}
	}
	last := all[len(all)-1]
	if next := (segment{dir, w.head.sequence + 1}); next != last {
		if _, err := os.Stat(next.entries()); errors.Is(err, os.ErrNotExist) {
			orphans, _, err := next.readCheckpoints()
			if w.expect(orphans); err != nil {
				return Report{}, err
			}
		}
	}
	if len(w.due) > 0 {
		return Report{}, w.truncated(last)
	}
	return Report{First: first, Last: w.head.sequence, Signed: w.signed}, nil
}

func (w *walk) segment(s segment, keys []crypto.PublicKey, newest bool) error {
	// Checkpoints are read first: in a live log, their entries are written before them.
	own, _, err := s.readCheckpoints()
	if err != nil {
		return err
	}
	forged := slices.IndexFunc(own, func(c checkpoint) bool { return !c.signedBy(keys) })
	if forged >= 0 {
		own = own[:forged]
	}
	w.expect(own)
	data, err := os.ReadFile(s.entries())
	if err != nil {
		return err
	}
	fault := &Fault{Sequence: w.head.sequence + 1, File: s.entries(), Line: 1}
	start, rest, err := cutHeader(data)
	switch {
	case err != nil:
		fault.Problem = "cannot be read: " + err.Error()
	case start.sequence != w.head.sequence:
		fault.Problem = fmt.Sprintf("was removed or moved: the next file starts with entry %d", start.sequence+1)
	case start != w.head || s.first != start.sequence+1:
		fault.Problem = "is in a file that does not follow from the one before"
	default:
		var used int
		if used, fault = w.entries(s, rest); fault == nil && used < len(rest) && !newest {
			fault = &Fault{Sequence: w.head.sequence + 1, File: s.entries(), Problem: "was edited: its line is cut short"}
		}
	}
	switch {
	case fault != nil:
		return fault
	case len(own) > 0 && own[len(own)-1].Sequence > w.head.sequence:
		return w.truncated(s)
	case forged >= 0:
		return &Fault{Sequence: w.signed + 1, File: s.checkpoints(), Line: forged + 1, Problem: "is under a checkpoint that none of the given keys signed"}
	case !newest && w.signed < w.head.sequence:
		return &Fault{Sequence: w.signed + 1, File: s.checkpoints(), Problem: "has lost its checkpoint: a full file always ends with one"}
	}
	return nil
}

func parseKept(kept []byte, keys []crypto.PublicKey) ([]checkpoint, error) {
	kept, err := rdf.DecodeText(kept)
	if err != nil {
		return nil, fmt.Errorf("the given checkpoints: %w", err)
	}
	var list []checkpoint
	for i, line := range bytes.Split(kept, []byte("\n")) {
		switch c, ok := parseCheckpoint(line); {
		case len(bytes.TrimSpace(line)) == 0:
		case !ok:
			return nil, fmt.Errorf("line %d of the given checkpoints is not a checkpoint", i+1)
		case !c.signedBy(keys):
			return nil, fmt.Errorf("line %d of the given checkpoints is not signed by any of the given keys", i+1)
		default:
			list = append(list, c)
		}
	}
	return list, nil
}
