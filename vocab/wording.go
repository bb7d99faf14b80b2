package vocab

import (
	"strconv"
	"strings"
	"unicode"
)

// quoteShort makes other people's text safe to put in a message.
func quoteShort(s string) string {
	const shown = 200
	if len(s) > shown {
		s = s[:shown] + "…"
	}
	return strconv.Quote(s)
}

// quoteUnlessPlain leaves a single word bare, and never shortens.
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
		return lastName(iri)
	default:
		return quoteShort(iri)
	}
}

func shortNames[T ~string](iris []T) string {
	if len(iris) == 0 {
		return "none"
	}
	return joinSome(mapEach(iris, func(iri T) string { return shortName(string(iri)) }), ", ")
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

// joinSome keeps an error short, however long the list.
func joinSome(items []string, sep string) string {
	const shown = 10
	if len(items) <= shown {
		return strings.Join(items, sep)
	}
	return strings.Join(items[:shown], sep) + sep + "and " + strconv.Itoa(len(items)-shown) + " more"
}

// joinProse writes "a, b or c".
func joinProse(items []string, conjunction string) string {
	last := len(items) - 1
	if last < 1 {
		return strings.Join(items, "")
	}
	return strings.Join(items[:last], ", ") + " " + conjunction + " " + items[last]
}

// capitalize takes text that starts with an ASCII character.
func capitalize(s string) string { return string(unicode.ToUpper(rune(s[0]))) + s[1:] }

func mapEach[T, U any](items []T, f func(T) U) []U {
	out := make([]U, len(items))
	for i, item := range items {
		out[i] = f(item)
	}
	return out
}
