package accessrules

import (
	"context"
	"slices"

	"github.com/solid-dco/dco/internal/encoding/podurl"
	"github.com/solid-dco/dco/internal/encoding/rdf"
	"github.com/solid-dco/dco/internal/solid/podhttp"
)

const vcardHasMember = "http://www.w3.org/2006/vcard/ns#hasMember"

// An evaluator works out what the documents of a docSet allow, as the server
// would. Where that depends on something it cannot know, it assumes access.
type evaluator struct {
	*docSet
	groups map[string]group // by document
}

type group struct {
	graph rdf.Graph
	err   error
}

func newEvaluator(s *docSet) evaluator { return evaluator{docSet: s, groups: map[string]group{}} }

// A permission is what one rule gives an agent.
type permission struct {
	doc   *document
	label string // of the rule, if it is one of DCO's
	modes modeSet
	via   string
}

// permissions returns what an agent may do with d's resource, or its members.
// It also returns a document that matters and could not be read, if there is one.
func (ev evaluator) permissions(ctx context.Context, d *document, members bool, agent string) (found []permission, unreadable *document) {
	if !ev.sys.acp {
		source := ev.governing(d)
		if source.err != nil {
			return nil, source
		}
		return ev.authorizations(ctx, source, members || source != d, agent), nil
	}
	var all []policy
	for _, resource := range append([]string{d.resource}, ev.ancestors(d.resource)...) {
		source := ev.byURL[resource]
		if source.err != nil && unreadable == nil {
			unreadable = source
		}
		all = append(all, source.policies(source.have.rules, members || source != d)...)
	}
	return allowed(all, agent), unreadable
}

// governing returns the document whose rules apply to d's resource. Under WAC
// that is the nearest that exists or could not be read.
func (s *docSet) governing(d *document) *document {
	return s.nearest(d, func(d *document) bool { return s.sys.acp || d.have.exists || d.err != nil })
}

// originalOf returns the document that d's rules were copied from, or d itself.
func (s *docSet) originalOf(d *document) *document {
	return s.nearest(d, func(d *document) bool { return s.sys.acp || d.have.exists && !d.have.generated })
}

// nearest returns the first of d and the documents above it that passes a test, or else d.
func (s *docSet) nearest(d *document, test func(*document) bool) *document {
	for _, resource := range append([]string{d.resource}, s.ancestors(d.resource)...) {
		if candidate := s.byURL[resource]; candidate != nil && test(candidate) {
			return candidate
		}
	}
	return d
}

// authorizations returns what the WAC rules of d give an agent on its resource, or its members.
func (ev evaluator) authorizations(ctx context.Context, d *document, members bool, agent string) (found []permission) {
	for node, says := range d.have.rules.BySubject() {
		modes := parseModes(says.Objects(node, aclMode))
		if modes == 0 || !d.authorizes(says, node, members) {
			continue
		}
		label, _ := parseRuleName(node)
		for via, applies := range map[string]bool{
			ViaAgent:         says.Has(node, aclAgent, rdf.IRI(agent)),
			ViaPublic:        says.Has(node, aclAgentClass, rdf.IRI(Public)),
			ViaAuthenticated: says.Has(node, aclAgentClass, rdf.IRI(Authenticated)),
			ViaGroup:         slices.ContainsFunc(says.Objects(node, aclAgentGroup), func(g rdf.Term) bool { return ev.mayBelong(ctx, agent, g) }),
		} {
			if applies {
				found = append(found, permission{d, label, modes, via})
			}
		}
	}
	return found
}

// namedModes returns what the owner's rules in d give an agent by name, on d's
// resource or on its members.
func (d *document) namedModes(sys *system, agent string, members bool) (modes modeSet) {
	theirs := selector(isTheirs).filter(d.have.rules)
	if sys.acp {
		for _, p := range d.policies(theirs, members) {
			if p.names(agent) {
				modes |= parseModes(p.values(p.node, acpAllow))
			}
		}
		return modes
	}
	for _, node := range theirs.Subjects(aclAgent, rdf.IRI(agent)) {
		if d.authorizes(theirs, node, members) {
			modes |= parseModes(theirs.Objects(node, aclMode))
		}
	}
	return modes
}

// mayBelong reports whether the agent is in a group, or the group cannot be read.
func (ev evaluator) mayBelong(ctx context.Context, agent string, name rdf.Term) bool {
	url := podurl.Document(name.Value)
	g, ok := ev.groups[url]
	if !ok {
		g.graph, _, g.err = ev.clientFor(url).Graph(ctx, url)
		ev.groups[url] = g
	}
	return g.err != nil && !isNotFound(g.err) || g.graph.Has(name, vcardHasMember, rdf.IRI(agent))
}

// clientFor keeps the owner's login inside the owner's storage.
func (m *Manager) clientFor(url string) *podhttp.Client {
	if podurl.Covers(m.storage, normalOrSame(url)) {
		return m.client
	}
	return m.client.Anonymous()
}
