// Package pemtext finds a PEM block in text that a person saved or pasted.
// Package encoding/pem alone needs each line to be as it was written.
package pemtext

import (
	"encoding/base64"
	"encoding/pem"
	"errors"
	"fmt"
	"regexp"
	"strings"
	"unicode"
)

var (
	// Base64 has no backslash, so an escape is never part of the data.
	escapedSpace = regexp.MustCompile(`\\+[nrt]`)
	commentLine  = regexp.MustCompile(`(?m)^[ \t]*#.*`)
	// blockPattern captures a block's type, its body, and its end line if it has one.
	blockPattern = regexp.MustCompile(`-----BEGIN\s+([A-Z0-9\s]+)-----([^-]*)(-----END)?`)

	errEncrypted = errors.New("the key is encrypted; decrypt it first")
)

// Find returns the first block whose type ends in kind, such as "PRIVATE KEY". The
// block may be indented, quoted, on one line, or escaped as in JSON, and data may be
// UTF-16 and have any line ends. A block on lines that start with '#' is ignored,
// and an encrypted one is an error.
func Find(data []byte, kind string) (*pem.Block, error) {
	text := toASCII(data)
	block, rest := pem.Decode([]byte(text))
	for block != nil && !strings.HasSuffix(block.Type, kind) {
		block, rest = pem.Decode(rest)
	}
	if block == nil {
		var err error
		if block, err = findReformatted(text, kind); err != nil {
			return nil, err
		}
	}
	if strings.HasPrefix(block.Type, "ENCRYPTED") || block.Headers["DEK-Info"] != "" {
		return nil, errEncrypted
	}
	return block, nil
}

// toASCII undoes any encoding that text may have been saved in. PEM is ASCII, to
// which UTF-16 adds zero bytes, and a byte-order mark or a no-break space adds
// bytes outside ASCII. Those become spaces, unless they start the data.
func toASCII(data []byte) string {
	text := make([]byte, 0, len(data))
	for _, b := range data {
		switch {
		case b == 0, b > unicode.MaxASCII && len(text) == 0:
		case b > unicode.MaxASCII:
			text = append(text, ' ')
		default:
			text = append(text, b)
		}
	}
	return string(text)
}

// findReformatted is Find for a block whose white space has been changed.
func findReformatted(text, kind string) (*pem.Block, error) {
	text = commentLine.ReplaceAllString(strings.ReplaceAll(text, "\r", "\n"), "")
	text = escapedSpace.ReplaceAllString(text, " ")
	instead := ": it is not in PEM form"
	for _, match := range blockPattern.FindAllStringSubmatch(text, -1) {
		blockType, body, end := strings.Join(strings.Fields(match[1]), " "), match[2], match[3]
		if !strings.HasSuffix(blockType, kind) {
			instead = fmt.Sprintf(", but a block of type %.40q", blockType)
			continue
		}
		if strings.TrimSpace(body) == "Proc" { // the header Proc-Type: 4,ENCRYPTED
			return nil, errEncrypted
		}
		der, err := base64.StdEncoding.DecodeString(strings.Map(dropLayout, body))
		if err != nil || end == "" {
			return nil, fmt.Errorf("the %s is damaged or cut short: copy it again, with its BEGIN and END lines", strings.ToLower(kind))
		}
		return &pem.Block{Type: blockType, Bytes: der}, nil
	}
	return nil, fmt.Errorf("the text holds no %s%s", strings.ToLower(kind), instead)
}

// dropLayout is a mapping for strings.Map that drops white space, the quotes and
// commas around lines, and the backslash of a continued line or of JSON's \/.
func dropLayout(r rune) rune {
	if unicode.IsSpace(r) || strings.ContainsRune(`"',\`, r) {
		return -1
	}
	return r
}
