package vocab

import (
	"fmt"
	"strings"
)

// Mode is a set of ways to access a resource. The zero Mode means Read.
type Mode uint8

// The access modes. Write includes Append, and neither includes Read.
const (
	Read Mode = 1 << iota
	Append
	Write

	knownModes = Read | Append | Write
)

var modeWords = [...]struct {
	mode       Mode
	name, verb string
}{
	{Read, "read", "read"},
	{Append, "append", "add to"},
	{Write, "write", "change or delete"},
}

// ParseMode reads "read", "append" or "write" in any case, or several of them
// joined by "+" or ",".
func ParseMode(s string) (Mode, error) {
	var m Mode
next:
	for name := range strings.SplitSeq(strings.ReplaceAll(s, ",", "+"), "+") {
		for _, w := range modeWords {
			if strings.EqualFold(strings.TrimSpace(name), w.name) {
				m |= w.mode
				continue next
			}
		}
		return 0, fmt.Errorf("vocab: unknown access mode %s: use read, append or write", quoteShort(name))
	}
	return m, nil
}

// String returns the form that [ParseMode] reads, such as "read+write".
func (m Mode) String() string {
	if m&^knownModes != 0 {
		return fmt.Sprintf("Mode(%d)", uint8(m))
	}
	var names []string
	for _, w := range modeWords {
		if m.orRead()&w.mode != 0 {
			names = append(names, w.name)
		}
	}
	return strings.Join(names, "+")
}

// Includes reports whether m permits all that other does. It is false if either
// holds an unknown mode.
func (m Mode) Includes(other Mode) bool {
	return (m|other)&^knownModes == 0 && other.orRead()&^m.implied() == 0
}

func (m Mode) orRead() Mode {
	if m == 0 {
		return Read
	}
	return m
}

// shortest returns m without the Append that its Write implies.
func (m Mode) shortest() Mode {
	if m&Write != 0 {
		return m &^ Append
	}
	return m
}

// implied returns m with the modes that it implies: Append for Write, and Read for
// zero.
func (m Mode) implied() Mode {
	if m&Write != 0 {
		return m | Append
	}
	return m.orRead()
}
