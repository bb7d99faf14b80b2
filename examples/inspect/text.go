package main

import (
	"bytes"

	"golang.org/x/text/encoding/unicode"
)

// decodeText returns a file's content as UTF-8 with no byte-order mark, whether
// it was saved as UTF-8 or, as some Windows tools do, as UTF-16. It reports
// false if the content is neither.
func decodeText(data []byte) (text []byte, ok bool) {
	// UTF-16 with no mark is recognised by the zero byte in an ASCII character.
	encoding := unicode.UTF8
	switch {
	case len(data) < 2:
	case data[0] == 0xFE && data[1] == 0xFF, data[0] == 0:
		encoding = unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)
	case data[0] == 0xFF && data[1] == 0xFE, data[1] == 0:
		encoding = unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)
	}
	text, err := encoding.NewDecoder().Bytes(data)
	// The decoder turns invalid input into U+FFFD, and UTF-32 into text with zeros.
	if err != nil || bytes.ContainsAny(text, "\uFFFD\x00") {
		return nil, false
	}
	return bytes.TrimLeft(text, "\uFEFF"), true
}
