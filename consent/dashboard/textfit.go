package dashboard

import (
	"strings"
	"unicode"
)

// The browser chooses the font, so the widths here are those of a typical one. Each
// label is drawn at exactly its estimated width (SVG's textLength), which makes it
// fit in any other font too.

// A textStyle is a CSS class of the picture's text, and its size in SVG units.
type textStyle struct {
	class     string
	size      float64
	monospace bool
}

var (
	plainText   = textStyle{size: 13.5}
	nameText    = textStyle{class: "name", size: 14.5} // bold is this much wider
	noteText    = textStyle{class: "note", size: 12}
	addressText = textStyle{class: "address", size: 11, monospace: true}
)

// width returns the width of some text.
func (s textStyle) width(text string) (total float64) {
	for _, r := range text {
		total += s.runeWidth(r)
	}
	return total
}

func (s textStyle) runeWidth(r rune) float64 {
	ems := 0.56
	switch {
	case s.monospace:
		ems = 0.6
	case unicode.Is(unicode.Mn, r) || isJoiner(r):
		ems = 0
	case strings.ContainsRune("ijl'", r):
		ems = 0.24
	case strings.ContainsRune("tfrI /.,:;!()-*", r):
		ems = 0.31
	case strings.ContainsRune("cksvxyzJ", r):
		ems = 0.51
	case strings.ContainsRune("mwM", r):
		ems = 0.8
	case strings.ContainsRune("W@%…", r) || unicode.In(r, unicode.Han, unicode.Hiragana, unicode.Katakana, unicode.Hangul, unicode.So):
		ems = 1
	case unicode.IsUpper(r):
		ems = 0.69
	}
	return ems * s.size
}

// fit truncates text with an ellipsis so that it is no wider than width.
func (s textStyle) fit(text string, width int) string {
	used, cut := 0.0, 0 // the width so far, and the last index that leaves room for the ellipsis
	for i, r := range text {
		if used+s.runeWidth('…') <= float64(width) {
			cut = i
		}
		used += s.runeWidth(r)
		if used > float64(width) {
			return text[:cut] + "…"
		}
	}
	return text
}

// wrapOnce splits text that is too wide into two lines, after a space or a slash.
func wrapOnce(text string, width int) []string {
	if first := plainText.fit(text, width); first != text {
		if i := strings.LastIndexAny(first, " /"); i > 0 {
			return []string{strings.TrimSpace(text[:i+1]), text[i+1:]}
		}
	}
	return []string{text}
}

// fitAddress shortens a WebID to a number of characters. A long host loses its start
// rather than its end, because the end says who owns it.
func fitAddress(p party, characters int) string {
	if len(p.Host) < characters {
		return truncate(p.Short(), characters)
	}
	return "…" + p.Host[len(p.Host)-characters+1:]
}
