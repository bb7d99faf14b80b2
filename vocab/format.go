package vocab

import (
	"strconv"
	"strings"
	"unicode"
)

// quoteShort quotes untrusted text for a message, and cuts it at 200 bytes.
func quoteShort(s string) string {
	const limit = 200
	if len(s) > limit {
		s = s[:limit] + "…"
	}
	return strconv.Quote(s)
}

// quoteUnlessPlain returns a single plain word as it is, and quotes anything else
// in full.
func quoteUnlessPlain(s string) string {
	if s == "" || strings.ContainsFunc(s, notInName) {
		return strconv.Quote(s)
	}
	return s
}

// shortName is how an error names a term: without its namespace if it is DPV's
// or built in, and otherwise in full.
func shortName(iri string) string {
	switch {
	case dpvPurposes.has(Purpose(iri).canonical()), dpvOperations.has(Operation(iri)), dpvCategories.has(Category(iri)),
		isBuiltIn(iri):
		return localName(iri)
	default:
		return quoteShort(iri)
	}
}

func shortNames[T ~string](iris []T) string {
	if len(iris) == 0 {
		return "none"
	}
	return joinTruncated(mapEach(iris, func(iri T) string { return shortName(string(iri)) }), ", ")
}

// summary is how an error names a condition.
func (c *Condition) summary() string {
	switch name := shortName(c.Type); {
	case c.Retention != 0:
		return name + " (at most " + c.Retention.String() + ")"
	case len(c.Values) > 0:
		return name + " (" + shortNames(c.Values) + ")"
	default:
		return name
	}
}

// joinTruncated joins the first 10 items and counts the others, to keep an error
// short.
func joinTruncated(items []string, sep string) string {
	const limit = 10
	if len(items) <= limit {
		return strings.Join(items, sep)
	}
	return strings.Join(items[:limit], sep) + sep + "and " + strconv.Itoa(len(items)-limit) + " more"
}

// joinWithConjunction writes "a, b or c".
func joinWithConjunction(items []string, conjunction string) string {
	last := len(items) - 1
	if last < 1 {
		return strings.Join(items, "")
	}
	return strings.Join(items[:last], ", ") + " " + conjunction + " " + items[last]
}

// capitalize puts the first letter of s in upper case. s must start with an ASCII
// character.
func capitalize(s string) string { return string(unicode.ToUpper(rune(s[0]))) + s[1:] }

func mapEach[T, U any](items []T, f func(T) U) []U {
	out := make([]U, len(items))
	for i, item := range items {
		out[i] = f(item)
	}
	return out
}
