package accessrules

import (
	"slices"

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
	link := acpAccessControl
	if r.kind == kindMembers {
		link = acpMemberAccessControl
	}
	policy, matcher := rdf.IRI(node.Value+"-policy"), rdf.IRI(node.Value+"-matcher")
	root := resourceNode(g, d)
	g.Add(root, link, node)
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

// resourceNode returns the node that access controls hang from, adding one if
// the document has none with a name.
func resourceNode(g *rdf.Graph, d *document) rdf.Term {
	for _, node := range g.Subjects(acpResource, rdf.IRI(d.resource)) {
		if node.Kind == rdf.KindIRI {
			return node
		}
	}
	node := rdf.IRI(d.url)
	g.Add(node, rdf.Type, rdf.IRI(acpResourceType))
	g.Add(node, acpResource, rdf.IRI(d.resource))
	return node
}

// A policy is an ACP policy that is not DCO's.
type policy struct {
	document string
	node     rdf.Term
	nodes    map[rdf.Term]rdf.Graph
}

func (p policy) values(node rdf.Term, property string) []rdf.Term {
	return p.nodes[node].Objects(node, property)
}

// policies returns the policies in rules, other than DCO's, that bear on the
// resource at url. With no url it returns those for members.
func policies(document string, rules rdf.Graph, url string) []policy {
	var found []policy
	p := policy{document: document, nodes: selector(isTheirs).filter(rules).BySubject()}
	for _, t := range rules {
		if t.P.Value != acpResource {
			continue
		}
		link := acpMemberAccessControl
		if t.O.Value == url {
			link = acpAccessControl
		}
		for _, control := range p.values(t.S, link) {
			for _, p.node = range p.values(control, acpApply) {
				found = append(found, p)
			}
		}
	}
	return found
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
	c, via = always, viaPublic
	note := func(v string) {
		if v == viaAgent || via == viaPublic {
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
		return never, viaPublic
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
		return c, viaAgent
	case lists(acpPublic):
		return c, viaPublic
	case lists(acpAuthenticated) || len(agents) == 0:
		return c, viaAuthenticated
	}
	return never, viaPublic
}

// allowed returns a Leftover, without its Resource, for each policy that may
// let the agent in, less the modes that another is sure to deny.
func allowed(all []policy, agent string) []Leftover {
	var denied []rdf.Term
	for _, p := range all {
		if c, _ := p.applies(agent); c == always {
			denied = append(denied, p.values(p.node, acpDeny)...)
		}
	}
	var found []Leftover
	for _, p := range all {
		modes := modesOf(slices.DeleteFunc(p.values(p.node, acpAllow), func(mode rdf.Term) bool {
			return slices.Contains(denied, mode)
		}))
		if c, via := p.applies(agent); c != never && modes != 0 {
			found = append(found, Leftover{Agent: agent, Rules: p.document, Modes: modes, Via: via})
		}
	}
	return found
}
