package accessrules

import (
	"cmp"
	"context"
	"slices"

	"github.com/solid-dco/dco/internal/encoding/podurl"
	"github.com/solid-dco/dco/vocab"
)

// The values of Leftover.Via: how a rule names the agent.
const (
	ViaAgent         = "agent"
	ViaPublic        = "public"
	ViaAuthenticated = "authenticated"
	ViaGroup         = "group"
	// ViaUnknown means that the rules could not be read, so access cannot be ruled out.
	ViaUnknown = "unknown"
)

// A Leftover is access that a grant's agent still has, and no grant in force explains.
type Leftover struct {
	Tag      string // of the grant
	Resource string // a container stands for itself and the members that inherit from it
	Rules    string // the access document that holds the rule or its original, if known
	Modes    vocab.Mode
	Via      string
}

// evaluate returns what the grants' agents can reach of d's resource and its members.
func (c *closer) evaluate(ctx context.Context, ev evaluator, d *document) (found []Leftover, err error) {
	if podurl.InConsentDir(d.resource) {
		return nil, nil
	}
	for _, g := range c.grants {
		for _, members := range []bool{false, true} {
			if g.modesAt(d.resource, members) == 0 || g.Agent == c.owner {
				continue
			}
			permissions, unreadable := ev.permissions(ctx, d, members, g.Agent)
			// What a member inherits is reported once, for its container.
			reports := func(source *document) bool { return source == d || !g.inTree(d.resource) }
			if unreadable != nil && reports(unreadable) {
				found = append(found, Leftover{g.Tag, d.resource, unreadable.url, g.modesAt(d.resource, members).reach(), ViaUnknown})
				err = unreadable.err
			}
			for _, p := range permissions {
				if !reports(p.doc) {
					continue
				}
				source := p.doc
				if p.label == "" {
					source = ev.originalOf(p.doc)
				}
				if p.via == ViaAgent {
					p.modes = c.unexplained(g, source.resource, members || source != d, p)
				}
				if p.modes == 0 {
					continue
				}
				found = append(found, Leftover{g.Tag, d.resource, source.url, p.modes.reach(), p.via})
				if p.via == ViaAgent && source != d {
					c.sourcesAbove[source.resource] = append(c.sourcesAbove[source.resource], g.Agent)
				}
			}
		}
	}
	return found, err
}

// unexplained returns the modes of a rule that names g's agent, less those that
// the rule gives for the sake of another grant. The rule is for a resource, or its members.
func (c *closer) unexplained(g scopedGrant, resource string, members bool, p permission) modeSet {
	if p.label == g.label() {
		return p.modes
	}
	explained := c.others.needs(g.Agent, resource, members)
	if p.label == "" {
		explained &^= g.Prior.modesAt(c.sys, resource, members)
	}
	return p.modes.without(explained)
}

// noteUnknown notes that nothing is known of the access to some resources.
func (c *closer) noteUnknown(resources ...string) {
	for _, url := range resources {
		for _, g := range c.grants {
			if modes := g.modesWhere(func(s scope) bool { return s.covers(url) || s.mayCoverInside(url) }); modes != 0 {
				c.found[url] = append(c.found[url], Leftover{Tag: g.Tag, Resource: url, Modes: modes.reach(), Via: ViaUnknown})
			}
		}
	}
}

// leftovers returns what was found, sorted, and merged where only the modes differ.
func (c *closer) leftovers() (merged []Leftover) {
	compare := func(a, b Leftover) int {
		return cmp.Or(cmp.Compare(a.Resource, b.Resource), cmp.Compare(a.Tag, b.Tag), cmp.Compare(a.Rules, b.Rules), cmp.Compare(a.Via, b.Via))
	}
	var all []Leftover
	for _, found := range c.found {
		all = append(all, found...)
	}
	slices.SortFunc(all, compare)
	for _, l := range all {
		if last := len(merged) - 1; last >= 0 && compare(merged[last], l) == 0 {
			merged[last].Modes = modeSetOf(merged[last].Modes | l.Modes).reach()
		} else {
			merged = append(merged, l)
		}
	}
	return merged
}
