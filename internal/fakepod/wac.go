package fakepod

import "github.com/solid-dco/dco/internal/encoding/rdf"

// wacGrants is the modes that an ACL's authorizations give to each kind of agent.
type wacGrants struct {
	public, authenticated modes
	agents, groups        map[string]modes
}

// compileWAC reads the ACL of subject. An authorization counts only if it is
// typed as one and names subject itself.
func compileWAC(g rdf.Graph, subject string) *compiledRules {
	r := &compiledRules{}
	for id, about := range g.BySubject() {
		if !about.Has(id, rdf.Type, rdf.IRI(aclNS+"Authorization")) {
			continue
		}
		if about.Has(id, aclNS+"accessTo", rdf.IRI(subject)) {
			r.own.add(id, about)
		}
		if about.Has(id, aclNS+"default", rdf.IRI(subject)) {
			r.inherited.add(id, about)
		}
	}
	return r
}

// add merges in the authorization id, whose triples are about.
func (w *wacGrants) add(id rdf.Term, about rdf.Graph) {
	if w.agents == nil {
		w.agents, w.groups = map[string]modes{}, map[string]modes{}
	}
	m := parseModes(objectValues(about, id, aclNS+"mode"))
	for _, t := range about {
		switch {
		case t.O.Kind != rdf.KindIRI:
		case t.P.Value == aclNS+"agent":
			w.agents[t.O.Value] |= m
		case t.P.Value == aclNS+"agentGroup":
			w.groups[t.O.Value] |= m
		case t.P.Value == aclNS+"agentClass" && t.O.Value == foafNS+"Agent":
			w.public |= m
		case t.P.Value == aclNS+"agentClass" && t.O.Value == aclNS+"AuthenticatedAgent":
			w.authenticated |= m
		}
	}
}

// wacModes evaluates the nearest ACL, which replaces all those above it.
func (t *tree) wacModes(who agent, url string) modes {
	for at := url; at != ""; at = t.parentURL(at) {
		r := t.rulesOf(at)
		if r == nil {
			continue
		}
		w := &r.inherited
		if at == url {
			w = &r.own
		}
		if who.webID == "" {
			return w.public
		}
		m := w.public | w.authenticated | w.agents[who.webID]
		for group, more := range w.groups {
			if t.publicGraph(group).Has(rdf.IRI(group), vcardNS+"hasMember", rdf.IRI(who.webID)) {
				m |= more
			}
		}
		return m
	}
	return 0
}
