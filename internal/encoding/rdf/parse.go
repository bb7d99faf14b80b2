package rdf

import "bytes"

// Options adjust how a document is read. The zero value reads it as the
// standards say, with no base.
type Options struct {
	// Base is the document's URL. With none, relative IRIs stay as written.
	Base string

	// Prefixes are used for any prefix that the document does not declare.
	Prefixes map[string]string

	// Contexts holds the JSON-LD context documents that may be named, by URL.
	// Any other is refused: none is ever fetched.
	Contexts map[string]string

	// Lossless refuses JSON-LD with a key or value that the standard would
	// drop, such as a key that the context does not define.
	Lossless bool

	// Tolerant also reads what servers accept and the standard does not: bytes that
	// are not UTF-8, escapes of surrogates, unknown escapes, spaces and the like in
	// an IRI, and the additions of RDF 1.2. A character that cannot be read becomes
	// U+FFFD (see [IsDamaged]), and a quoted triple becomes a blank node.
	Tolerant bool
}

// Parse reads Turtle, N-Triples or JSON-LD, in any encoding that [DecodeText]
// reads. It detects the syntax from the content.
func Parse(data []byte, base string) (Graph, error) {
	return Options{Base: base}.Parse(data)
}

// Parse is [Parse] with these options.
func (o Options) Parse(data []byte) (Graph, error) {
	if err := checkSize(len(data), MaxSize); err != nil {
		return nil, err
	}
	data, err := toUTF8(data)
	if err != nil {
		return nil, err
	}
	if o.Tolerant {
		data = bytes.ToValidUTF8(data, []byte(replacement))
	}
	if err := checkUTF8(data); err != nil {
		return nil, err
	}
	if IsJSON(data) {
		return parseJSONLD(data, o)
	}
	return parseTurtle(data, o)
}

// IsJSON reports whether UTF-8 text is JSON and not Turtle. Both can start with
// '[', but in Turtle a property or "] property" comes next.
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
