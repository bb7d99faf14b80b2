// Package audit keeps a log of decisions in which tampering shows: entries are
// chained by hash, and checkpoints sign the chain. docs/gate.md gives the format.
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

// A head is the state of the chain after an entry. The zero head is its start.
type head struct {
	sequence uint64
	hash     [sha256.Size]byte
}

func (h head) hex() string { return hex.EncodeToString(h.hash[:]) }

func parseHead(sequence uint64, hash string) (head, bool) {
	b, err := hex.DecodeString(hash)
	if err != nil || len(b) != sha256.Size {
		return head{}, false
	}
	return head{sequence, [sha256.Size]byte(b)}, true
}

// after returns the head that follows h, given a line's bytes up to its hash.
func (h head) after(body []byte) head {
	d := sha256.New()
	d.Write(h.hash[:])
	d.Write(body)
	next := head{sequence: h.sequence + 1}
	d.Sum(next.hash[:0])
	return next
}

func (h head) appendTrailer(line []byte) []byte {
	return append(hex.AppendEncode(append(line, hashKey...), h.hash[:]), "\"}\n"...)
}

// line returns e as the entry that follows h, in buffer if it fits.
func (h head) line(buffer []byte, e Entry) ([]byte, head, error) {
	e.Sequence, e.Time = h.sequence+1, e.Time.UTC()
	body, err := e.appendOpen(buffer[:0])
	if err != nil {
		return nil, h, err
	}
	next := h.after(body)
	return next.appendTrailer(body), next, nil
}

// follow checks that a line, with its line end, is the entry that follows h.
func (h head) follow(line []byte) (head, error) {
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
func (h head) header() []byte {
	return fmt.Appendf(nil, `{"format":%q,"first":%d,"previous":%q}`+"\n", format, h.sequence+1, h.hex())
}

// cutHeader returns the head that a segment says it follows, and its entries.
func cutHeader(data []byte) (head, []byte, error) {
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
	return head{}, nil, fmt.Errorf("the file does not start with a header of the format %s", format)
}

// A segment is one file of entries, and the file of their checkpoints.
type segment struct {
	dir   string
	first uint64
}

func (s segment) name(suffix string) string {
	return filepath.Join(s.dir, fmt.Sprintf("%s%020d%s", segmentPrefix, s.first, suffix))
}

func (s segment) entries() string     { return s.name(segmentSuffix) }
func (s segment) checkpoints() string { return s.name(checkpointSuffix) }

// segments lists, oldest first, the segments that have a file with the suffix.
func segments(dir, suffix string) ([]segment, error) {
	files, err := os.ReadDir(dir)
	var found []segment
	for _, f := range files {
		first, err := strconv.ParseUint(strings.TrimSuffix(strings.TrimPrefix(f.Name(), segmentPrefix), suffix), 10, 64)
		if s := (segment{dir, first}); err == nil && filepath.Base(s.name(suffix)) == f.Name() {
			found = append(found, s)
		}
	}
	return found, err
}
