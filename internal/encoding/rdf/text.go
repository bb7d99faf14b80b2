package rdf

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"unicode/utf16"
	"unicode/utf8"
)

// DecodeText returns data as UTF-8 with no byte-order mark. It reads UTF-8,
// and UTF-16 in either byte order; UTF-16 with no mark must start with an
// ASCII character. Other encodings are refused rather than guessed. The result
// may share memory with data.
func DecodeText(data []byte) ([]byte, error) {
	data, err := toUTF8(data)
	if err != nil {
		return nil, err
	}
	if err := checkUTF8(data); err != nil {
		return nil, err
	}
	return data, nil
}

// toUTF8 is DecodeText, but does not check that the result is valid.
func toUTF8(data []byte) ([]byte, error) {
	var err error
	switch {
	case len(data) < 2:
	case bytes.HasPrefix(data, []byte("\x00\x00")), len(data) >= 4 && data[2] == 0 && data[3] == 0:
		return nil, errors.New("the document is UTF-32 or is not text: save it as UTF-8")
	case data[0] == 0xFE && data[1] == 0xFF, data[0] == 0:
		data, err = fromUTF16(data, binary.BigEndian)
	case data[0] == 0xFF && data[1] == 0xFE, data[1] == 0:
		data, err = fromUTF16(data, binary.LittleEndian)
	}
	if err != nil {
		return nil, err
	}
	// There can be several byte-order marks: a tool that does not recognise one keeps
	// it as text, and adds its own.
	return bytes.TrimLeft(data, "\uFEFF"), nil
}

func fromUTF16(data []byte, order binary.ByteOrder) ([]byte, error) {
	if len(data)%2 != 0 {
		return nil, errors.New("the document starts as UTF-16 but has an odd number of bytes")
	}
	out := make([]byte, 0, len(data)/2)
	for i := 0; i < len(data); i += 2 {
		r := rune(order.Uint16(data[i:]))
		if utf16.IsSurrogate(r) {
			var low rune
			i += 2
			if i < len(data) {
				low = rune(order.Uint16(data[i:]))
			}
			if r = utf16.DecodeRune(r, low); r == utf8.RuneError {
				return nil, fmt.Errorf("line %d: the UTF-16 text holds half of a surrogate pair", lineAt(out, len(out)))
			}
		}
		out = utf8.AppendRune(out, r)
	}
	return out, nil
}

// checkUTF8 returns an error that names the first invalid byte and its line.
func checkUTF8(data []byte) error {
	if utf8.Valid(data) {
		return nil
	}
	for i := 0; ; {
		r, n := utf8.DecodeRune(data[i:])
		if r == utf8.RuneError && n == 1 {
			return fmt.Errorf("line %d: the byte 0x%02X is not UTF-8: save the document as UTF-8", lineAt(data, i), data[i])
		}
		i += n
	}
}

// lineAt returns the number of the line that holds the byte at offset.
func lineAt(data []byte, offset int) int {
	before := data[:min(offset, len(data))]
	count := func(s string) int { return bytes.Count(before, []byte(s)) }
	return 1 + count("\n") + count("\r") - count("\r\n")
}
