package accessrules

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/solid-dco/dco/internal/async"
	"github.com/solid-dco/dco/internal/encoding/podurl"
	"github.com/solid-dco/dco/vocab"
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
		!isContainer(url) && slices.ContainsFunc(s.patterns, func(p pattern) bool { return p.Match(url) })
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

// addNamed makes targets of the places that the scope names.
func (s *docSet) addNamed(sc scope) {
	for _, url := range slices.Concat(sc.named, sc.trees) {
		s.add(url).isTarget = true
	}
}

// addScope makes a target of every place where the scope can have a rule. It
// carries on past a failure.
func (s *docSet) addScope(ctx context.Context, sc scope) error {
	s.addNamed(sc)
	roots := slices.Clone(sc.trees)
	for _, p := range sc.patterns {
		roots = append(roots, p.Root())
	}
	found, err := s.walk(ctx, roots, sc.mayCoverInside)
	for _, url := range found {
		if sc.covers(url) {
			d := s.add(url)
			d.isTarget, d.resourceExists = true, true
		}
	}
	if len(sc.trees) == 0 {
		return err
	}
	unlisted := []string{s.storage + podurl.ConsentDir, s.profile}
	if s.sys.acp {
		// A named place may inherit from a container that does not exist yet.
		for _, url := range slices.Concat(sc.named, sc.trees) {
			unlisted = append(unlisted, s.ancestors(url)...)
		}
	}
	list, listErr := s.readAwaited(ctx)
	err = async.Join(err, listErr)
	unlisted = append(unlisted, list.resources...)
	for _, url := range unlisted {
		if sc.inTree(url) {
			s.add(url).isTarget = true
		}
	}
	return err
}

// A placement decides where a grant's rules go.
type placement struct {
	*docSet
	scope
	agents    []string
	modes     vocab.Mode
	protected []string // the protected places that the scope's trees hold
}

func (s *docSet) placement(sc scope, agents []string, modes vocab.Mode) *placement {
	p := &placement{docSet: s, scope: sc, agents: agents, modes: modes}
	for _, d := range s.all {
		if s.isProtected(d.resource) && sc.inTree(d.resource) {
			p.protected = append(p.protected, d.resource)
		}
	}
	return p
}

// allowedAt returns the part of the grant's modes that it may give at url.
func (p *placement) allowedAt(url string) vocab.Mode {
	switch {
	case podurl.InConsentDir(url), podurl.MayReplaceAnotherFile(url):
		return 0
	case podurl.WriteMayChange(url, p.profile):
		return p.modes & vocab.Read
	}
	return p.modes
}

// memberModes returns the modes that the container's members are to inherit.
// Under ACP nothing beneath can stop a rule, so a container above a protected
// place hands down only what may reach that place.
func (p *placement) memberModes(container string) vocab.Mode {
	if !p.coversMembers(container) || podurl.InConsentDir(container) {
		return 0
	}
	modes := p.modes
	for _, guard := range p.protected {
		if p.sys.acp && isBeneath(container, guard) {
			modes &= p.allowedAt(guard)
		}
	}
	return modes
}

// inheritedModes returns the modes that reach url from its container.
func (p *placement) inheritedModes(url string) vocab.Mode {
	parent, ok := podurl.Parent(url)
	if !ok {
		return 0
	}
	return p.memberModes(parent)
}

// rules returns the rules that d needs, beyond what it inherits.
func (p *placement) rules(d *document) []rule {
	var rules []rule
	inherited, limit := p.inheritedModes(d.resource), p.allowedAt(d.resource)
	switch {
	case !p.covers(d.resource) || limit == inherited:
	case limit != 0:
		rules = append(rules, rule{kindSelf, p.agents, modeIRIs(limit)})
	case d.have.generated || !d.have.exists:
		rules = append(rules, rule{kind: kindFence})
	}
	if modes := p.memberModes(d.resource); modes != 0 && modes != inherited {
		rules = append(rules, rule{kindMembers, p.agents, modeIRIs(modes)})
	}
	return rules
}

// skipInheritors drops the targets whose ACP documents there is no need to
// read, because they inherit the whole grant whatever those say. It keeps the
// profile's neighbours, where the grant's rules lie if it once gave a write.
func (p *placement) skipInheritors() {
	p.unread = slices.DeleteFunc(p.unread, func(d *document) bool {
		parent, _ := podurl.Parent(d.resource)
		skip := p.inheritedModes(d.resource) == p.modes && !isBeneath(parent, p.profile)
		d.isTarget = d.isTarget && !skip
		return skip
	})
}
