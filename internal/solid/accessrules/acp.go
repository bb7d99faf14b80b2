package accessrules

import (
	"slices"
	"strconv"

	"github.com/solid-dco/dco/internal/encoding/rdf"
)

const (
	acpResourceType        = acpNS + "AccessControlResource"
	acpResource            = acpNS + "resource"
	acpAccessControl       = acpNS + "accessControl"
	acpMemberAccessControl = acpNS + "memberAccessControl"
	acpApply               = acpNS + "apply"
	acpAllow               = acpNS + "allow"
	acpDeny                = acpNS + "deny"
	acpAllOf               = acpNS + "allOf"
	acpAnyOf               = acpNS + "anyOf"
	acpNoneOf              = acpNS + "noneOf"
	acpAgent               = acpNS + "agent"
	acpPublic              = acpNS + "PublicAgent"
	acpAuthenticated       = acpNS + "AuthenticatedAgent"
)

// addAccessControl writes r as ACP does.
func addAccessControl(g *rdf.Graph, d *document, node rdf.Term, r rule) {
	policy, matcher := rdf.IRI(node.Value+"-policy"), rdf.IRI(node.Value+"-matcher")
	g.Add(resourceNode(g, d), controlLink(r.kind == kindMembers), node)
	if r.kind != kindMembers {
		for i, url := range d.spellings[1:] {
			alias := rdf.IRI(node.Value + "-spelling-" + strconv.Itoa(i+2))
			g.Add(alias, acpResource, rdf.IRI(url))
			g.Add(alias, acpAccessControl, node)
		}
	}
	g.Add(node, rdf.Type, rdf.IRI(acpNS+"AccessControl"))
	g.Add(node, acpApply, policy)
	g.Add(policy, rdf.Type, rdf.IRI(acpNS+"Policy"))
	for _, mode := range r.modes {
		g.Add(policy, acpAllow, rdf.IRI(mode))
	}
	g.Add(policy, acpAnyOf, matcher)
	g.Add(matcher, rdf.Type, rdf.IRI(acpNS+"Matcher"))
	for _, agent := range r.agents {
		switch agent {
		case Public:
			agent = acpPublic
		case Authenticated:
			agent = acpAuthenticated
		}
		g.Add(matcher, acpAgent, rdf.IRI(agent))
	}
}

// controlLink returns the property that links to the access controls for a
// resource, or for its members.
func controlLink(members bool) string {
	if members {
		return acpMemberAccessControl
	}
	return acpAccessControl
}

// resourceNode returns the node that access controls hang from, adding one if
// the document has none with a name.
func resourceNode(g *rdf.Graph, d *document) rdf.Term {
	for _, node := range g.Subjects(acpResource, rdf.IRI(d.resource)) {
		if label, _ := parseRuleName(node); node.Kind == rdf.KindIRI && label == "" {
			return node
		}
	}
	node := rdf.IRI(d.url)
	g.Add(node, rdf.Type, rdf.IRI(acpResourceType))
	g.Add(node, acpResource, rdf.IRI(d.resource))
	return node
}

// A policy is an ACP policy, as one access control applies it.
type policy struct {
	doc        *document
	root, node rdf.Term // root is the node that the access control hangs from
	nodes      map[rdf.Term]rdf.Graph
}

func (p policy) values(node rdf.Term, property string) []rdf.Term {
	return p.nodes[node].Objects(node, property)
}

// policies returns the policies in rules, which are d's, that bear on d's
// resource or on its members.
func (d *document) policies(rules rdf.Graph, members bool) (found []policy) {
	p := policy{doc: d, nodes: rules.BySubject()}
	for _, t := range rules {
		if t.P.Value != acpResource {
			continue
		}
		// A server takes the controls of a node for another resource as inherited ones.
		p.root = t.S
		for _, control := range p.values(p.root, controlLink(members || !slices.Contains(d.spellings, t.O.Value))) {
			for _, p.node = range p.values(control, acpApply) {
				found = append(found, p)
			}
		}
	}
	return found
}

// isPositiveMatcher reports whether a statement links a policy to a matcher of whom it is for.
func isPositiveMatcher(t rdf.Triple) bool { return t.P.Value == acpAllOf || t.P.Value == acpAnyOf }

// agents returns the agents that the policy's matchers list, but for those it excludes.
func (p policy) agents() (agents []rdf.Term) {
	for _, t := range p.nodes[p.node] {
		if isPositiveMatcher(t) {
			agents = append(agents, p.values(t.O, acpAgent)...)
		}
	}
	return agents
}

// names reports whether the policy lists the agent, and may apply to it.
func (p policy) names(agent string) bool {
	applies, _ := p.applies(agent)
	return applies != never && slices.Contains(p.agents(), rdf.IRI(agent))
}

// A certainty says whether a policy applies to an agent. It is maybe where that
// depends on more than who the agent is: its client, issuer or credentials.
type certainty uint8

const (
	never certainty = iota
	maybe
	always
)

// applies says whether the policy applies to the agent, and how it names it.
func (p policy) applies(agent string) (c certainty, via string) {
	allOf, anyOf := p.values(p.node, acpAllOf), p.values(p.node, acpAnyOf)
	if len(allOf)+len(anyOf) == 0 {
		return never, ""
	}
	c, via = always, ViaPublic
	note := func(v string) {
		if v == ViaAgent || via == ViaPublic {
			via = v
		}
	}
	for _, matcher := range allOf {
		match, v := p.matches(matcher, agent)
		c = min(c, match)
		note(v)
	}
	if len(anyOf) > 0 {
		best := never
		for _, matcher := range anyOf {
			if match, v := p.matches(matcher, agent); match != never {
				best = max(best, match)
				note(v)
			}
		}
		c = min(c, best)
	}
	for _, matcher := range p.values(p.node, acpNoneOf) {
		match, _ := p.matches(matcher, agent)
		c = min(c, always-match)
	}
	return c, via
}

// matches says whether a matcher matches the agent, and how it names it.
func (p policy) matches(matcher rdf.Term, agent string) (c certainty, via string) {
	agents, clients := p.values(matcher, acpAgent), p.values(matcher, acpNS+"client")
	others := len(p.values(matcher, acpNS+"issuer")) + len(p.values(matcher, acpNS+"vc"))
	if len(agents)+len(clients)+others == 0 {
		return never, ViaPublic
	}
	c = always
	if others > 0 || len(clients) > 0 && !slices.Contains(clients, rdf.IRI(acpNS+"PublicClient")) {
		c = maybe
	}
	lists := func(iri string) bool {
		return slices.ContainsFunc(agents, func(t rdf.Term) bool { return t.Value == iri })
	}
	switch {
	case lists(agent):
		return c, ViaAgent
	case lists(acpPublic):
		return c, ViaPublic
	case lists(acpAuthenticated) || len(agents) == 0:
		return c, ViaAuthenticated
	}
	return never, ViaPublic
}

// allowed returns a permission for each policy that may let the agent in, less
// the modes that another is sure to deny.
func allowed(all []policy, agent string) (found []permission) {
	var denied []rdf.Term
	for _, p := range all {
		if c, _ := p.applies(agent); c == always {
			denied = append(denied, p.values(p.node, acpDeny)...)
		}
	}
	for _, p := range all {
		modes := parseModes(slices.DeleteFunc(p.values(p.node, acpAllow), func(mode rdf.Term) bool {
			return slices.Contains(denied, mode)
		}))
		if c, via := p.applies(agent); c != never && modes != 0 {
			label, _ := parseRuleName(p.node)
			found = append(found, permission{p.doc, label, modes, via})
		}
	}
	return found
}
