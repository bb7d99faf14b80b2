package othertools

import (
	"slices"
	"strings"

	"github.com/solid-dco/dco/internal/encoding/rdf"
)

func (d *document) authorizations() []rdf.Term {
	return d.graph.Subjects(rdf.Type, rdf.IRI(acl+"Authorization"))
}

// accessOf returns what an authorization gives on d's resource.
func (d *document) accessOf(auth rdf.Term) (a access) {
	modes, resource := modesOf(d.graph, auth, acl+"mode"), rdf.IRI(d.resource)
	if d.graph.Has(auth, acl+"accessTo", resource) {
		a.own = modes
	}
	if d.graph.Has(auth, acl+"default", resource) {
		a.members = modes
	}
	return a
}

// inheritWAC copies into d the rules that a container above gives its members.
func (d *document) inheritWAC(above *document) {
	for _, auth := range above.authorizations() {
		if above.accessOf(auth).members == 0 {
			continue
		}
		copied := d.newNode()
		if _, fragment, ok := strings.Cut(auth.Value, "#"); ok {
			copied = d.node(fragment)
		}
		for _, s := range above.graph {
			if s.S == auth && s.P.Value != acl+"accessTo" && s.P.Value != acl+"default" {
				d.add(copied, s.P.Value, s.O)
			}
		}
		d.add(copied, acl+"accessTo", rdf.IRI(d.resource))
		if isContainer(d.resource) {
			d.add(copied, acl+"default", rdf.IRI(d.resource))
		}
	}
}

func (d *document) readWAC() (accessTable, error) {
	table := accessTable{}
	for _, auth := range d.authorizations() {
		for _, property := range []string{acl + "agent", acl + "agentClass", acl + "agentGroup", acl + "origin"} {
			for _, who := range d.graph.Objects(auth, property) {
				table.add(grantee{property, who.Value}, d.accessOf(auth))
			}
		}
	}
	return table, nil
}

func (d *document) writeWAC(r rule) { d.addAuthorization(d.node(r.name()), r) }

func (d *document) addAuthorization(auth rdf.Term, r rule) {
	if r.access == (access{}) {
		return
	}
	d.add(auth, rdf.Type, rdf.IRI(acl+"Authorization"))
	if r.own != 0 {
		d.add(auth, acl+"accessTo", rdf.IRI(d.resource))
	}
	if r.members != 0 {
		d.add(auth, acl+"default", rdf.IRI(d.resource))
	}
	d.addGrantees(auth, r.grantees...)
	d.addModes(auth, acl+"mode", r.own|r.members)
}

// setAgentWAC replaces the rules that name an agent by ones with new names.
func (d *document) setAgentWAC(who grantee, modes Modes) {
	var onMembers Modes
	for _, auth := range d.graph.Subjects(who.property, rdf.IRI(who.iri)) {
		onMembers |= d.accessOf(auth).members
		d.remove(auth, who)
		hasGrantee := func(s rdf.Triple) bool { return s.S == auth && strings.HasPrefix(s.P.Value, acl+"agent") }
		if !slices.ContainsFunc(d.graph, hasGrantee) {
			d.graph = slices.DeleteFunc(d.graph, func(s rdf.Triple) bool { return s.S == auth })
		}
	}
	d.addAuthorization(d.newNode(), rule{access{own: modes}, []grantee{who}})
	d.addAuthorization(d.newNode(), rule{access{members: onMembers}, []grantee{who}})
}
