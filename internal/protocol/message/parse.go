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
	if d.scan, err = open(data); err != nil {
		return nil, err
	}
	if s, err = d.read(); err == nil {
		err = d.scan.End()
	}
	if err != nil {
		return nil, malformed(err)
	}
	return s, nil
}

func checkSize(data []byte) error {
	if len(data) > MaxSize {
		return fmt.Errorf("%w: %d bytes, and the limit is %d", ErrTooLarge, len(data), MaxSize)
	}
	return nil
}

// open starts on a text in whichever encoding it was saved.
func open(data []byte) (jsonscan.Scanner, error) {
	if err := checkSize(data); err != nil {
		return jsonscan.Scanner{}, err
	}
	text, err := rdf.DecodeText(data)
	if err != nil {
		return jsonscan.Scanner{}, malformed(err)
	}
	return jsonscan.New(text), nil
}

// read reads the message at the scanner's position.
func (d *decoder) read() (_ *Signed, err error) {
	s := new(Signed)
	clear(d.graph)
	*d = decoder{scan: d.scan, signed: s, graph: d.graph[:0]}
	if d.keys, err = d.object(root, topLevel, true); err != nil {
		return nil, err
	}
	if err := s.build(d.graph); err != nil {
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

// malformed classes a reading error that has no class of its own.
func malformed(err error) error {
	if errors.Is(err, ErrContext) || errors.Is(err, ErrKind) || errors.Is(err, ErrTooLarge) {
		return err
	}
	return fmt.Errorf("%w: %w", ErrMalformed, err)
}
