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

// A checkpoint is a signed statement that the entry with this sequence number had
// this hash. Through the chain, it covers every earlier entry too.
type checkpoint struct {
	Sequence  uint64 `json:"checkpoint"`
	Hash      string `json:"hash"`
	Time      string `json:"time"`
	Signature []byte `json:"signature"`
}

// signedBytes returns what the signature is over.
func (c checkpoint) signedBytes() []byte {
	return fmt.Appendf(nil, "%s checkpoint\n%d\n%s\n%s\n", format, c.Sequence, c.Hash, c.Time)
}

// signCheckpoint returns the line of a new checkpoint for h.
func signCheckpoint(h chainHead, at time.Time, key crypto.Signer) ([]byte, error) {
	c := checkpoint{Sequence: h.sequence, Hash: h.hexHash(), Time: at.UTC().Format(time.RFC3339Nano)}
	input, hash := c.signedBytes(), crypto.Hash(0)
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
	message := c.signedBytes()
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
	err := json.Unmarshal(line, &c)
	return c, err == nil && c.Sequence > 0
}

// readCheckpoints returns a segment's checkpoints, and the size of the lines that
// hold them. It ignores a malformed last line, which a crash can leave. Any other
// malformed line is a Fault.
func (s segment) readCheckpoints() (list []checkpoint, size int64, err error) {
	data, err := os.ReadFile(s.checkpointsPath())
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, 0, err
	}
	for line := range bytes.Lines(data) {
		c, ok := parseCheckpoint(line)
		switch {
		case ok && bytes.HasSuffix(line, []byte("\n")):
			list, size = append(list, c), size+int64(len(line))
		case int(size)+len(line) < len(data):
			return nil, 0, &Fault{Sequence: s.first, File: s.checkpointsPath(), Line: len(list) + 1, Problem: "or a later one has a checkpoint that was edited"}
		}
	}
	return list, size, nil
}
