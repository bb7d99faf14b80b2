package vocab

import (
	"slices"
	"strings"

	"github.com/solid-dco/dco/internal/encoding/podurl"
)

// matchBudget bounds the bytes that one comparison of terms may match against
// patterns. Each match is quick, but a stranger's chain of receipts chooses both
// sides of every pair.
const matchBudget = 8 << 20

// A coverage tells whether normalised terms cover all that a resource or pattern
// does. Once its budget is negative, patterns cover nothing more.
type coverage struct {
	terms    *Terms
	patterns []podurl.Pattern
	budget   int
}

func newCoverage(t *Terms) *coverage {
	return &coverage{t, mapEach(t.Patterns, func(s string) podurl.Pattern {
		p, _ := podurl.ParsePattern(s) // Normalize has parsed it
		return p
	}), matchBudget}
}

func (c *coverage) hasResource(url string) bool {
	// A container stands for itself and for all beneath it.
	return c.lists(url) ||
		c.anyPattern(url, func(p podurl.Pattern) bool { return p.Match(url) }) &&
			(!strings.HasSuffix(url, "/") || c.hasPattern(url+"**"))
}

func (c *coverage) hasPattern(pattern string) bool {
	q, err := podurl.ParsePattern(pattern)
	return err == nil && (inSorted(c.terms.Patterns, pattern) || c.lists(q.Root()) ||
		!strings.Contains(pattern, "*") && c.lists(pattern) ||
		c.anyPattern(pattern, func(p podurl.Pattern) bool { return p.Includes(q) }))
}

// lists reports whether url, or a container above it, is among the resources.
func (c *coverage) lists(url string) bool {
	for ok := true; ok; url, ok = podurl.Parent(url) {
		if inSorted(c.terms.Resources, url) {
			return true
		}
	}
	return false
}

func (c *coverage) anyPattern(text string, test func(podurl.Pattern) bool) bool {
	return c.budget >= 0 && slices.ContainsFunc(c.patterns, func(p podurl.Pattern) bool {
		if !strings.HasPrefix(text, p.Root()) {
			return false
		}
		c.budget -= len(text) + len(p.String()) - 2*len(p.Root())
		return c.budget >= 0 && test(p)
	})
}
