package fakepod

import (
	"slices"

	"github.com/solid-dco/dco/internal/encoding/rdf"
)

// acrLinks go on every reply about an access control resource, errors included.
var acrLinks = []string{
	`<` + acpNS + `AccessControlResource>; rel="type"`,
	`<` + aclNS + `Read>; rel="` + acpNS + `grant"`,
	`<` + aclNS + `Append>; rel="` + acpNS + `grant"`,
	`<` + aclNS + `Write>; rel="` + acpNS + `grant"`,
	`<` + aclNS + `Control>; rel="` + acpNS + `grant"`,
	`<` + acpNS + `target>; rel="` + acpNS + `attribute"`,
	`<` + acpNS + `agent>; rel="` + acpNS + `attribute"`,
	`<` + acpNS + `client>; rel="` + acpNS + `attribute"`,
	`<` + acpNS + `issuer>; rel="` + acpNS + `attribute"`,
}

// An accessControlResource is one acp:resource statement with its policies: own from
// acp:accessControl, and members from acp:memberAccessControl.
type accessControlResource struct {
	resource     string
	own, members []policy
}

type policy struct {
	allow, deny          modes
	allOf, anyOf, noneOf []matcher
}

type matcher struct{ agents, clients, issuers, credentials []string }

func compileACP(g rdf.Graph) []accessControlResource {
	about := g.BySubject()
	matchers := func(id rdf.Term, p string) (out []matcher) {
		for _, m := range about[id].Objects(id, acpNS+p) {
			out = append(out, matcher{
				agents:      objectValues(about[m], m, acpNS+"agent"),
				clients:     objectValues(about[m], m, acpNS+"client"),
				issuers:     objectValues(about[m], m, acpNS+"issuer"),
				credentials: objectValues(about[m], m, acpNS+"vc"),
			})
		}
		return out
	}
	policies := func(id rdf.Term, p string) (out []policy) {
		for _, control := range about[id].Objects(id, acpNS+p) {
			for _, pol := range about[control].Objects(control, acpNS+"apply") {
				out = append(out, policy{
					allow:  parseModes(objectValues(about[pol], pol, acpNS+"allow")),
					deny:   parseModes(objectValues(about[pol], pol, acpNS+"deny")),
					allOf:  matchers(pol, "allOf"),
					anyOf:  matchers(pol, "anyOf"),
					noneOf: matchers(pol, "noneOf"),
				})
			}
		}
		return out
	}
	var acrs []accessControlResource
	for _, t := range g {
		if t.P.Value == acpNS+"resource" {
			acrs = append(acrs, accessControlResource{t.O.Value, policies(t.S, "accessControl"), policies(t.S, "memberAccessControl")})
		}
	}
	return acrs
}

// acpModes returns the modes that some policy allows and none denies, over the ACRs
// of url and of every container above it. Like the real server, it applies member
// policies whenever acp:resource is anything other than url.
func (t *tree) acpModes(who agent, url string) modes {
	var allow, deny modes
	for at := url; at != ""; at = t.parentURL(at) {
		r := t.rulesOf(at)
		if r == nil {
			continue
		}
		for _, a := range r.acrs {
			policies := a.members
			if a.resource == url {
				policies = a.own
			}
			for i := range policies {
				if p := &policies[i]; p.applies(who) {
					allow |= p.allow
					deny |= p.deny
				}
			}
		}
	}
	return allow &^ deny
}

// applies reports whether who satisfies all of allOf, one of anyOf and none of
// noneOf. A policy with neither allOf nor anyOf applies to nobody.
func (p *policy) applies(who agent) bool {
	fails := func(m matcher) bool { return !who.satisfies(m) }
	return len(p.allOf)+len(p.anyOf) > 0 &&
		!slices.ContainsFunc(p.allOf, fails) &&
		(len(p.anyOf) == 0 || slices.ContainsFunc(p.anyOf, who.satisfies)) &&
		!slices.ContainsFunc(p.noneOf, who.satisfies)
}

// satisfies reports whether who matches m. Nobody matches an empty matcher, or one
// that asks for a credential, a creator or an owner, since the real server supplies
// none of those.
func (who agent) satisfies(m matcher) bool {
	if len(m.credentials) > 0 || len(m.agents)+len(m.clients)+len(m.issuers) == 0 {
		return false
	}
	lists := func(list []string, v string) bool { return v != "" && slices.Contains(list, v) }
	agentOK := len(m.agents) == 0 || lists(m.agents, who.webID) || lists(m.agents, acpNS+"PublicAgent") ||
		who.webID != "" && lists(m.agents, acpNS+"AuthenticatedAgent")
	clientOK := len(m.clients) == 0 || lists(m.clients, who.client) || lists(m.clients, acpNS+"PublicClient")
	issuerOK := len(m.issuers) == 0 || lists(m.issuers, who.issuer)
	return agentOK && clientOK && issuerOK
}
