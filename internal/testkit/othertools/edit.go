package othertools

import (
	"context"
	"slices"

	"github.com/solid-dco/dco/internal/encoding/rdf"
)

// SetAgentAccess sets an agent's modes on a resource itself, as setAgentAccess of
// @inrupt/solid-client does. Under WAC the rules that name the agent are replaced by
// ones with new names, its rule for a container's members too. Under ACP it edits
// policies of its own, so what other policies allow stays, and it returns [ErrNoRule]
// if the resource has no access document.
func (t Tools) SetAgentAccess(ctx context.Context, resource, agent string, modes Modes) error {
	d, err := t.loadToEdit(ctx, resource)
	if err != nil {
		return err
	}
	if !d.isACP() {
		d.setAgentWAC(d.grantee(agent), modes)
	} else if err := d.setAgentACP(d.grantee(agent), modes); err != nil {
		return err
	}
	return t.save(ctx, d)
}

// AddToRule adds an agent to the first of a resource's own rules that gives exactly
// these modes on it, whoever wrote that rule. It returns [ErrNoRule] if none does.
func (t Tools) AddToRule(ctx context.Context, resource, agent string, modes Modes) error {
	d, err := t.load(ctx, resource)
	if err != nil {
		return err
	}
	var lists []rdf.Term // the authorizations or matchers that would do
	for _, auth := range d.authorizations() {
		if d.accessOf(auth).own == modes {
			lists = append(lists, auth)
		}
	}
	for _, policy := range d.policies("accessControl") {
		if matchers, ok := d.matchers(policy); ok && modesOf(d.graph, policy, acp+"allow") == modes {
			lists = append(lists, matchers...)
		}
	}
	if len(lists) == 0 {
		return ErrNoRule
	}
	d.addGrantees(lists[0], d.grantee(agent))
	return t.save(ctx, d)
}

// remove takes a grantee out of an authorization or a matcher.
func (d *document) remove(node rdf.Term, who grantee) {
	d.graph = slices.DeleteFunc(d.graph, func(s rdf.Triple) bool {
		return s.S == node && s.P.Value == who.property && s.O.Value == who.iri
	})
}
