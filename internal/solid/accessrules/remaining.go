package accessrules

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"github.com/solid-dco/dco/internal/async"
	"github.com/solid-dco/dco/internal/encoding/podurl"
	"github.com/solid-dco/dco/internal/encoding/rdf"
	"github.com/solid-dco/dco/internal/solid/podhttp"
	"github.com/solid-dco/dco/vocab"
)

const (
	viaAgent         = "agent"
	viaPublic        = "public"
	viaAuthenticated = "authenticated"
	viaGroup         = "group"

	vcardHasMember = "http://www.w3.org/2006/vcard/ns#hasMember"
)

// A Leftover is access that an agent has through a rule that is not DCO's.
type Leftover struct {
	Agent    string
	Resource string // a container stands for itself and the members that inherit from it
	Rules    string // the access document that holds the rule
	Modes    vocab.Mode
	Via      string // "agent", "public", "authenticated" or "group"
}

// Remaining returns the access to g's places that g's agents have through rules
// that are not DCO's, in a stable order. It includes access that it cannot rule
// out, such as that of a group which it cannot read. With an error it returns
// what it found elsewhere.
func (m *Manager) Remaining(ctx context.Context, g Grant) ([]Leftover, error) {
	found, err := m.remaining(ctx, g)
	if err != nil {
		err = fmt.Errorf("access: checking what remains of %s: %w", g.Tag, err)
	}
	return found, err
}

func (m *Manager) remaining(ctx context.Context, g Grant) ([]Leftover, error) {
	sys, err := m.detectSystem(ctx)
	if err != nil {
		return nil, err
	}
	sc, scopeErr := m.parseScope(g)
	a := evaluator{docSet: m.newDocSet(sys), groups: map[string]group{}}
	errs := []error{scopeErr, a.addScope(ctx, sc)}
	targets := slices.DeleteFunc(a.targets(), func(d *document) bool { return podurl.InConsentDir(d.resource) })
	for _, d := range targets {
		a.addAbove(d.resource)
	}
	a.load(ctx)

	modes := map[Leftover]vocab.Mode{}
	for _, d := range targets {
		for _, members := range []bool{false, true} {
			if members && !sc.coversMembers(d.resource) || !members && !sc.covers(d.resource) {
				continue
			}
			found, err := a.access(ctx, d, members, g.Agents)
			errs = append(errs, err)
			for _, l := range found {
				// What a member inherits is reported once, for its container.
				if l.Rules == d.url || !sc.inTree(d.resource) {
					key := Leftover{Agent: l.Agent, Resource: d.resource, Rules: l.Rules, Via: l.Via}
					modes[key] |= l.Modes
				}
			}
		}
	}
	var found []Leftover
	for l, mode := range modes {
		l.Modes = canonicalModes(mode)
		found = append(found, l)
	}
	slices.SortFunc(found, func(a, b Leftover) int {
		return cmp.Or(cmp.Compare(a.Resource, b.Resource), cmp.Compare(a.Agent, b.Agent), cmp.Compare(a.Rules, b.Rules), cmp.Compare(a.Via, b.Via))
	})
	return found, async.Join(errs...)
}

// An evaluator works out what the owner's rules allow.
type evaluator struct {
	*docSet
	groups map[string]group // by document
}

type group struct {
	graph rdf.Graph
	err   error
}

// access returns the agents' access to d's resource, or to its members.
func (a evaluator) access(ctx context.Context, d *document, members bool, agents []string) ([]Leftover, error) {
	url := d.resource
	if members {
		url = ""
	}
	var all []policy
	for _, resource := range append([]string{d.resource}, a.ancestors(d.resource)...) {
		source := a.byURL[resource]
		switch {
		case source.err != nil:
			return nil, source.err
		case a.sys.acp:
			all = append(all, policies(source.url, source.have.rules, url)...)
		case source.have.exists && resource == url:
			return a.authorized(ctx, source, aclAccessTo, agents), nil
		case source.have.exists:
			return a.authorized(ctx, source, aclDefault, agents), nil
		}
	}
	var found []Leftover
	for _, agent := range agents {
		found = append(found, allowed(all, agent)...)
	}
	return found, nil
}

// authorized returns what the WAC rules of d that have the given link to its
// resource allow.
func (a evaluator) authorized(ctx context.Context, d *document, link string, agents []string) []Leftover {
	var found []Leftover
	rules := selector(isTheirs).filter(d.have.rules)
	nodes := rules.BySubject()
	for _, node := range rules.Subjects(link, rdf.IRI(d.resource)) {
		says := nodes[node]
		modes := modesOf(says.Objects(node, aclMode))
		if modes == 0 || !says.Has(node, rdf.Type, rdf.IRI(aclAuthorization)) {
			continue
		}
		for _, agent := range agents {
			l := Leftover{Agent: agent, Rules: d.url, Modes: modes}
			switch {
			case says.Has(node, aclAgent, rdf.IRI(agent)):
				l.Via = viaAgent
			case says.Has(node, aclAgentClass, rdf.IRI(Public)):
				l.Via = viaPublic
			case says.Has(node, aclAgentClass, rdf.IRI(Authenticated)):
				l.Via = viaAuthenticated
			case slices.ContainsFunc(says.Objects(node, aclAgentGroup), func(g rdf.Term) bool { return a.mayBelong(ctx, agent, g) }):
				l.Via = viaGroup
			default:
				continue
			}
			found = append(found, l)
		}
	}
	return found
}

// mayBelong reports whether the agent is in a group, or the group cannot be read.
func (a evaluator) mayBelong(ctx context.Context, agent string, name rdf.Term) bool {
	url := podurl.Document(name.Value)
	g, ok := a.groups[url]
	if !ok {
		g.graph, _, g.err = a.clientFor(url).Graph(ctx, url)
		a.groups[url] = g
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
