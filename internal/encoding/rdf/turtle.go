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
	p := parser{
		builder:  newBuilder(len(data)),
		src:      string(data),
		line:     1,
		base:     o.Base,
		prefixes: make(map[string]string),
		assumed:  o.Prefixes,
	}
	for p.skipSpace(); p.pos < len(p.src); p.skipSpace() {
		if err := p.statement(); err != nil {
			return nil, fmt.Errorf("line %d: %w", p.line, err)
		}
	}
	return p.graph, nil
}

func checkBase(base string) error {
	if base != "" && (!IsAbsolute(base) || !validIRI(base)) {
		return fmt.Errorf("the base %s is not an absolute IRI", quote(base))
	}
	return nil
}

// A parser descends Turtle's grammar. A method starts at the first character
// of what it reads.
type parser struct {
	builder
	src               string
	pos, line, depth  int
	base              string
	prefixes, assumed map[string]string
}

func (p *parser) statement() error {
	if p.eat('@') {
		n := langTagLen(p.src[p.pos:])
		word := p.src[p.pos : p.pos+n]
		if word != "prefix" && word != "base" {
			return fmt.Errorf("unknown directive %s", quote("@"+word))
		}
		p.pos += n
		if err := p.directive(word); err != nil {
			return err
		}
		return p.expect('.', "'.' after the directive")
	}
	if word := strings.ToLower(p.keyword()); word == "prefix" || word == "base" {
		p.pos += len(word)
		return p.directive(word)
	}
	if err := p.triples(); err != nil {
		return err
	}
	return p.expect('.', "'.', ';' or ','")
}

func (p *parser) directive(word string) error {
	var name string
	if word == "prefix" {
		p.skipSpace()
		name = p.src[p.pos:p.prefixEnd()]
		p.pos += len(name)
		if !p.eat(':') {
			return p.unexpected("a prefix that ends in ':'")
		}
	}
	if p.skipSpace(); p.peek() != '<' {
		return p.unexpected("an IRI in angle brackets")
	}
	iri, err := p.iriRef()
	switch {
	case err != nil:
		return err
	case word == "prefix":
		p.prefixes[name] = iri
		return nil
	}
	p.base = iri
	return checkBase(iri)
}

func (p *parser) triples() error {
	var subject Term
	var err error
	switch p.peek() {
	case '[':
		before := len(p.graph)
		if subject, err = p.propertyList(nil); err != nil {
			return err
		}
		if p.skipSpace(); p.peek() == '.' && len(p.graph) > before {
			return nil
		}
	case '(':
		subject, err = p.collection()
	case '_':
		subject, err = p.blankNode()
	default:
		subject.Value, err = p.iri("a subject")
	}
	if err != nil {
		return err
	}
	return p.predicateObjects(subject)
}

func (p *parser) predicateObjects(subject Term) error {
	for {
		p.skipSpace()
		predicate, err := p.verb()
		if err != nil {
			return err
		}
		for more := true; more; more = p.eat(',') {
			p.skipSpace()
			if err := p.objectOf(subject, predicate); err != nil {
				return err
			}
			p.skipSpace()
		}
		if p.peek() != ';' {
			return nil
		}
		for p.eat(';') {
			p.skipSpace()
		}
		if c := p.peek(); c == '.' || c == ']' {
			return nil
		}
	}
}

func (p *parser) verb() (string, error) {
	if p.peek() == 'a' && p.keyword() == "a" {
		p.pos++
		return Type, nil
	}
	return p.iri("a property")
}

func (p *parser) objectOf(subject Term, predicate string) error {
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

// propertyList reads a node in square brackets. If there is a link to it, that
// is added first, which keeps the graph in document order.
func (p *parser) propertyList(link *Triple) (Term, error) {
	if err := p.enter(); err != nil {
		return Term{}, err
	}
	node := p.fresh()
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

func (p *parser) collection() (Term, error) {
	if err := p.enter(); err != nil {
		return Term{}, err
	}
	head := IRI(Nil)
	if p.peek() != ')' {
		head = p.fresh()
	}
	for cell := head; cell.Kind == KindBlank; {
		if err := p.objectOf(cell, First); err != nil {
			return Term{}, err
		}
		next := IRI(Nil)
		if p.skipSpace(); p.peek() != ')' {
			next = p.fresh()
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

// enter steps over an opening bracket.
func (p *parser) enter() error {
	if p.depth++; p.depth > MaxDepth {
		return errDepth
	}
	p.pos++
	p.skipSpace()
	return nil
}

func (p *parser) literal() (Term, error) {
	text, err := p.quoted()
	if err != nil {
		return Term{}, err
	}
	p.skipSpace()
	if p.eat('@') {
		n := langTagLen(p.src[p.pos:])
		if n == 0 {
			return Term{}, p.unexpected("a language tag")
		}
		p.pos += n
		return Tagged(text, strings.ToLower(p.src[p.pos-n:p.pos])), nil
	}
	if !strings.HasPrefix(p.src[p.pos:], "^^") {
		return String(text), nil
	}
	p.pos += 2
	p.skipSpace()
	datatype, err := p.iri("a datatype")
	return Typed(text, datatype), err
}

func (p *parser) iri(want string) (string, error) {
	if p.peek() == '<' {
		return p.iriRef()
	}
	end := p.prefixEnd()
	if p.at(end) != ':' {
		return "", p.unexpected(want)
	}
	prefix := p.src[p.pos:end]
	namespace, ok := p.prefixes[prefix]
	if !ok {
		if namespace, ok = p.assumed[prefix]; !ok {
			return "", fmt.Errorf("the prefix %s is not declared", quote(prefix+":"))
		}
	}
	p.pos = end + 1
	local, err := p.localName()
	if err != nil {
		return "", err
	}
	return namespace + local, p.spend(len(namespace))
}
