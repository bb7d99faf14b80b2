package othertools

import (
	"fmt"
	"slices"

	"github.com/solid-dco/dco/internal/encoding/rdf"
)

// policies returns the policies that d applies to its resource through a property:
// accessControl or memberAccessControl.
func (d *document) policies(property string) (policies []rdf.Term) {
	for _, acr := range d.graph.Subjects(acp+"resource", rdf.IRI(d.resource)) {
		for _, control := range d.graph.Objects(acr, acp+property) {
			policies = append(policies, d.graph.Objects(control, acp+"apply")...)
		}
	}
	return policies
}

// matchers returns a policy's matchers, if all that it does is allow a list of agents.
func (d *document) matchers(policy rdf.Term) (matchers []rdf.Term, ok bool) {
	allOf := d.graph.Objects(policy, acp+"allOf")
	matchers = append(d.graph.Objects(policy, acp+"anyOf"), allOf...)
	restricts := func(s rdf.Triple) bool {
		switch s.P.Value {
		case acp + "deny", acp + "noneOf":
			return s.S == policy
		case acp + "client", acp + "issuer", acp + "vc":
			return slices.Contains(matchers, s.S)
		}
		return false
	}
	return matchers, (len(allOf) == 0 || len(matchers) == 1) && !slices.ContainsFunc(d.graph, restricts)
}

func (d *document) readACP() (accessTable, error) {
	table := accessTable{}
	own, members := d.policies("accessControl"), d.policies("memberAccessControl")
	for i, policy := range slices.Concat(own, members) {
		matchers, ok := d.matchers(policy)
		if !ok {
			return nil, fmt.Errorf("othertools: the policy %v is more than a list of agents", policy)
		}
		a := access{own: modesOf(d.graph, policy, acp+"allow")}
		if i >= len(own) {
			a = access{members: a.own}
		}
		for _, matcher := range matchers {
			for _, who := range d.graph.Objects(matcher, acp+"agent") {
				table.add(grantee{acp + "agent", who.Value}, a)
			}
		}
	}
	return table, nil
}

func (d *document) writeACP(r rule) { d.addPolicy(d.node("acr"), r.name(), r) }

// addPolicy adds to acr an access control, a policy and a matcher, whose names all
// start with name.
func (d *document) addPolicy(acr rdf.Term, name string, r rule) {
	control, policy, matcher := d.node(name), d.node(name+"Policy"), d.node(name+"Matcher")
	d.add(acr, rdf.Type, rdf.IRI(acp+"AccessControlResource"))
	d.add(acr, acp+"resource", rdf.IRI(d.resource))
	if r.own != 0 {
		d.add(acr, acp+"accessControl", control)
	}
	if r.members != 0 {
		d.add(acr, acp+"memberAccessControl", control)
	}
	d.add(control, rdf.Type, rdf.IRI(acp+"AccessControl"))
	d.add(control, acp+"apply", policy)
	d.add(policy, rdf.Type, rdf.IRI(acp+"Policy"))
	d.addModes(policy, acp+"allow", r.own|r.members)
	d.add(policy, acp+"anyOf", matcher)
	d.add(matcher, rdf.Type, rdf.IRI(acp+"Matcher"))
	d.addGrantees(matcher, r.grantees...)
}

// setAgentACP edits one policy for each mode, and leaves all other policies alone.
func (d *document) setAgentACP(who grantee, modes Modes) error {
	acrs := d.graph.Subjects(acp+"resource", rdf.IRI(d.resource))
	if len(acrs) == 0 {
		return ErrNoRule
	}
	for _, mode := range []Modes{Append, Control, Read, Write} {
		name := "defaultAccessControlAgent" + mode.String()
		d.remove(d.node(name+"Matcher"), who)
		if modes&mode != 0 {
			d.addPolicy(acrs[0], name, rule{access{own: mode}, []grantee{who}})
		}
	}
	return nil
}
