package audit

import (
	"bytes"
	"crypto"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/rsa"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"
	"time"
)

// A checkpoint is the log's signed word that its chain reached a head.
type checkpoint struct {
	Sequence  uint64 `json:"checkpoint"`
	Hash      string `json:"hash"`
	Time      string `json:"time"`
	Signature []byte `json:"signature"`
}

func (c checkpoint) message() []byte {
	return fmt.Appendf(nil, "%s checkpoint\n%d\n%s\n%s\n", format, c.Sequence, c.Hash, c.Time)
}

// sign returns the line of a checkpoint.
func sign(h head, at time.Time, key crypto.Signer) ([]byte, error) {
	c := checkpoint{Sequence: h.sequence, Hash: h.hex(), Time: at.UTC().Format(time.RFC3339Nano)}
	input, hash := c.message(), crypto.Hash(0)
	if _, ok := key.Public().(*rsa.PublicKey); ok {
		sum := sha256.Sum256(input)
		input, hash = sum[:], crypto.SHA256
	}
	var err error
	if c.Signature, err = key.Sign(rand.Reader, input, hash); err != nil {
		return nil, fmt.Errorf("signing a checkpoint: %w", err)
	}
	line, err := json.Marshal(c)
	return append(line, '\n'), err
}

func (c checkpoint) signedBy(keys []crypto.PublicKey) bool {
	message := c.message()
	return slices.ContainsFunc(keys, func(key crypto.PublicKey) bool {
		switch key := key.(type) {
		case ed25519.PublicKey:
			return ed25519.Verify(key, message, c.Signature)
		case *rsa.PublicKey:
			sum := sha256.Sum256(message)
			return rsa.VerifyPKCS1v15(key, crypto.SHA256, sum[:], c.Signature) == nil
		}
		return false
	})
}

func parseCheckpoint(line []byte) (checkpoint, bool) {
	var c checkpoint
	return c, json.Unmarshal(line, &c) == nil && c.Sequence > 0
}

// readCheckpoints returns a segment's checkpoints, and the size of the lines
// that hold them. A crash can tear the last line, so that alone may be junk.
func (s segment) readCheckpoints() (list []checkpoint, size int64, err error) {
	data, err := os.ReadFile(s.checkpoints())
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, 0, err
	}
	for line := range bytes.Lines(data) {
		c, ok := parseCheckpoint(line)
		switch {
		case ok && bytes.HasSuffix(line, []byte("\n")):
			list, size = append(list, c), size+int64(len(line))
		case int(size)+len(line) < len(data):
			return nil, 0, &Fault{Sequence: s.first, File: s.checkpoints(), Line: len(list) + 1, Problem: "or a later one has a checkpoint that was edited"}
		}
	}
	return list, size, nil
}
