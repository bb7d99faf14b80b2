package accessrules

import (
	"fmt"

	"github.com/solid-dco/dco/internal/encoding/rdf"
	"github.com/solid-dco/dco/vocab"
)

// A modeSet is a set of access modes, spelled out so that sets can be subtracted.
// Unlike a vocab.Mode, zero is no access, and write always comes with append.
// The values are stored, in a Prior.
type modeSet uint8

const (
	modeRead    modeSet = 1
	modeAppend  modeSet = 2
	modeWrite   modeSet = 4
	modeControl modeSet = 8

	allModes = modeRead | modeAppend | modeWrite | modeControl
)

func modeSetOf(modes vocab.Mode) (set modeSet) {
	if modes.Includes(vocab.Read) {
		set |= modeRead
	}
	if modes.Includes(vocab.Append) {
		set |= modeAppend
	}
	if modes.Includes(vocab.Write) {
		set |= modeWrite
	}
	return set
}

// parseModes reads a rule's modes.
func parseModes(terms []rdf.Term) (set modeSet) {
	for _, term := range terms {
		switch term.Value {
		case aclRead:
			set |= modeRead
		case aclAppend:
			set |= modeAppend
		case aclWrite:
			set |= modeWrite | modeAppend
		case aclControl:
			set |= modeControl
		}
	}
	return set
}

// without returns s less the given modes. Append stays wherever write does,
// since a server would allow it anyway.
func (s modeSet) without(modes modeSet) modeSet {
	s &^= modes
	if s&modeWrite != 0 {
		s |= modeAppend
	}
	return s
}

// iris returns the modes as a rule states them.
func (s modeSet) iris() (iris []string) {
	if s&modeRead != 0 {
		iris = append(iris, aclRead)
	}
	if s&modeWrite != 0 {
		iris = append(iris, aclWrite)
	} else if s&modeAppend != 0 {
		iris = append(iris, aclAppend)
	}
	if s&modeControl != 0 {
		iris = append(iris, aclControl)
	}
	return iris
}

// reach returns what the holder of s can do. Control counts as everything, since
// whoever has it can take the rest. The result is zero only if s is.
func (s modeSet) reach() (modes vocab.Mode) {
	if s&(modeRead|modeControl) != 0 {
		modes |= vocab.Read
	}
	if s&(modeWrite|modeControl) != 0 {
		modes |= vocab.Write
	} else if s&modeAppend != 0 {
		modes |= vocab.Append
	}
	return modes
}

func checkModes(modes vocab.Mode) error {
	if modes&^(vocab.Read|vocab.Append|vocab.Write) != 0 {
		return fmt.Errorf("unknown access mode %d", uint8(modes))
	}
	return nil
}
