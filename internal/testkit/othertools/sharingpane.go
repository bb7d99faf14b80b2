package othertools

import (
	"cmp"
	"context"
	"maps"
	"slices"

	"github.com/solid-dco/dco/internal/encoding/rdf"
)

// Share gives an agent, or the [Public], exactly these modes on a resource and on
// what is beneath it, and saves as the SolidOS sharing pane does. The access document
// is written anew, with one rule for each set of modes, and all names and other
// statements are lost. Under WAC, a resource that inherited its rules gets its own.
// Under ACP, where the pane does not work, every node is renamed and the matchers are
// merged in the same way.
func (t Tools) Share(ctx context.Context, resource, agent string, modes Modes) error {
	d, err := t.loadToEdit(ctx, resource)
	if err != nil {
		return err
	}
	read, write := d.readWAC, d.writeWAC
	if d.isACP() {
		read, write = d.readACP, d.writeACP
	}
	table, err := read()
	if err != nil {
		return err
	}
	given := access{own: modes}
	if isContainer(resource) {
		given.members = modes
	}
	table[d.grantee(agent)] = given
	d.graph = nil
	for _, r := range table.rules() {
		write(r)
	}
	return t.save(ctx, d)
}

// Unshare takes an agent, or the [Public], out of a resource's rules, and saves as
// [Tools.Share] does. Under ACP, what the agent has from above stays.
func (t Tools) Unshare(ctx context.Context, resource, agent string) error {
	return t.Share(ctx, resource, agent, 0)
}

// A grantee is the property and value by which a rule says whom it is for.
type grantee struct{ property, iri string }

func (d *document) grantee(agent string) grantee {
	switch {
	case d.isACP() && agent == Public:
		return grantee{acp + "agent", acp + "PublicAgent"}
	case d.isACP():
		return grantee{acp + "agent", agent}
	case agent == Public:
		return grantee{acl + "agentClass", agent}
	}
	return grantee{acl + "agent", agent}
}

// access is the modes on a resource itself, and on what is beneath it.
type access struct{ own, members Modes }

// An accessTable is all that the sharing pane keeps of an access document.
type accessTable map[grantee]access

func (t accessTable) add(who grantee, a access) {
	t[who] = access{t[who].own | a.own, t[who].members | a.members}
}

// A rule gives one set of modes, on a resource, on its members or on both.
type rule struct {
	access
	grantees []grantee
}

func (r rule) name() string {
	switch {
	case r.own == 0:
		return "default" + r.members.String()
	case r.members == 0:
		return r.own.String()
	}
	return r.own.String() + "AndDefault"
}

// rules merges the grantees that have the same modes.
func (t accessTable) rules() (rules []rule) {
	byIRI := func(a, b grantee) int { return cmp.Compare(a.iri+a.property, b.iri+b.property) }
	for _, who := range slices.SortedFunc(maps.Keys(t), byIRI) {
		parts := []access{t[who]}
		if a := t[who]; a.own != a.members {
			parts = []access{{own: a.own}, {members: a.members}}
		}
		for _, part := range parts {
			i := slices.IndexFunc(rules, func(r rule) bool { return r.access == part })
			if i >= 0 {
				rules[i].grantees = append(rules[i].grantees, who)
			} else if part != (access{}) {
				rules = append(rules, rule{part, []grantee{who}})
			}
		}
	}
	return rules
}

func (d *document) addGrantees(node rdf.Term, grantees ...grantee) {
	for _, who := range grantees {
		d.add(node, who.property, rdf.IRI(who.iri))
	}
}
