package vocab

import (
	"slices"
	"strings"

	"github.com/solid-dco/dco/internal/encoding/podurl"
)

// maxMatchBytes bounds the bytes that one comparison of terms may match against
// patterns. Each match is quick, but the author of a receipt chain chooses both the
// URLs and the patterns, and so the number of matches.
const maxMatchBytes = 8 << 20

// A coverage tests whether normalised terms cover everything that a resource or a
// pattern does. Once bytesLeft is negative, it stops matching against patterns.
type coverage struct {
	terms     *Terms
	patterns  []podurl.Pattern
	bytesLeft int
}

func newCoverage(t *Terms) *coverage {
	return &coverage{t, mapEach(t.Patterns, func(s string) podurl.Pattern {
		p, _ := podurl.ParsePattern(s) // Normalize has parsed it
		return p
	}), maxMatchBytes}
}

// coversResource reports whether the terms cover url and, if it is a container,
// everything beneath it.
func (c *coverage) coversResource(url string) bool {
	// A container includes everything beneath it, so the patterns must cover that too.
	return c.listsSelfOrAncestor(url) ||
		c.anyPattern(url, func(p podurl.Pattern) bool { return p.Match(url) }) &&
			(!strings.HasSuffix(url, "/") || c.coversPattern(url+"**"))
}

// coversPattern reports whether the terms cover every URL that pattern matches.
func (c *coverage) coversPattern(pattern string) bool {
	q, err := podurl.ParsePattern(pattern)
	return err == nil && (inSorted(c.terms.Patterns, pattern) || c.listsSelfOrAncestor(q.Root()) ||
		!strings.Contains(pattern, "*") && c.listsSelfOrAncestor(pattern) ||
		c.anyPattern(pattern, func(p podurl.Pattern) bool { return p.Includes(q) }))
}

// listsSelfOrAncestor reports whether url, or a container above it, is among the resources.
func (c *coverage) listsSelfOrAncestor(url string) bool {
	for ok := true; ok; url, ok = podurl.Parent(url) {
		if inSorted(c.terms.Resources, url) {
			return true
		}
	}
	return false
}

// anyPattern reports whether test holds for any of the patterns whose root is a
// prefix of text. It subtracts the cost of each test from bytesLeft.
func (c *coverage) anyPattern(text string, test func(podurl.Pattern) bool) bool {
	return c.bytesLeft >= 0 && slices.ContainsFunc(c.patterns, func(p podurl.Pattern) bool {
		if !strings.HasPrefix(text, p.Root()) {
			return false
		}
		c.bytesLeft -= len(text) + len(p.String()) - 2*len(p.Root())
		return c.bytesLeft >= 0 && test(p)
	})
}
