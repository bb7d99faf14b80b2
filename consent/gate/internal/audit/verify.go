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
	First, Last uint64 // the sequence numbers of the entries that were checked
	Signed      uint64 // the last one that a checkpoint covers
}

// A chainChecker recomputes the hash chain entry by entry, and compares it with
// checkpoints as it reaches them.
type chainChecker struct {
	head    chainHead
	signed  uint64       // the last entry that a checkpoint has confirmed
	pending []checkpoint // those not yet reached, in order
}

// addCheckpoints adds to the checkpoints that the chain must match.
func (checker *chainChecker) addCheckpoints(list []checkpoint) {
	checker.pending = append(checker.pending, list...)
	slices.SortStableFunc(checker.pending, func(a, b checkpoint) int { return cmp.Compare(a.Sequence, b.Sequence) })
}

// checkEntries advances through a segment's lines, and returns the size of those
// that are valid. It stops without a fault at a last line that has no newline,
// which is a write in progress or one cut off by a crash.
func (checker *chainChecker) checkEntries(s segment, data []byte) (validSize int, fault *Fault) {
	lineNumber := 1
	for line := range bytes.Lines(data) {
		lineNumber++
		if !bytes.HasSuffix(line, []byte("\n")) {
			break
		}
		next, err := checker.head.verifyNext(line)
		if err != nil {
			return validSize, &Fault{Sequence: checker.head.sequence + 1, File: s.entriesPath(), Line: lineNumber, Problem: err.Error()}
		}
		checker.head, validSize = next, validSize+len(line)
		if fault := checker.matchCheckpoints(s); fault != nil {
			return validSize, fault
		}
	}
	return validSize, nil
}

// matchCheckpoints compares the head with the pending checkpoints that it has
// reached, and removes them.
func (checker *chainChecker) matchCheckpoints(s segment) *Fault {
	for ; len(checker.pending) > 0 && checker.pending[0].Sequence <= checker.head.sequence; checker.pending = checker.pending[1:] {
		switch c := checker.pending[0]; {
		case c.Sequence < checker.head.sequence: // of an entry that was archived
		case c.Hash == checker.head.hexHash():
			checker.signed = c.Sequence
		default:
			return &Fault{
				Sequence: min(checker.signed+1, c.Sequence), File: s.entriesPath(),
				Problem: fmt.Sprintf("or a later one up to %d was changed, and the hashes made again: a checkpoint differs", c.Sequence),
			}
		}
	}
	return nil
}

// truncationFault describes a log that ends while checkpoints are still pending.
func (checker *chainChecker) truncationFault(s segment) *Fault {
	return &Fault{
		Sequence: checker.head.sequence + 1, File: s.entriesPath(),
		Problem: fmt.Sprintf("was removed: the log ends before it, and a checkpoint covers entry %d", checker.pending[len(checker.pending)-1].Sequence),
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
	external, err := parseKept(kept, keys)
	if err != nil {
		return Report{}, err
	}
	all, err := listSegments(dir, segmentSuffix)
	if err != nil {
		return Report{}, err
	}
	var checker chainChecker
	checker.addCheckpoints(external)
	if len(all) == 0 && len(external) > 0 {
		return Report{}, checker.truncationFault(segment{dir, 1})
	} else if len(all) == 0 {
		return Report{}, fmt.Errorf("%s holds no log", dir)
	}
	// If older segments were archived, start from the checkpoint that ended them.
	if i := slices.IndexFunc(external, func(c checkpoint) bool { return c.Sequence+1 == all[0].first }); i >= 0 {
		checker.head, _ = parseHead(external[i].Sequence, external[i].Hash) // matchCheckpoints refuses a malformed one
		if fault := checker.matchCheckpoints(all[0]); fault != nil {
			return Report{}, fault
		}
	}
	first := checker.head.sequence + 1
	for i, s := range all {
		if err := checker.checkSegment(s, keys, i == len(all)-1); err != nil {
			return Report{}, err
		}
	}
	last := all[len(all)-1]
	// Checkpoints for a next segment that has no entries file show that it was removed.
	if next := (segment{dir, checker.head.sequence + 1}); next != last {
		if _, err := os.Stat(next.entriesPath()); errors.Is(err, os.ErrNotExist) {
			orphans, _, err := next.readCheckpoints()
			checker.addCheckpoints(orphans)
			if err != nil {
				return Report{}, err
			}
		}
	}
	if len(checker.pending) > 0 {
		return Report{}, checker.truncationFault(last)
	}
	return Report{First: first, Last: checker.head.sequence, Signed: checker.signed}, nil
}

// checkSegment checks that s continues the chain, and that its checkpoints match
// and are signed by one of keys. Only the newest segment may end with a partial
// line or with unsigned entries.
func (checker *chainChecker) checkSegment(s segment, keys []crypto.PublicKey, newest bool) error {
	// Checkpoints are read first: in a live log, their entries are written before them.
	own, _, err := s.readCheckpoints()
	if err != nil {
		return err
	}
	firstForged := slices.IndexFunc(own, func(c checkpoint) bool { return !c.signedBy(keys) })
	if firstForged >= 0 {
		own = own[:firstForged]
	}
	checker.addCheckpoints(own)
	data, err := os.ReadFile(s.entriesPath())
	if err != nil {
		return err
	}
	fault := &Fault{Sequence: checker.head.sequence + 1, File: s.entriesPath(), Line: 1}
	start, rest, err := cutHeader(data)
	switch {
	case err != nil:
		fault.Problem = "cannot be read: " + err.Error()
	case start.sequence != checker.head.sequence:
		fault.Problem = fmt.Sprintf("was removed or moved: the next file starts with entry %d", start.sequence+1)
	case start != checker.head || s.first != start.sequence+1:
		fault.Problem = "is in a file that does not follow from the one before"
	default:
		var validSize int
		if validSize, fault = checker.checkEntries(s, rest); fault == nil && validSize < len(rest) && !newest {
			fault = &Fault{Sequence: checker.head.sequence + 1, File: s.entriesPath(), Problem: "was edited: its line is cut short"}
		}
	}
	switch {
	case fault != nil:
		return fault
	case len(own) > 0 && own[len(own)-1].Sequence > checker.head.sequence:
		return checker.truncationFault(s)
	case firstForged >= 0:
		return &Fault{Sequence: checker.signed + 1, File: s.checkpointsPath(), Line: firstForged + 1, Problem: "is under a checkpoint that none of the given keys signed"}
	case !newest && checker.signed < checker.head.sequence:
		return &Fault{Sequence: checker.signed + 1, File: s.checkpointsPath(), Problem: "has lost its checkpoint: a full file always ends with one"}
	}
	return nil
}

// parseKept reads the checkpoints that were stored elsewhere. Each must be signed
// by one of keys.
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
