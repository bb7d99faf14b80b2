package message

import (
	"errors"
	"fmt"

	"github.com/solid-dco/dco/internal/encoding/jsonscan"
	"github.com/solid-dco/dco/internal/encoding/rdf"
	"github.com/solid-dco/dco/internal/protocol/proof"
)

// Parse reads one message and checks everything but its proof. The terms come
// out normalised.
func Parse(data []byte) (*Signed, error) {
	d := newDecoder()
	defer d.release()
	return d.parse(data)
}

// ParseGraph is Parse, and also returns the statements that Digest covers. The
// message is node 0.
func ParseGraph(data []byte) (*Signed, []proof.Statement, error) {
	var d decoder
	s, err := d.parse(data)
	return s, d.graph, err
}

func (d *decoder) parse(data []byte) (s *Signed, err error) {
	if d.scan, err = newScanner(data); err != nil {
		return nil, err
	}
	if s, err = d.readMessage(); err == nil {
		err = d.scan.End()
	}
	if err != nil {
		return nil, asMalformed(err)
	}
	return s, nil
}

func checkSize(data []byte) error {
	if len(data) > MaxSize {
		return fmt.Errorf("%w: %d bytes, and the limit is %d", ErrTooLarge, len(data), MaxSize)
	}
	return nil
}

// newScanner checks data's size, converts it to UTF-8 and returns a scanner for it.
func newScanner(data []byte) (jsonscan.Scanner, error) {
	if err := checkSize(data); err != nil {
		return jsonscan.Scanner{}, err
	}
	text, err := rdf.DecodeText(data)
	if err != nil {
		return jsonscan.Scanner{}, asMalformed(err)
	}
	return jsonscan.New(text), nil
}

// readMessage reads the message at the scanner's position, and computes its digest.
// It replaces the statements of any earlier message in d.graph.
func (d *decoder) readMessage() (_ *Signed, err error) {
	s := new(Signed)
	clear(d.graph)
	*d = decoder{scan: d.scan, signed: s, graph: d.graph[:0]}
	if d.seenKeys, err = d.readObject(rootNode, topLevelKeys, true); err != nil {
		return nil, err
	}
	if err := s.fromStatements(d.graph); err != nil {
		return nil, err
	}
	if err := d.checkKeys(s.Kind); err != nil {
		return nil, err
	}
	if s.digest, err = proof.Hash(d.graph); err != nil {
		return nil, err
	}
	if s.Kind.hasTerms() {
		if s.Terms, err = s.Terms.Normalize(); err != nil {
			return nil, err
		}
	}
	s.KeyID = s.proof.VerificationMethod
	return s, nil
}

// asMalformed wraps err in ErrMalformed, unless it already matches ErrContext,
// ErrKind or ErrTooLarge.
func asMalformed(err error) error {
	if errors.Is(err, ErrContext) || errors.Is(err, ErrKind) || errors.Is(err, ErrTooLarge) {
		return err
	}
	return fmt.Errorf("%w: %w", ErrMalformed, err)
}
