package dashboard

import (
	"fmt"
	"hash/fnv"
	"strings"
	"unicode"
	"unicode/utf8"
)

const (
	nameLimit   = 60
	lineLimit   = 600
	linesLimit  = 12
	detailLimit = 1000
	hues        = 6 // in the style sheet
)

// inert makes other people's text one line that cannot act on what is around it.
// Characters that steer layout become a visible mark, and piles of accents are cut.
// Templates still escape it, and isolate its direction.
func inert(s string) string {
	marks := 0
	return strings.Join(strings.Fields(strings.Map(func(r rune) rune {
		if marks++; !unicode.IsMark(r) && !isJoiner(r) {
			marks = 0
		}
		switch {
		case marks > 4:
			return -1
		case unicode.IsSpace(r):
			return ' '
		case !unicode.IsGraphic(r) && !isJoiner(r):
			return utf8.RuneError
		}
		return r
	}, s)), " ")
}

// isJoiner reports whether r is one of the two invisible characters that ordinary spelling needs.
func isJoiner(r rune) bool { return r == '\u200c' || r == '\u200d' }

func clip(s string, limit int) string {
	if runes := []rune(s); len(runes) > limit {
		return string(runes[:limit-1]) + "…"
	}
	return s
}

func inertDetail(s string) string { return clip(inert(s), detailLimit) }

// inertLines keeps the line breaks of a text, and bounds its length.
func inertLines(s string) []string {
	var lines []string
	for line := range strings.Lines(s) {
		if line = inert(line); line == "" {
			continue
		}
		if len(lines) == linesLimit {
			return append(lines, "…")
		}
		lines = append(lines, clip(line, lineLimit))
	}
	return lines
}

// ascii percent-encodes all but visible ASCII, so that an address cannot borrow
// another's look from a different alphabet.
func ascii(s string) string {
	var b strings.Builder
	for _, c := range []byte(s) {
		if c <= ' ' || c > '~' {
			fmt.Fprintf(&b, "%%%02X", c)
		} else {
			b.WriteByte(c)
		}
	}
	return b.String()
}

// A party is an agent as it is shown: always with its WebID, since the name is
// only a claim.
type party struct {
	ID string // the WebID, for links and comparisons
	// Scheme, Host and Rest spell the WebID in full.
	Scheme, Host, Rest string
	Name               string
}

func newParty(webID, claimed string) party {
	p := party{ID: webID, Name: clip(inert(claimed), nameLimit)}
	// A name that could be taken for a WebID, or that shows nothing, is not used.
	if strings.Contains(p.Name, "//") || !strings.ContainsFunc(p.Name, isAlphanumeric) {
		p.Name = ""
	}
	p.Host = ascii(webID)
	if scheme, rest, ok := strings.Cut(p.Host, "://"); ok {
		p.Scheme, p.Host = scheme+"://", rest
	}
	if i := strings.IndexAny(p.Host, "/?#"); i >= 0 {
		p.Host, p.Rest = p.Host[:i], p.Host[i:]
	}
	return p
}

func isAlphanumeric(r rune) bool { return unicode.IsLetter(r) || unicode.IsDigit(r) }

// Short is the WebID without the parts that nearly all have in common.
func (p party) Short() string { return p.Host + strings.TrimSuffix(p.Rest, "/profile/card#me") }

// Title is what to call the party.
func (p party) Title() string {
	if p.Name == "" {
		return p.Short()
	}
	return p.Name
}

// Steps is Rest in the pieces between which a line may break.
func (p party) Steps() []string { return strings.SplitAfter(p.Rest, "/") }

// Initials are the letters on its badge.
func (p party) Initials() string {
	var letters []rune
	for word := range strings.FieldsSeq(p.Title()) {
		if r, _ := utf8.DecodeRuneInString(word); isAlphanumeric(r) && len(letters) < 2 {
			letters = append(letters, unicode.ToUpper(r))
		}
	}
	return string(letters)
}

// Hue picks its colour, by WebID.
func (p party) Hue() uint32 {
	h := fnv.New32a()
	_, _ = h.Write([]byte(p.ID))
	return h.Sum32() % hues
}
