package rdf

import "bytes"

// Options adjust how a document is read. The zero value reads it as the
// standards say, with no base.
type Options struct {
	// Base is the document's URL. With none, relative IRIs stay as written.
	Base string

	// Prefixes stand in for any that the document uses undeclared.
	Prefixes map[string]string

	// Contexts holds the JSON-LD context documents that may be named, by URL.
	// Any other is refused: none is ever fetched.
	Contexts map[string]string

	// Lossless refuses JSON-LD with a key or value that the standard would
	// drop, such as a key that the context does not define.
	Lossless bool
}

// Parse reads a document as people save it: Turtle, N-Triples or JSON-LD, told
// by content, in any encoding that [DecodeText] reads.
func Parse(data []byte, base string) (Graph, error) {
	return Options{Base: base}.Parse(data)
}

// Parse is [Parse] with these options.
func (o Options) Parse(data []byte) (Graph, error) {
	if err := checkSize(len(data), MaxSize); err != nil {
		return nil, err
	}
	data, err := DecodeText(data)
	if err != nil {
		return nil, err
	}
	if IsJSON(data) {
		return parseJSONLD(data, o)
	}
	return parseTurtle(data, o)
}

// IsJSON tells JSON from Turtle in UTF-8 text. Both can start with '[', but in
// Turtle a property or "] property" comes next.
func IsJSON(text []byte) bool {
	const space = " \t\r\n"
	text = bytes.TrimLeft(text, space)
	rest, array := bytes.CutPrefix(text, []byte("["))
	if !array {
		return bytes.HasPrefix(text, []byte("{"))
	}
	rest = bytes.Trim(rest, space)
	return len(rest) == 0 || string(rest) == "]" || rest[0] == '{' || rest[0] == '[' || rest[0] == '"'
}
