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
	Modes     vocab.Mode
	// Prior is what Inspect found before the grant, or nil if that is not known.
	Prior *Prior
}

func (g Grant) label() string { return grantPrefix + g.Tag }

// Others returns the grants of other consents. It is called only when a rule is
// found that one of them may explain. With an error it returns those that it knows.
type Others func(context.Context) ([]Grant, error)

// A scopedGrant is a Grant with its places parsed.
type scopedGrant struct {
	Grant
	scope
}

// modesAt returns what the grant gives on a resource, or on its members.
func (g scopedGrant) modesAt(resource string, members bool) modeSet {
	if members && g.coversMembers(resource) || !members && g.covers(resource) {
		return modeSetOf(g.Modes)
	}
	return 0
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
	sc, _ := m.parseScope(g) // Open reports a bad place
	if sys := m.system.Load(); sys == nil || sys.acp {
		if slices.Contains(sc.trees, m.storage) || g.Modes&^vocab.Read != 0 && sc.inTree(m.profile) {
			return true
		}
	}
	return len(sc.patterns) > 0
}

// resolveScope parses g's places, and gives each the spelling that a walk does.
// It leaves out a bad place, for which Open writes nothing.
func (m *Manager) resolveScope(ctx context.Context, g Grant) scopedGrant {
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
	return scopedGrant{g, sc}
}
