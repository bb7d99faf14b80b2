package dashboard

import (
	"hash/fnv"
	"strings"
	"unicode"
	"unicode/utf8"
)

// hueCount is the number of hue-N classes in the style sheets.
const hueCount = 6

// A party is an agent as the pages show it. Its WebID is always shown, because Name
// is only what the agent claims.
type party struct {
	ID string // the WebID, for links and comparisons
	// Scheme, Host and Path together are the whole WebID, escaped to ASCII. Path
	// includes the fragment.
	Scheme, Host, Path string
	Name               string
}

func newParty(webID, claimed string) party {
	p := party{ID: webID, Name: truncate(sanitize(claimed), maxNameLength)}
	// A name that could be taken for a WebID, or that shows nothing, is not used.
	if strings.Contains(p.Name, "//") || !strings.ContainsFunc(p.Name, isAlphanumeric) {
		p.Name = ""
	}
	p.Host = escapeToASCII(webID)
	if scheme, rest, ok := strings.Cut(p.Host, "://"); ok {
		p.Scheme, p.Host = scheme+"://", rest
	}
	if i := strings.IndexAny(p.Host, "/?#"); i >= 0 {
		p.Host, p.Path = p.Host[:i], p.Host[i:]
	}
	return p
}

func isAlphanumeric(r rune) bool { return unicode.IsLetter(r) || unicode.IsDigit(r) }

// Short is the WebID without its scheme and the usual "/profile/card#me".
func (p party) Short() string { return p.Host + strings.TrimSuffix(p.Path, "/profile/card#me") }

// Title is the party's name, or else its short WebID.
func (p party) Title() string {
	if p.Name == "" {
		return p.Short()
	}
	return p.Name
}

// PathSegments splits Path after each slash, where a line may break.
func (p party) PathSegments() []string { return strings.SplitAfter(p.Path, "/") }

// Initials returns up to two letters for the party's avatar.
func (p party) Initials() string {
	var letters []rune
	for word := range strings.FieldsSeq(p.Title()) {
		if r, _ := utf8.DecodeRuneInString(word); isAlphanumeric(r) && len(letters) < 2 {
			letters = append(letters, unicode.ToUpper(r))
		}
	}
	return string(letters)
}

// Hue picks the party's colour from a hash of its WebID.
func (p party) Hue() uint32 {
	h := fnv.New32a()
	_, _ = h.Write([]byte(p.ID))
	return h.Sum32() % hueCount
}
