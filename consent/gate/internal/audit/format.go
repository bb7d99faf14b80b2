// Package audit keeps a tamper-evident log of decisions. docs/gate.md gives the
// format. In outline:
//
//  1. An entry is a line of JSON. It ends with a hash of the previous entry's
//     hash and its own bytes, so the entries form a chain (format.go).
//  2. A checkpoint is a signature over the chain's latest hash (checkpoint.go).
//  3. The log is split into segments. Each is a file of entries and a file of
//     their checkpoints, and only the newest is written to (log.go).
//  4. Opening the log repairs what a crash left half written (resume.go).
//  5. [Verify] recomputes the chain and compares it with the checkpoints
//     (verify.go).
package audit

import (
	"bytes"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
)

const (
	format = "dco-audit-1"

	segmentPrefix    = "audit-"
	segmentSuffix    = ".jsonl"
	checkpointSuffix = ".checkpoints"

	hashKey     = `,"hash":"`
	trailerSize = len(hashKey) + 2*sha256.Size + len("\"}\n")
)

// A chainHead is the sequence number and hash of the latest entry. The zero value
// is the head of an empty log.
type chainHead struct {
	sequence uint64
	hash     [sha256.Size]byte
}

func (h chainHead) hexHash() string { return hex.EncodeToString(h.hash[:]) }

func parseHead(sequence uint64, hash string) (chainHead, bool) {
	b, err := hex.DecodeString(hash)
	if err != nil || len(b) != sha256.Size {
		return chainHead{}, false
	}
	return chainHead{sequence, [sha256.Size]byte(b)}, true
}

// after returns the head that follows h, given a line's bytes up to its hash.
func (h chainHead) after(body []byte) chainHead {
	d := sha256.New()
	d.Write(h.hash[:])
	d.Write(body)
	next := chainHead{sequence: h.sequence + 1}
	d.Sum(next.hash[:0])
	return next
}

// appendTrailer ends a line with h's hash, the closing brace and a newline.
func (h chainHead) appendTrailer(line []byte) []byte {
	return append(hex.AppendEncode(append(line, hashKey...), h.hash[:]), "\"}\n"...)
}

// encodeNext returns the line for e as the entry that follows h, and the head
// after it.
func (h chainHead) encodeNext(e Entry) ([]byte, chainHead, error) {
	e.Sequence, e.Time = h.sequence+1, e.Time.UTC()
	object, err := json.Marshal(e)
	if err != nil {
		return nil, h, err
	}
	body := bytes.TrimSuffix(object, []byte("}")) // the trailer closes the object
	next := h.after(body)
	return next.appendTrailer(body), next, nil
}

// verifyNext checks that line, which includes its newline, is the entry that
// follows h, and returns the head after it. An error's text is a Fault's Problem.
func (h chainHead) verifyNext(line []byte) (chainHead, error) {
	rest, ok := bytes.CutPrefix(line, []byte(`{"sequence":`))
	digits, _, _ := bytes.Cut(rest, []byte(","))
	sequence, err := strconv.ParseUint(string(digits), 10, 64)
	switch {
	case !ok || err != nil || len(rest) < trailerSize:
		return h, errors.New("was edited: its line is not an entry")
	case sequence != h.sequence+1:
		return h, fmt.Errorf("was removed or moved: entry %d is in its place", sequence)
	}
	cut := len(line) - trailerSize
	next := h.after(line[:cut])
	var trailer [trailerSize]byte
	if !bytes.Equal(line[cut:], next.appendTrailer(trailer[:0])) {
		return h, errors.New("was edited: it does not match its hash")
	}
	return next, nil
}

// header returns the first line of the segment that follows h.
func (h chainHead) header() []byte {
	return fmt.Appendf(nil, `{"format":%q,"first":%d,"previous":%q}`+"\n", format, h.sequence+1, h.hexHash())
}

// cutHeader splits a segment's file into the head that its header says it follows,
// and the lines of its entries.
func cutHeader(data []byte) (chainHead, []byte, error) {
	line, entries, _ := bytes.Cut(data, []byte("\n"))
	var fields struct {
		Format   string `json:"format"`
		First    uint64 `json:"first"`
		Previous string `json:"previous"`
	}
	if json.Unmarshal(line, &fields) == nil && fields.First > 0 {
		if h, ok := parseHead(fields.First-1, fields.Previous); ok && bytes.HasPrefix(data, h.header()) {
			return h, entries, nil
		}
	}
	return chainHead{}, nil, fmt.Errorf("the file does not start with a header of the format %s", format)
}

// A segment is one file of entries, and the file of their checkpoints.
type segment struct {
	dir   string
	first uint64 // the sequence number of its first entry
}

func (s segment) path(suffix string) string {
	return filepath.Join(s.dir, fmt.Sprintf("%s%020d%s", segmentPrefix, s.first, suffix))
}

func (s segment) entriesPath() string     { return s.path(segmentSuffix) }
func (s segment) checkpointsPath() string { return s.path(checkpointSuffix) }

// listSegments lists, oldest first, the segments that have a file with the suffix.
func listSegments(dir, suffix string) ([]segment, error) {
	files, err := os.ReadDir(dir)
	var found []segment
	for _, f := range files {
		first, err := strconv.ParseUint(strings.TrimSuffix(strings.TrimPrefix(f.Name(), segmentPrefix), suffix), 10, 64)
		if s := (segment{dir, first}); err == nil && filepath.Base(s.path(suffix)) == f.Name() {
			found = append(found, s)
		}
	}
	return found, err
}
