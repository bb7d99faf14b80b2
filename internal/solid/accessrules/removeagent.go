package accessrules

import (
	"slices"
	"strconv"
	"strings"

	"github.com/solid-dco/dco/internal/encoding/rdf"
)

// An agentRemoval takes some modes from one agent in a document, whatever its
// rules are called, and changes nobody else's access. One rule can serve many
// agents and modes, so it works in two steps:
//
//  1. The agent is taken out of each rule that gives it one of those modes.
//  2. If that rule also gave it modes that are to stay, a new rule gives it those.
type agentRemoval struct {
	doc   *document
	agent string
	// modes returns what the agent is to lose of a rule, on the resource or on its
	// members. label is the rule's, if it is one of DCO's.
	modes func(label string, members bool) modeSet
}

func (r agentRemoval) apply(sys *system) {
	r.doc.want.rules = slices.Clone(r.doc.want.rules)
	if sys.acp {
		r.fromPolicies()
	} else {
		r.fromAuthorizations()
	}
}

// lost returns what the agent is to lose of a rule that names so many agents. DCO's
// rules name one each, so one with more has been taken over by another tool.
func (r agentRemoval) lost(node rdf.Term, agents int, members bool) modeSet {
	label, _ := parseRuleName(node)
	if agents > 1 {
		label = ""
	}
	return r.modes(label, members)
}

func (r agentRemoval) fromAuthorizations() {
	d, agent := r.doc, rdf.IRI(r.agent)
	nodes := d.want.rules.BySubject()
	for _, node := range d.want.rules.Subjects(aclAgent, agent) {
		says := nodes[node]
		given := parseModes(says.Objects(node, aclMode))
		kept, changed := map[bool]modeSet{}, false // by whether it is for the members
		for _, members := range []bool{false, true} {
			if d.authorizes(says, node, members) {
				kept[members] = given.without(r.lost(node, len(says.Objects(node, aclAgent)), members))
				changed = changed || kept[members] != given
			}
		}
		if !changed {
			continue
		}
		removeAgent(&d.want.rules, node, agent)
		for _, members := range []bool{false, true} {
			if kept[members] == 0 {
				continue
			}
			replacement := d.unusedNode("kept")
			addAuthorization(&d.want.rules, d, replacement, rule{kind: kindFor(members), agents: []string{r.agent}, modes: kept[members].iris()})
			for _, t := range says {
				if isCondition(t) {
					d.want.rules.Add(replacement, t.P.Value, t.O)
				}
			}
		}
	}
}

func (r agentRemoval) fromPolicies() {
	d := r.doc
	uses := map[bool][]policy{false: d.policies(d.want.rules, false), true: d.policies(d.want.rules, true)}
	var edited []rdf.Term
	for _, members := range []bool{false, true} {
		for _, p := range uses[members] {
			if !p.names(r.agent) || slices.Contains(edited, p.node) {
				continue
			}
			if given := parseModes(p.values(p.node, acpAllow)); given.without(r.lost(p.node, len(p.agents()), members)) != given {
				edited = append(edited, p.node)
				r.takeOutOf(p)
			}
		}
	}
	for _, members := range []bool{false, true} {
		for _, p := range uses[members] {
			if slices.Contains(edited, p.node) {
				r.addKept(p, members)
			}
		}
	}
}

// takeOutOf removes the agent from a policy's matchers. A matcher that something
// else uses too stays as it is, and the policy gets a copy of it.
func (r agentRemoval) takeOutOf(p policy) {
	rules, agent := &r.doc.want.rules, rdf.IRI(r.agent)
	for _, t := range p.nodes[p.node] {
		if !isPositiveMatcher(t) || !p.nodes[t.O].Has(t.O, acpAgent, agent) {
			continue
		}
		matcher := t.O
		if slices.ContainsFunc(*rules, func(use rdf.Triple) bool { return use.O == t.O && use != t }) {
			matcher = r.copyMatcher(p, t.O, func(rdf.Term) bool { return true })
			*rules = subtract(*rules, rdf.Graph{t})
			rules.Add(p.node, t.P.Value, matcher)
		}
		removeAgent(rules, matcher, agent)
	}
}

// addKept adds a policy with what p allowed the agent and is to stay, and with
// what p denied it. p is the policy as it was before the edit.
func (r agentRemoval) addKept(p policy, members bool) {
	kept := parseModes(p.values(p.node, acpAllow)).without(r.lost(p.node, len(p.agents()), members))
	if kept == 0 && len(p.values(p.node, acpDeny)) == 0 {
		return
	}
	rules, agent := &r.doc.want.rules, rdf.IRI(r.agent)
	control := r.doc.unusedNode("kept")
	rules.Add(p.root, controlLink(members), control)
	rules.Add(control, rdf.Type, rdf.IRI(acpNS+"AccessControl"))
	replacement := r.doc.unusedNode("kept-policy")
	rules.Add(control, acpApply, replacement)
	for _, mode := range kept.iris() {
		rules.Add(replacement, acpAllow, rdf.IRI(mode))
	}
	for _, t := range p.nodes[p.node] {
		if isPositiveMatcher(t) && p.nodes[t.O].Has(t.O, acpAgent, agent) {
			t.O = r.copyMatcher(p, t.O, func(listed rdf.Term) bool { return listed == agent })
		}
		if t.P.Value != acpAllow {
			rules.Add(replacement, t.P.Value, t.O)
		}
	}
}

// copyMatcher adds a copy of a matcher, with only the agents that keep accepts.
func (r agentRemoval) copyMatcher(p policy, matcher rdf.Term, keep func(agent rdf.Term) bool) rdf.Term {
	node := r.doc.unusedNode("kept-matcher")
	for _, t := range p.nodes[matcher] {
		if t.P.Value != acpAgent || keep(t.O) {
			r.doc.want.rules.Add(node, t.P.Value, t.O)
		}
	}
	return node
}

// removeAgent takes an agent out of a WAC rule or an ACP matcher. If that leaves
// it naming nobody, all its statements go: a matcher with only a client left
// would match every agent.
func removeAgent(g *rdf.Graph, node, agent rdf.Term) {
	// It works on a copy, since callers hold parts of g as it was.
	*g = slices.DeleteFunc(slices.Clone(*g), func(t rdf.Triple) bool { return t.S == node && namesWho(t) && t.O == agent })
	if !slices.ContainsFunc(*g, func(t rdf.Triple) bool { return t.S == node && namesWho(t) }) {
		*g = slices.DeleteFunc(*g, func(t rdf.Triple) bool { return t.S == node })
	}
}

// namesWho reports whether a statement says whom a rule or matcher is for.
func namesWho(t rdf.Triple) bool {
	return slices.Contains([]string{aclAgent, aclAgentClass, aclAgentGroup, aclOrigin, acpAgent}, t.P.Value)
}

// keepAdditions saves what another tool has added to a label's rules, before
// those are removed or rewritten. A tool may share a file with a friend by adding
// the friend to any rule with the right modes. Such a rule becomes the owner's,
// under a new name and without the grant's agent.
func (d *document) keepAdditions(label, agent string) {
	hasOurName := func(node rdf.Term) bool {
		nodeLabel, _ := parseRuleName(node)
		return nodeLabel == label
	}
	edited := map[string]bool{} // by kind
	for _, t := range d.want.rules {
		linksElsewhere := (t.P.Value == acpApply || isPositiveMatcher(t)) && !hasOurName(t.O)
		if hasOurName(t.S) && (namesWho(t) && t.O.Value != agent || linksElsewhere) {
			_, kind := parseRuleName(t.S)
			edited[kind] = true
		}
	}
	if len(edited) == 0 {
		return
	}
	prefix := d.unusedNode("shared")
	rename := func(node rdf.Term) rdf.Term {
		if _, kind := parseRuleName(node); hasOurName(node) && edited[kind] {
			_, suffix, _ := strings.Cut(node.Value, "#"+label)
			return rdf.IRI(prefix.Value + suffix)
		}
		return node
	}
	d.want.rules = slices.Clone(d.want.rules)
	for i, t := range d.want.rules {
		d.want.rules[i].S, d.want.rules[i].O = rename(t.S), rename(t.O)
	}
	for _, t := range slices.Clone(d.want.rules) {
		if namesWho(t) && t.O.Value == agent && strings.HasPrefix(t.S.Value, prefix.Value+".") {
			removeAgent(&d.want.rules, t.S, t.O)
		}
	}
}

// unusedNode returns a node with which no subject in d.want begins.
func (d *document) unusedNode(name string) rdf.Term {
	for n := 1; ; n++ {
		node := d.node(name + "-" + strconv.Itoa(n))
		if !slices.ContainsFunc(d.want.rules, func(t rdf.Triple) bool { return strings.HasPrefix(t.S.Value, node.Value) || t.O == node }) {
			return node
		}
	}
}
