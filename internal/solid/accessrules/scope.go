package accessrules

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/solid-dco/dco/internal/encoding/podurl"
)

// A scope is the places that a grant covers.
type scope struct {
	named    []string // resources that are covered themselves
	trees    []string // containers whose members are all covered
	patterns []pattern
}

type pattern struct {
	podurl.Pattern
	depth int // the slashes in a match, or 0 for any number
}

// parseScope reads a grant's places. It leaves out those that no consent covers,
// and returns the good ones even when it also returns an error.
func (m *Manager) parseScope(g Grant) (scope, error) {
	var (
		s    scope
		errs []error
	)
	usable := func(url string) bool {
		if !podurl.Covers(m.storage, url) {
			errs = append(errs, fmt.Errorf("%s is outside the storage %s", url, m.storage))
			return false
		}
		// Even the access document of a shadowing name takes another file's place.
		return !podurl.Reserved(url) && !podurl.MayReplaceAnotherFile(url)
	}
	for _, raw := range g.Resources {
		url, err := podurl.Normalize(raw)
		if err != nil {
			errs = append(errs, err)
		} else if usable(url) {
			s.named = append(s.named, url)
			if isContainer(url) {
				s.trees = append(s.trees, url)
			}
		}
	}
	for _, raw := range g.Patterns {
		p, err := podurl.ParsePattern(raw)
		if err != nil {
			errs = append(errs, err)
			continue
		}
		switch text, root := p.String(), p.Root(); {
		case !usable(root):
		case text == root+"**":
			s.trees = append(s.trees, root)
		case strings.Contains(text, "**"):
			s.patterns = append(s.patterns, pattern{Pattern: p})
		default:
			s.patterns = append(s.patterns, pattern{p, strings.Count(text, "/")})
		}
	}
	return s, errors.Join(errs...)
}

// needsWalk reports whether the scope covers resources that only listings can find.
func (s scope) needsWalk() bool { return len(s.trees)+len(s.patterns) > 0 }

// inTree reports whether url is covered as a member of a container.
func (s scope) inTree(url string) bool {
	return slices.ContainsFunc(s.trees, func(tree string) bool { return isBeneath(tree, url) })
}

// coversMembers reports whether all that lies beneath url is covered.
func (s scope) coversMembers(url string) bool {
	return isContainer(url) && (slices.Contains(s.trees, url) || s.inTree(url))
}

// covers reports whether url itself is covered. A pattern covers no container:
// the right to add to one would reach names that do not match.
func (s scope) covers(url string) bool {
	return slices.Contains(s.named, url) || s.inTree(url) ||
		!isContainer(url) && slices.ContainsFunc(s.patterns, func(p pattern) bool {
			return slices.ContainsFunc(podurl.Spellings(url), p.Match)
		})
}

// mayCoverInside reports whether anything in the container can be covered.
func (s scope) mayCoverInside(container string) bool {
	if podurl.InConsentDir(container) {
		return false
	}
	return s.coversMembers(container) || slices.ContainsFunc(s.patterns, func(p pattern) bool {
		return podurl.Covers(p.Root(), container) && (p.depth == 0 || strings.Count(container, "/") <= p.depth)
	})
}

// tops returns the places that the scope names: its resources and the roots of its trees.
func (s scope) tops() []string { return slices.Concat(s.named, s.trees) }

// roots returns the containers from which a walk of the scope starts.
func (s scope) roots() []string {
	roots := slices.Clone(s.trees)
	for _, p := range s.patterns {
		roots = append(roots, p.Root())
	}
	return roots
}

// union returns a scope that covers what either does.
func (s scope) union(other scope) scope {
	distinct := func(a, b []string) []string { return slices.Compact(slices.Sorted(slices.Values(slices.Concat(a, b)))) }
	s.named, s.trees = distinct(s.named, other.named), distinct(s.trees, other.trees)
	for _, p := range other.patterns {
		if !slices.ContainsFunc(s.patterns, func(q pattern) bool { return q.String() == p.String() }) {
			s.patterns = append(s.patterns, p)
		}
	}
	return s
}
