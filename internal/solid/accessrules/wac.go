package accessrules

import (
	"slices"
	"strconv"
	"strings"

	"github.com/solid-dco/dco/internal/encoding/podurl"
	"github.com/solid-dco/dco/internal/encoding/rdf"
	"github.com/solid-dco/dco/vocab"
)

const (
	aclAuthorization = aclNS + "Authorization"
	aclAccessTo      = aclNS + "accessTo"
	aclDefault       = aclNS + "default"
	aclAgent         = aclNS + "agent"
	aclAgentClass    = aclNS + "agentClass"
	aclAgentGroup    = aclNS + "agentGroup"
	aclMode          = aclNS + "mode"
)

// addAuthorization writes r as WAC does.
func addAuthorization(g *rdf.Graph, d *document, node rdf.Term, r rule) {
	g.Add(node, rdf.Type, rdf.IRI(aclAuthorization))
	if r.kind == kindMembers {
		g.Add(node, aclDefault, rdf.IRI(d.resource))
	} else {
		g.Add(node, aclAccessTo, rdf.IRI(d.resource))
	}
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
	for _, node := range source.want.rules.Subjects(aclDefault, rdf.IRI(source.resource)) {
		label, kind := parseRuleName(node)
		if !chosen(label, kind) {
			continue
		}
		if strings.HasPrefix(label, grantPrefix) {
			writes := modesOf(c.from[node].Objects(node, aclMode))&^vocab.Read != 0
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
	c.graph.Add(copies[node], aclAccessTo, rdf.IRI(c.to.resource))
	if isContainer(c.to.resource) {
		c.graph.Add(copies[node], aclDefault, rdf.IRI(c.to.resource))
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
		copied.Add(node, aclDefault, rdf.IRI(d.resource))
	}
	return copied
}
