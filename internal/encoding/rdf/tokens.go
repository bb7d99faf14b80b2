package rdf

import (
	"errors"
	"fmt"
	"strconv"
	"strings"
	"unicode/utf8"
)

// byteAt returns the byte at i, or 0 past the end.
func (p *parser) byteAt(i int) byte {
	if i < len(p.src) {
		return p.src[i]
	}
	return 0
}

func (p *parser) peek() byte { return p.byteAt(p.pos) }

// accept consumes the next byte if it is c.
func (p *parser) accept(c byte) bool {
	if p.peek() != c {
		return false
	}
	p.pos++
	return true
}

// expect skips white space and consumes c. want describes c for the error.
func (p *parser) expect(c byte, want string) error {
	p.skipSpace()
	if !p.accept(c) {
		return p.unexpected(want)
	}
	return nil
}

// unexpected returns an error that says what was wanted, and quotes the next word.
func (p *parser) unexpected(want string) error {
	rest := p.src[p.pos:]
	if rest == "" {
		return fmt.Errorf("expected %s, but the document ends", want)
	}
	if i := strings.IndexAny(rest[1:], " \t\r\n"); i >= 0 {
		rest = rest[:i+1]
	}
	return fmt.Errorf("expected %s, found %s", want, quote(rest))
}

// endsLine reports whether the byte at i is the last of a line break.
func (p *parser) endsLine(i int) bool {
	return p.src[i] == '\n' || p.src[i] == '\r' && p.byteAt(i+1) != '\n'
}

// skipSpace skips white space and comments, and counts lines.
func (p *parser) skipSpace() {
	i := p.pos
	for ; i < len(p.src); i++ {
		switch p.src[i] {
		case ' ', '\t':
		case '\n', '\r':
			if p.endsLine(i) {
				p.line++
			}
		case '#':
			for i+1 < len(p.src) && p.src[i+1] != '\n' && p.src[i+1] != '\r' {
				i++
			}
		default:
			p.pos = i
			return
		}
	}
	p.pos = i
}

// nameEnd returns the offset at which the name that starts at i ends. A name may
// contain dots, but not end in one.
func (p *parser) nameEnd(i int) int {
	end := i
	for i < len(p.src) {
		switch c := p.src[i]; {
		case charClasses[c]&inName != 0:
			i++
			end = i
		case c == '.':
			i++
		case c < utf8.RuneSelf:
			return end
		default:
			r, n := utf8.DecodeRuneInString(p.src[i:])
			if !isNameChar(r) {
				return end
			}
			i += n
			end = i
		}
	}
	return end
}

// prefixEnd returns the end of the prefix, perhaps empty, that starts here.
func (p *parser) prefixEnd() int {
	if r, n := utf8.DecodeRuneInString(p.src[p.pos:]); n == 0 || !isNameBase(r) {
		return p.pos
	}
	return p.nameEnd(p.pos)
}

// keyword returns the word at the current position without consuming it, or "" if a
// colon follows, which makes the word a prefix.
func (p *parser) keyword() string {
	end := p.prefixEnd()
	if p.byteAt(end) == ':' {
		return ""
	}
	return p.src[p.pos:end]
}

// localName reads the part of a prefixed name after the colon, which may be empty,
// and removes its backslashes.
func (p *parser) localName() (string, error) {
	start, escaped := p.pos, false
	if r, n := utf8.DecodeRuneInString(p.src[start:]); n == 0 || !isNameStart(r) && r != ':' && r != '%' && r != '\\' {
		return "", nil
	}
	for {
		p.pos = p.nameEnd(p.pos)
		i := p.pos
		for p.byteAt(i) == '.' {
			i++
		}
		switch p.byteAt(i) {
		case ':':
			p.pos = i + 1
		case '%':
			if !isHex(p.byteAt(i+1)) || !isHex(p.byteAt(i+2)) {
				return "", errors.New("a '%' in a name needs two hexadecimal digits")
			}
			p.pos = i + 3
		case '\\':
			if strings.IndexByte("_~.-!$&'()*+,;=/?#@%", p.byteAt(i+1)) < 0 {
				return "", errors.New("a name holds an escape that Turtle does not have")
			}
			p.pos, escaped = i+2, true
		default:
			if escaped {
				return strings.ReplaceAll(p.src[start:p.pos], `\`, ""), nil
			}
			return p.src[start:p.pos], nil
		}
	}
}

func (p *parser) blankNode() (Term, error) {
	start := p.pos + 2
	if p.byteAt(p.pos+1) == ':' {
		if r, n := utf8.DecodeRuneInString(p.src[start:]); n > 0 && isNameStart(r) {
			p.pos = p.nameEnd(start)
			return p.blankForLabel(p.src[start:p.pos]), nil
		}
	}
	return Term{}, p.unexpected("a blank node label")
}

// iriRef reads an IRI in angle brackets, and resolves it against the base.
func (p *parser) iriRef() (string, error) {
	start := p.pos + 1
	i, escaped := start, false
	for ; p.byteAt(i) != '>'; i++ {
		for i < len(p.src) && charClasses[p.src[i]]&notInIRI == 0 {
			i++
		}
		if i == len(p.src) {
			return "", errors.New("an IRI has no closing '>'")
		}
		if p.src[i] == '>' {
			break
		}
		isEscape := p.src[i] == '\\' && p.byteAt(i+1)|0x20 == 'u'
		if !isEscape && (!p.tolerant || strings.IndexByte(strayInIRI, p.src[i]) < 0) {
			return "", fmt.Errorf("%q is not allowed in an IRI, after %s", p.src[i], quote(p.src[start:i]))
		}
		escaped = true
	}
	iri := p.src[start:i]
	p.pos = i + 1
	if escaped {
		var err error
		if iri, err = p.unescape(iri); err != nil {
			return "", err
		}
		if p.tolerant {
			iri = replaceStrays(iri)
		}
		if !validIRI(iri) {
			return "", fmt.Errorf("%s holds a character that is not allowed in an IRI", quote(iri))
		}
	}
	if IsAbsolute(iri) {
		return iri, nil
	}
	return Resolve(p.base, iri), p.countBytes(len(p.base))
}

// quotedString reads a string in any of the four kinds of quotation marks.
func (p *parser) quotedString() (string, error) {
	mark := p.peek()
	closer := p.src[p.pos : p.pos+1]
	if p.byteAt(p.pos+1) == mark && p.byteAt(p.pos+2) == mark {
		closer = p.src[p.pos : p.pos+3]
	}
	start, lines, escaped := p.pos+len(closer), 0, false
	for i := start; i < len(p.src); i++ {
		switch p.src[i] {
		case '\\':
			escaped = true
			i++
		case '\n', '\r':
			if len(closer) == 1 {
				return "", errors.New("a string is not closed on its line")
			}
			if p.endsLine(i) {
				lines++
			}
		case mark:
			if !strings.HasPrefix(p.src[i:], closer) {
				continue
			}
			p.pos = i + len(closer)
			p.line += lines
			if escaped {
				return p.unescape(p.src[start:i])
			}
			return p.src[start:i], nil
		}
	}
	return "", errors.New("a string is never closed")
}

// unescape decodes the backslash escapes in s, which must not end in a lone
// backslash.
func (p *parser) unescape(s string) (string, error) {
	var b strings.Builder
	b.Grow(len(s))
	for {
		before, rest, found := strings.Cut(s, `\`)
		b.WriteString(before)
		if !found {
			return b.String(), nil
		}
		if i := strings.IndexByte(`tbnrf"'\`, rest[0]); i >= 0 {
			b.WriteByte("\t\b\n\r\f\"'\\"[i])
			s = rest[1:]
			continue
		}
		n := 1
		switch rest[0] {
		case 'u':
			n = 5
		case 'U':
			n = 9
		}
		digits := rest[1:min(n, len(rest))]
		r, err := strconv.ParseUint(digits, 16, 31)
		char := rune(r)
		switch {
		case err == nil && n <= len(rest) && utf8.ValidRune(char):
			s = rest[n:]
		case p.tolerant:
			char, s = readBadEscape(rest)
		default:
			return "", fmt.Errorf("%s is not a valid escape", quote(`\`+rest[:1]+digits))
		}
		b.WriteRune(char)
	}
}

func (p *parser) digitsEnd(i int) int {
	for isDigit(p.byteAt(i)) {
		i++
	}
	return i
}

// exponentEnd returns the end of the exponent at i, or i if there is none.
func (p *parser) exponentEnd(i int) int {
	if p.byteAt(i)|0x20 != 'e' {
		return i
	}
	digits := i + 1
	if c := p.byteAt(digits); c == '+' || c == '-' {
		digits++
	}
	if !isDigit(p.byteAt(digits)) {
		return i
	}
	return p.digitsEnd(digits)
}

// number reads an integer, a decimal or a double.
func (p *parser) number() (Term, error) {
	digits := p.pos
	if c := p.peek(); c == '+' || c == '-' {
		digits++
	}
	end, datatype := p.digitsEnd(digits), xsdInteger
	// A dot with no digit or exponent after it ends the statement instead.
	if p.byteAt(end) == '.' && (isDigit(p.byteAt(end+1)) || end > digits && p.exponentEnd(end+1) > end+1) {
		end, datatype = p.digitsEnd(end+1), xsdDecimal
	}
	if end == digits {
		return Term{}, p.unexpected("a value")
	}
	if e := p.exponentEnd(end); e > end {
		end, datatype = e, xsdDouble
	}
	text := p.src[p.pos:end]
	p.pos = end
	return Typed(text, datatype), nil
}
