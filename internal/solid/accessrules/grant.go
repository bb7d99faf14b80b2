package accessrules

import (
	"context"
	"slices"
	"sync"

	"github.com/solid-dco/dco/internal/encoding/podurl"
	"github.com/solid-dco/dco/vocab"
)

// A Grant is the access that a consent gives one recipient. A tag keeps its
// Resources and Patterns from Open to Close, since they say where its rules are.
type Grant struct {
	Tag       string   // names the rules: letters, digits, '-' and '_'
	Agent     string   // a WebID
	Resources []string // a trailing slash covers all beneath
	Patterns  []string
	// Modes are all that the grant gives anywhere. ResourceModes, if it is set, says
	// which of them each resource and pattern gets. Where those overlap, they add up.
	Modes         vocab.Mode
	ResourceModes map[string]vocab.Mode
	// Prior is what Inspect found before the grant, or nil if that is not known.
	Prior *Prior
}

func (g Grant) label() string { return grantPrefix + g.Tag }

// Split returns one grant for each set of modes in g. None has ResourceModes.
func (g Grant) Split() (parts []Grant) {
	terms := vocab.Terms{Resources: g.Resources, Patterns: g.Patterns, Modes: g.Modes, ResourceModes: g.ResourceModes}
	for _, t := range terms.Split() {
		g.Resources, g.Patterns, g.Modes, g.ResourceModes = t.Resources, t.Patterns, t.Modes, nil
		parts = append(parts, g)
	}
	return parts
}

// Others returns the grants of other consents. It is called only when a rule is
// found that one of them may explain. With an error it returns those that it knows.
type Others func(context.Context) ([]Grant, error)

// A scopedGrant is a Grant with its places parsed.
type scopedGrant struct {
	Grant
	scope
	byModes map[modeSet]scope // the part of scope that gets each set of modes
}

// modesWhere returns the modes of those parts of the grant's scope that test accepts.
func (g scopedGrant) modesWhere(test func(scope) bool) (all modeSet) {
	for modes, part := range g.byModes {
		if test(part) {
			all |= modes
		}
	}
	return all
}

// modesAt returns what the grant gives on a resource, or on its members.
func (g scopedGrant) modesAt(resource string, members bool) modeSet {
	return g.modesWhere(func(s scope) bool { return members && s.coversMembers(resource) || !members && s.covers(resource) })
}

// modesAtEither returns what the grant gives on a resource or on its members.
func (g scopedGrant) modesAtEither(resource string) modeSet {
	return g.modesAt(resource, false) | g.modesAt(resource, true)
}

// lazyOthers calls an Others at most once.
type lazyOthers func() ([]scopedGrant, error)

// loadOnce returns the grants that others gives, less those with the given tags.
func (m *Manager) loadOnce(ctx context.Context, others Others, except ...Grant) lazyOthers {
	return sync.OnceValues(func() (scoped []scopedGrant, err error) {
		var grants []Grant
		if others != nil {
			grants, err = others(ctx)
		}
		for _, g := range grants {
			if !slices.ContainsFunc(except, func(e Grant) bool { return e.Tag == g.Tag }) {
				scoped = append(scoped, m.resolveScope(ctx, g))
			}
		}
		return scoped, err
	})
}

// needs returns the modes that the other grants give an agent on a resource, or
// on its members.
func (others lazyOthers) needs(agent, resource string, members bool) (modes modeSet) {
	grants, _ := others() // what is not known to be needed is closed, and reopened later
	for _, g := range grants {
		if g.Agent == agent {
			modes |= g.modesAt(resource, members)
		}
	}
	return modes
}

// Overlap reports whether two grants may cover the same resource.
func (m *Manager) Overlap(a, b Grant) bool {
	first, _ := m.parseScope(a)
	second, _ := m.parseScope(b)
	reaches := func(s, other scope) bool {
		return slices.ContainsFunc(other.named, s.covers) || slices.ContainsFunc(other.roots(), s.mayCoverInside)
	}
	return reaches(first, second) || reaches(second, first)
}

// NeedsReopening reports whether Open reaches only those of g's resources that exist
// at the time, so that it must be called again to pick up new ones. That is so
// for most patterns, and under ACP for a container that holds the consent
// directory or the profile. It makes no request, and until the access system is
// known it assumes ACP.
func (m *Manager) NeedsReopening(g Grant) bool {
	sys := m.system.Load()
	return slices.ContainsFunc(g.Split(), func(part Grant) bool {
		sc, _ := m.parseScope(part) // Open reports a bad place
		holdsProtected := slices.Contains(sc.trees, m.storage) || part.Modes&^vocab.Read != 0 && sc.inTree(m.profile)
		return len(sc.patterns) > 0 || holdsProtected && (sys == nil || sys.acp)
	})
}

// resolveScope returns g with its places as resolvePlaces gives them.
func (m *Manager) resolveScope(ctx context.Context, g Grant) scopedGrant {
	scoped := scopedGrant{Grant: g, byModes: map[modeSet]scope{}}
	for _, part := range g.Split() {
		sc := m.resolvePlaces(ctx, part)
		scoped.scope, scoped.byModes[modeSetOf(part.Modes)] = scoped.union(sc), sc
	}
	return scoped
}

// resolvePlaces parses g's places, and gives each the spelling that a walk does.
// It leaves out a bad place, for which Open writes nothing.
func (m *Manager) resolvePlaces(ctx context.Context, g Grant) scope {
	sc, _ := m.parseScope(g)
	for _, urls := range [][]string{sc.named, sc.trees} {
		for i, url := range urls {
			urls[i], _ = m.usualSpelling(ctx, url) // the rules name every spelling anyway
		}
	}
	for i, p := range sc.patterns {
		if root, _ := m.usualSpelling(ctx, p.Root()); root != p.Root() {
			if respelled, err := podurl.ParsePattern(root + p.String()[len(p.Root()):]); err == nil {
				sc.patterns[i].Pattern = respelled
			}
		}
	}
	return sc
}
