package rdf

import (
	"errors"
	"strconv"
	"strings"
	"unicode/utf16"
	"unicode/utf8"
)

// This file reads what Options.Tolerant adds to Turtle. Nothing is skipped unread:
// every statement is still parsed, so none is lost and none is made from the inside
// of a string or a quoted triple.

// replacement stands for a character that could not be read.
const replacement = string(utf8.RuneError)

// IsDamaged reports whether text may have lost a character to Options.Tolerant.
func IsDamaged(text string) bool { return strings.Contains(text, replacement) }

// strayInIRI are the characters that tools leave unescaped in an IRI, and that
// cannot be the start of a later IRI or string.
const strayInIRI = " |^`{}"

// replaceStrays puts the replacement for each character that an IRI cannot hold.
func replaceStrays(iri string) string {
	return strings.Map(func(r rune) rune {
		if r < utf8.RuneSelf && charClasses[r]&notInIRI != 0 {
			return utf8.RuneError
		}
		return r
	}, iri)
}

// readBadEscape reads an escape that Turtle does not have, from the text after its
// backslash. It returns the character that two surrogates stand for, or else the
// replacement, and the text that follows.
func readBadEscape(text string) (r rune, rest string) {
	const pairLen = len(`uD83D\uDE00`)
	if len(text) >= pairLen && text[0] == 'u' && text[5:7] == `\u` {
		high, _ := strconv.ParseUint(text[1:5], 16, 16)
		low, _ := strconv.ParseUint(text[7:pairLen], 16, 16)
		if r := utf16.DecodeRune(rune(high), rune(low)); r != utf8.RuneError {
			return r, text[pairLen:]
		}
	}
	return utf8.RuneError, text
}

// acceptExtension consumes a token of RDF 1.2, if the parser is tolerant.
func (p *parser) acceptExtension(token string) bool {
	if !p.tolerant || !strings.HasPrefix(p.src[p.pos:], token) {
		return false
	}
	p.pos += len(token)
	return true
}

// version reads what follows the keyword of a version directive.
func (p *parser) version() error {
	p.skipSpace()
	if c := p.peek(); c != '"' && c != '\'' {
		return p.unexpected("a version")
	}
	_, err := p.quotedString()
	return err
}

// quotedTriple reads the rest of "<< s p o >>" or "<<( s p o )>>", and returns the
// node that stands for it. Quoting a triple does not state it, so nothing is added.
func (p *parser) quotedTriple() (Term, error) {
	p.depth++
	if p.depth > MaxDepth {
		return Term{}, errDepth
	}
	closer, before := ">>", len(p.graph)
	if p.accept('(') {
		closer = ")>>"
	}
	p.skipSpace()
	if _, err := p.object(); err != nil {
		return Term{}, err
	}
	p.skipSpace()
	if _, err := p.verb(); err != nil {
		return Term{}, err
	}
	p.skipSpace()
	if _, err := p.object(); err != nil {
		return Term{}, err
	}
	if len(p.graph) > before {
		return Term{}, errors.New("a quoted triple holds a list or properties")
	}
	p.skipSpace()
	node, err := p.reifier()
	if err == nil && !p.acceptExtension(closer) {
		err = p.unexpected("'" + closer + "'")
	}
	p.depth--
	return node, err
}

// reifier returns the node that "~ name" gives a triple, or else a new blank node.
func (p *parser) reifier() (node Term, err error) {
	if !p.acceptExtension("~") {
		return p.newBlank(), nil
	}
	p.skipSpace()
	if strings.IndexByte(">{|~,;.]", p.peek()) >= 0 {
		return p.newBlank(), nil
	}
	node, err = p.object()
	p.skipSpace()
	return node, err
}

// annotations reads any "~ name" and "{| properties |}" after a value. They describe
// the statement, and not its subject.
func (p *parser) annotations() error {
	for p.tolerant && (p.peek() == '~' || strings.HasPrefix(p.src[p.pos:], "{|")) {
		node, err := p.reifier()
		if err != nil {
			return err
		}
		if !p.acceptExtension("{|") {
			continue
		}
		p.depth++
		if p.depth > MaxDepth {
			return errDepth
		}
		if err := p.predicateObjects(node); err != nil {
			return err
		}
		if !p.acceptExtension("|}") {
			return p.unexpected("'|}'")
		}
		p.depth--
		p.skipSpace()
	}
	return nil
}
