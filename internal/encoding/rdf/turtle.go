package rdf

import (
	"fmt"
	"strings"
)

// ParseTurtle reads RDF 1.1 Turtle, and so N-Triples, exactly as the grammar
// has it. Relative IRIs are resolved against base, or stay as written if there
// is none. Blank nodes get new labels.
func ParseTurtle(data []byte, base string) (Graph, error) {
	return parseTurtle(data, Options{Base: base})
}

// ParseTurtleStart reads the start of a Turtle document that was cut off. It returns
// the statements before the first error, less the last, whose value may be cut short.
func ParseTurtleStart(data []byte, base string) Graph {
	data = data[:min(len(data), MaxSize)]
	p := newParser(data, Options{Base: base})
	if checkBase(base) == nil {
		_ = p.document() // it is expected to fail at the cut
	}
	return p.graph[:max(len(p.graph)-1, 0)]
}

func parseTurtle(data []byte, o Options) (Graph, error) {
	if err := checkSize(len(data), MaxSize); err != nil {
		return nil, err
	}
	if err := checkUTF8(data); err != nil {
		return nil, err
	}
	if err := checkBase(o.Base); err != nil {
		return nil, err
	}
	p := newParser(data, o)
	if err := p.document(); err != nil {
		return nil, fmt.Errorf("line %d: %w", p.line, err)
	}
	return p.graph, nil
}

func checkBase(base string) error {
	if base != "" && (!IsAbsolute(base) || !validIRI(base)) {
		return fmt.Errorf("the base %s is not an absolute IRI", quote(base))
	}
	return nil
}

// A parser is a recursive-descent parser for Turtle. Most methods are named for the
// grammar rule that they read, and expect pos to be at its first character.
type parser struct {
	graphBuilder
	src                       string
	pos, line, depth          int
	base                      string
	prefixes, defaultPrefixes map[string]string
	tolerant                  bool
}

func newParser(data []byte, o Options) parser {
	return parser{
		graphBuilder:    newGraphBuilder(len(data)),
		src:             string(data),
		line:            1,
		base:            o.Base,
		prefixes:        make(map[string]string),
		defaultPrefixes: o.Prefixes,
		tolerant:        o.Tolerant,
	}
}

func (p *parser) document() error {
	for p.skipSpace(); p.pos < len(p.src); p.skipSpace() {
		if err := p.statement(); err != nil {
			return err
		}
	}
	return nil
}

func (p *parser) isDirective(word string) bool {
	return word == "prefix" || word == "base" || word == "version" && p.tolerant
}

func (p *parser) statement() error {
	if p.accept('@') {
		n := langTagLen(p.src[p.pos:])
		word := p.src[p.pos : p.pos+n]
		if !p.isDirective(word) {
			return fmt.Errorf("unknown directive %s", quote("@"+word))
		}
		p.pos += n
		if err := p.directive(word); err != nil {
			return err
		}
		return p.expect('.', "'.' after the directive")
	}
	if word := strings.ToLower(p.keyword()); p.isDirective(word) {
		p.pos += len(word)
		return p.directive(word)
	}
	if err := p.triples(); err != nil {
		return err
	}
	return p.expect('.', "'.', ';' or ','")
}

// directive reads what follows the keyword of a directive. word is that keyword.
func (p *parser) directive(word string) error {
	if word == "version" {
		return p.version()
	}
	var name string
	if word == "prefix" {
		p.skipSpace()
		name = p.src[p.pos:p.prefixEnd()]
		p.pos += len(name)
		if !p.accept(':') {
			return p.unexpected("a prefix that ends in ':'")
		}
	}
	p.skipSpace()
	if p.peek() != '<' {
		return p.unexpected("an IRI in angle brackets")
	}
	iri, err := p.iriRef()
	switch {
	case err != nil:
		return err
	case p.tolerant && IsDamaged(name) && p.prefixes[name] != "":
		return fmt.Errorf("the prefix %s cannot be told from another", quote(name+":"))
	case word == "prefix":
		p.prefixes[name] = iri
		return nil
	}
	p.base = iri
	return checkBase(iri)
}

// triples reads a subject with its properties and values.
func (p *parser) triples() error {
	var subject Term
	var err error
	switch p.peek() {
	case '[':
		before := len(p.graph)
		if subject, err = p.propertyList(nil); err != nil {
			return err
		}
		p.skipSpace()
		// A non-empty [ ... ] is a whole statement by itself.
		if p.peek() == '.' && len(p.graph) > before {
			return nil
		}
	case '(':
		subject, err = p.collection()
	case '_':
		subject, err = p.blankNode()
	default:
		if !p.acceptExtension("<<") {
			subject.Value, err = p.iri("a subject")
			break
		}
		subject, err = p.quotedTriple()
		p.skipSpace()
		if p.peek() == '.' {
			return err
		}
	}
	if err != nil {
		return err
	}
	return p.predicateObjects(subject)
}

// predicateObjects reads the properties of subject, separated by ';', each with its
// values, separated by ','.
func (p *parser) predicateObjects(subject Term) error {
	for {
		p.skipSpace()
		predicate, err := p.verb()
		if err != nil {
			return err
		}
		for more := true; more; more = p.accept(',') {
			p.skipSpace()
			if err := p.addObject(subject, predicate); err != nil {
				return err
			}
			p.skipSpace()
			if err := p.annotations(); err != nil {
				return err
			}
		}
		if p.peek() != ';' {
			return nil
		}
		for p.accept(';') {
			p.skipSpace()
		}
		if c := p.peek(); c == '.' || c == ']' || c == '|' && p.tolerant {
			return nil
		}
	}
}

// verb reads a property: an IRI, or "a" for rdf:type.
func (p *parser) verb() (string, error) {
	if p.peek() == 'a' && p.keyword() == "a" {
		p.pos++
		return Type, nil
	}
	return p.iri("a property")
}

// addObject reads one value, and adds the statement that it completes.
func (p *parser) addObject(subject Term, predicate string) error {
	line := p.line
	if p.peek() == '[' {
		_, err := p.propertyList(&Triple{S: subject, P: IRI(predicate), Line: line})
		return err
	}
	object, err := p.object()
	if err != nil {
		return err
	}
	return p.add(subject, predicate, object, line)
}

func (p *parser) object() (Term, error) {
	switch c := p.peek(); {
	case c == '[':
		return p.propertyList(nil)
	case c == '(':
		return p.collection()
	case c == '<' && p.acceptExtension("<<"):
		return p.quotedTriple()
	case c == '_':
		return p.blankNode()
	case c == '"' || c == '\'':
		return p.literal()
	case c == '+' || c == '-' || c == '.' || isDigit(c):
		return p.number()
	case c == 't' || c == 'f':
		if word := p.keyword(); word == "true" || word == "false" {
			p.pos += len(word)
			return Typed(word, xsdBoolean), nil
		}
	}
	iri, err := p.iri("a value")
	return IRI(iri), err
}

// propertyList reads a blank node in square brackets. If link is not nil, the
// statement from link's subject to the node is added before the node's own, which
// keeps the graph in document order.
func (p *parser) propertyList(link *Triple) (Term, error) {
	if err := p.openBracket(); err != nil {
		return Term{}, err
	}
	node := p.newBlank()
	if link != nil {
		if err := p.add(link.S, link.P.Value, node, link.Line); err != nil {
			return Term{}, err
		}
	}
	if p.peek() != ']' {
		if err := p.predicateObjects(node); err != nil {
			return Term{}, err
		}
	}
	p.depth--
	return node, p.expect(']', "']', ';' or ','")
}

// collection reads a list in parentheses, and returns its head.
func (p *parser) collection() (Term, error) {
	if err := p.openBracket(); err != nil {
		return Term{}, err
	}
	head := IRI(Nil)
	if p.peek() != ')' {
		head = p.newBlank()
	}
	for cell := head; cell.Kind == KindBlank; {
		if err := p.addObject(cell, First); err != nil {
			return Term{}, err
		}
		next := IRI(Nil)
		p.skipSpace()
		if p.peek() != ')' {
			next = p.newBlank()
		}
		if err := p.add(cell, Rest, next, p.line); err != nil {
			return Term{}, err
		}
		cell = next
	}
	p.depth--
	p.pos++
	return head, nil
}

// openBracket consumes a '[' or '(' and enforces MaxDepth.
func (p *parser) openBracket() error {
	p.depth++
	if p.depth > MaxDepth {
		return errDepth
	}
	p.pos++
	p.skipSpace()
	return nil
}

func (p *parser) literal() (Term, error) {
	text, err := p.quotedString()
	if err != nil {
		return Term{}, err
	}
	p.skipSpace()
	if p.accept('@') {
		n := langTagLen(p.src[p.pos:])
		if n == 0 {
			return Term{}, p.unexpected("a language tag")
		}
		lang := p.src[p.pos : p.pos+n]
		p.pos += n
		if !p.acceptExtension("--ltr") {
			p.acceptExtension("--rtl")
		}
		return Tagged(text, strings.ToLower(lang)), nil
	}
	if !strings.HasPrefix(p.src[p.pos:], "^^") {
		return String(text), nil
	}
	p.pos += 2
	p.skipSpace()
	datatype, err := p.iri("a datatype")
	return Typed(text, datatype), err
}

// iri reads an IRI in angle brackets or a prefixed name. want describes it for the
// error.
func (p *parser) iri(want string) (string, error) {
	if p.peek() == '<' {
		return p.iriRef()
	}
	end := p.prefixEnd()
	if p.byteAt(end) != ':' {
		return "", p.unexpected(want)
	}
	prefix := p.src[p.pos:end]
	namespace, ok := p.prefixes[prefix]
	if !ok {
		if namespace, ok = p.defaultPrefixes[prefix]; !ok {
			return "", fmt.Errorf("the prefix %s is not declared", quote(prefix+":"))
		}
	}
	p.pos = end + 1
	local, err := p.localName()
	if err != nil {
		return "", err
	}
	return namespace + local, p.countBytes(len(namespace))
}
