// Package jsonscan reads JSON in one pass for callers that know what they
// expect and must see every member.
//
// Signed documents cannot go through encoding/json, which matches keys without
// regard to case, lets a repeated key replace the first, and repairs broken
// Unicode. Here a key arrives exactly as written, each time it is written, and
// broken Unicode is an error.
package jsonscan

import (
	"bytes"
	"fmt"
	"slices"
	"strconv"
)

// maxDepth bounds the nesting that Raw follows.
const maxDepth = 16

// A Scanner is a position in a JSON text.
type Scanner struct {
	data []byte
	pos  int
}

// New returns a Scanner at the start of data.
func New(data []byte) Scanner { return Scanner{data: data} }

// Errorf returns an error that names the current line.
func (s *Scanner) Errorf(format string, args ...any) error {
	line := 1 + bytes.Count(s.data[:s.pos], []byte("\n"))
	return fmt.Errorf("line %d: %w", line, fmt.Errorf(format, args...))
}

// errExpected returns an error that says what was expected and what was found.
func (s *Scanner) errExpected(what string) error {
	if s.pos == len(s.data) {
		return s.Errorf("expected %s, but the text ends", what)
	}
	return s.Errorf("expected %s, found %.12q", what, s.data[s.pos:])
}

func (s *Scanner) skipSpace() { s.Peek() }

// Peek skips white space and returns the next byte, or zero at the end.
func (s *Scanner) Peek() byte {
	for ; s.pos < len(s.data); s.pos++ {
		if c := s.data[s.pos]; c != ' ' && c != '\n' && c != '\r' && c != '\t' {
			return c
		}
	}
	return 0
}

// accept skips white space, and consumes the next byte if it is c.
func (s *Scanner) accept(c byte) bool {
	if s.Peek() != c {
		return false
	}
	s.pos++
	return true
}

// acceptWord skips white space, and consumes word if it comes next.
func (s *Scanner) acceptWord(word string) bool {
	s.skipSpace()
	if !bytes.HasPrefix(s.data[s.pos:], []byte(word)) {
		return false
	}
	s.pos += len(word)
	return true
}

// End reports an error if anything but white space remains.
func (s *Scanner) End() error {
	s.skipSpace()
	if s.pos < len(s.data) {
		return s.errExpected("the end of the text")
	}
	return nil
}

// Object reads an object, calling member to read the value of each key. An empty
// object is an error, because it adds no RDF statement and so a signature would not
// cover it.
func (s *Scanner) Object(member func(key []byte) error) error {
	if !s.accept('{') {
		return s.errExpected("an object")
	}
	if s.Peek() == '}' {
		return s.Errorf("empty object; leave it out")
	}
	for {
		key, err := s.Bytes()
		if err != nil {
			return err
		}
		if !s.accept(':') {
			return s.errExpected("a colon")
		}
		if err := member(key); err != nil {
			return err
		}
		if s.accept('}') {
			return nil
		}
		if !s.accept(',') {
			return s.errExpected("a comma or a closing brace")
		}
	}
}

// Members reads an object whose keys are among names, each at most once,
// calling member to read each value.
func (s *Scanner) Members(names []string, member func(name string) error) error {
	var seen uint64 // bit i is set once names[i] has been read
	return s.Object(func(key []byte) error {
		i := slices.IndexFunc(names, func(name string) bool { return name == string(key) })
		if i < 0 {
			return s.Errorf("unknown key %.80q", key)
		}
		if seen&(1<<i) != 0 {
			return s.Errorf("key %q is repeated", key)
		}
		seen |= 1 << i
		return member(names[i])
	})
}

// Array reads an array, calling element to read each value. An empty array is
// an error, as an empty object is.
func (s *Scanner) Array(element func() error) error {
	if !s.accept('[') {
		return s.errExpected("an array")
	}
	if s.Peek() == ']' {
		return s.Errorf("empty array; leave it out")
	}
	for {
		if err := element(); err != nil {
			return err
		}
		if s.accept(']') {
			return nil
		}
		if !s.accept(',') {
			return s.errExpected("a comma or a closing bracket")
		}
	}
}

// Strings reads an array of strings.
func (s *Scanner) Strings() (list []string, err error) {
	err = s.Array(func() error {
		v, err := s.Text()
		list = append(list, v)
		return err
	})
	return list, err
}

// Bool reads true or false.
func (s *Scanner) Bool() (bool, error) {
	switch {
	case s.acceptWord("true"):
		return true, nil
	case s.acceptWord("false"):
		return false, nil
	}
	return false, s.errExpected("true or false")
}

// Count reads a whole number below 2³¹, written with no sign. It stops before a
// fraction or exponent, so the next read fails on it.
func (s *Scanner) Count() (int, error) {
	s.skipSpace()
	end := s.pos
	for end < len(s.data) && s.data[end]-'0' <= 9 {
		end++
	}
	n, err := strconv.ParseInt(string(s.data[s.pos:end]), 10, 32)
	if err != nil || s.data[s.pos] == '0' && end > s.pos+1 {
		return 0, s.errExpected("a whole number")
	}
	s.pos = end
	return int(n), nil
}

// Raw reads one value and returns its JSON text. It is as strict as Object, Array,
// Bytes, Bool and Count, so it refuses null and empty containers.
func (s *Scanner) Raw() ([]byte, error) {
	s.skipSpace()
	start := s.pos
	err := s.skipNested(maxDepth)
	return s.data[start:s.pos], err
}

// skipNested checks and passes over one value for Raw. depth is the number of
// nesting levels that remain.
func (s *Scanner) skipNested(depth int) (err error) {
	if depth == 0 {
		return s.Errorf("nested more than %d deep", maxDepth)
	}
	switch s.Peek() {
	case '{':
		err = s.Object(func([]byte) error { return s.skipNested(depth - 1) })
	case '[':
		err = s.Array(func() error { return s.skipNested(depth - 1) })
	case '"':
		_, err = s.Bytes()
	case 't', 'f':
		_, err = s.Bool()
	default:
		_, err = s.Count()
	}
	return err
}
