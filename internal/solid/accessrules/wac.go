package accessrules

import (
	"slices"
	"strconv"
	"strings"

	"github.com/solid-dco/dco/internal/encoding/podurl"
	"github.com/solid-dco/dco/internal/encoding/rdf"
)

const (
	aclAuthorization = aclNS + "Authorization"
	aclAccessTo      = aclNS + "accessTo"
	aclDefault       = aclNS + "default"
	aclAgent         = aclNS + "agent"
	aclAgentClass    = aclNS + "agentClass"
	aclAgentGroup    = aclNS + "agentGroup"
	aclOrigin        = aclNS + "origin"
	aclMode          = aclNS + "mode"
)

// targetLink returns the property by which a WAC rule names a resource, or its members.
func targetLink(members bool) string {
	if members {
		return aclDefault
	}
	return aclAccessTo
}

// addTarget makes a rule apply to d's resource, or its members, under every spelling.
func (d *document) addTarget(g *rdf.Graph, node rdf.Term, members bool) {
	for _, url := range d.spellings {
		g.Add(node, targetLink(members), rdf.IRI(url))
	}
}

// isTargetOf reports whether a rule in g names d's resource, or its members.
func (d *document) isTargetOf(g rdf.Graph, node rdf.Term, members bool) bool {
	return slices.ContainsFunc(d.spellings, func(url string) bool { return g.Has(node, targetLink(members), rdf.IRI(url)) })
}

// authorizes reports whether the server applies a rule in g to d's resource, or its members.
func (d *document) authorizes(g rdf.Graph, node rdf.Term, members bool) bool {
	return g.Has(node, rdf.Type, rdf.IRI(aclAuthorization)) && d.isTargetOf(g, node, members)
}

// isCondition reports whether a statement of a WAC rule may restrict it: it says
// something other than who, where and in which modes.
func isCondition(t rdf.Triple) bool {
	return !slices.Contains([]string{rdf.Type, aclAccessTo, aclDefault, aclAgent, aclAgentClass, aclAgentGroup, aclMode}, t.P.Value)
}

// addAuthorization writes r as WAC does.
func addAuthorization(g *rdf.Graph, d *document, node rdf.Term, r rule) {
	g.Add(node, rdf.Type, rdf.IRI(aclAuthorization))
	d.addTarget(g, node, r.kind == kindMembers)
	for _, agent := range r.agents {
		if isClass(agent) {
			g.Add(node, aclAgentClass, rdf.IRI(agent))
		} else {
			g.Add(node, aclAgent, rdf.IRI(agent))
		}
	}
	for _, mode := range r.modes {
		g.Add(node, aclMode, rdf.IRI(mode))
	}
}

// copyDown returns the chosen rules that d's resource would inherit from
// source if it had no document, rewritten to say the same in d. A grant's
// rules stop at the places that no consent covers.
func (m *Manager) copyDown(source, d *document, chosen selector) rdf.Graph {
	c := copier{to: d, from: source.want.rules.BySubject(), taken: map[string]bool{notesNode: true}}
	done := map[rdf.Term]bool{}
	for _, t := range source.want.rules {
		node := t.S
		label, kind := parseRuleName(node)
		if t.P.Value != aclDefault || done[node] || !source.isTargetOf(c.from[node], node, true) || !chosen(label, kind) {
			continue
		}
		done[node] = true
		if strings.HasPrefix(label, grantPrefix) {
			writes := parseModes(c.from[node].Objects(node, aclMode))&^modeRead != 0
			if podurl.InConsentDir(d.resource) || writes && podurl.WriteMayChange(d.resource, m.profile) {
				continue
			}
		}
		name := "rule"
		_, fragment, _ := strings.Cut(node.Value, "#")
		if label != "" {
			name = label + "." + kindInherited
		} else if node.Kind == rdf.KindIRI && fragment != "" {
			name = fragment
		}
		c.copyRule(node, name)
	}
	return c.graph
}

// A copier copies rules between documents with all that they say, understood
// or not: a dropped property could be a restriction.
type copier struct {
	from  map[rdf.Term]rdf.Graph
	to    *document
	taken map[string]bool
	graph rdf.Graph
}

// uniqueName returns name, with a number added if the copy has it already.
func (c *copier) uniqueName(name string) string {
	unique := name
	for n := 2; c.taken[unique]; n++ {
		unique = name + "-" + strconv.Itoa(n)
	}
	c.taken[unique] = true
	return unique
}

// copyRule copies a rule and the nodes that it refers to, and points the copy at
// the destination's resource.
func (c *copier) copyRule(node rdf.Term, name string) {
	name = c.uniqueName(name)
	copies := map[rdf.Term]rdf.Term{node: c.to.node(name)}
	for queue := []rdf.Term{node}; len(queue) > 0; queue = queue[1:] {
		for _, t := range c.from[queue[0]] {
			if t.P.Value == aclAccessTo || t.P.Value == aclDefault {
				continue
			}
			_, seen := copies[t.O]
			switch {
			case seen:
			case t.O.Kind == rdf.KindBlank:
				// Naming it lets the copy have a digest and be patched.
				copies[t.O] = c.to.node(c.uniqueName(name + "-part"))
				queue = append(queue, t.O)
			case len(c.from[t.O]) > 0 && !c.from[t.O].Has(t.O, rdf.Type, rdf.IRI(aclAuthorization)):
				copies[t.O] = t.O
				queue = append(queue, t.O)
			}
			if object, ok := copies[t.O]; ok {
				t.O = object
			}
			c.graph.Add(copies[t.S], t.P.Value, t.O)
		}
	}
	c.to.addTarget(&c.graph, copies[node], false)
	if isContainer(c.to.resource) {
		c.to.addTarget(&c.graph, copies[node], true)
	}
}

// ensureOwnerControl adds the owner's Control to copied rules that do not plainly
// give it, so that no document that DCO makes can lock the owner out.
func (m *Manager) ensureOwnerControl(copied rdf.Graph, d *document) rdf.Graph {
	if slices.ContainsFunc(copied.Subjects(aclAgent, rdf.IRI(m.owner)), func(node rdf.Term) bool {
		return copied.Has(node, aclMode, rdf.IRI(aclControl)) && copied.Has(node, rdf.Type, rdf.IRI(aclAuthorization))
	}) {
		return copied
	}
	node := d.node(ownerLabel + "." + kindInherited + "-control")
	addAuthorization(&copied, d, node, rule{agents: []string{m.owner}, modes: []string{aclControl}})
	if isContainer(d.resource) {
		d.addTarget(&copied, node, true)
	}
	return copied
}
