package webui

import (
	"hash/fnv"
	"strings"
	"unicode"
	"unicode/utf8"
)

// HueCount is the number of hue-N classes in the style sheets.
const HueCount = 6

// A Party is an agent as the pages show it. Its WebID is always shown, because Name
// is only what the agent claims.
type Party struct {
	ID string // the WebID, for links and comparisons
	// Scheme, Host and Path together are the whole WebID, escaped to ASCII. Path
	// includes the fragment.
	Scheme, Host, Path string
	Name               string
}

// NewParty returns the party with a WebID, and the name that it claims, if any.
func NewParty(webID, claimed string) Party {
	p := Party{ID: webID, Name: Truncate(Sanitize(claimed), MaxNameLength)}
	// A name that could be taken for a WebID, or that shows nothing, is not used.
	if strings.Contains(p.Name, "//") || !strings.ContainsFunc(p.Name, IsAlphanumeric) {
		p.Name = ""
	}
	p.Host = EscapeToASCII(webID)
	if scheme, rest, ok := strings.Cut(p.Host, "://"); ok {
		p.Scheme, p.Host = scheme+"://", rest
	}
	if i := strings.IndexAny(p.Host, "/?#"); i >= 0 {
		p.Host, p.Path = p.Host[:i], p.Host[i:]
	}
	return p
}

// IsAlphanumeric reports whether r is a letter or a digit.
func IsAlphanumeric(r rune) bool { return unicode.IsLetter(r) || unicode.IsDigit(r) }

// Short is the WebID without its scheme and the usual "/profile/card#me".
func (p Party) Short() string { return p.Host + strings.TrimSuffix(p.Path, "/profile/card#me") }

// Title is the party's name, or else its short WebID.
func (p Party) Title() string {
	if p.Name == "" {
		return p.Short()
	}
	return p.Name
}

// PathSegments splits Path after each slash, where a line may break.
func (p Party) PathSegments() []string { return strings.SplitAfter(p.Path, "/") }

// Initials returns up to two letters for the party's avatar.
func (p Party) Initials() string {
	var letters []rune
	for word := range strings.FieldsSeq(p.Title()) {
		if r, _ := utf8.DecodeRuneInString(word); IsAlphanumeric(r) && len(letters) < 2 {
			letters = append(letters, unicode.ToUpper(r))
		}
	}
	return string(letters)
}

// Hue picks the party's colour from a hash of its WebID.
func (p Party) Hue() uint32 {
	h := fnv.New32a()
	_, _ = h.Write([]byte(p.ID))
	return h.Sum32() % HueCount
}
