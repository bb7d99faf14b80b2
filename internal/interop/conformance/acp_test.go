package conformance

import (
	"strings"
	"testing"

	"github.com/solid-dco/dco/internal/interop/rig"
)

func TestACPGrantAndRevokeByPatch(t *testing.T) {
	under(t, rig.ACP, func(s *scene) {
		doc, matcher := s.dir+"doc", "<#m> acp:agent <"+s.app.WebID+">"
		s.owner.put(doc, "").is(201)
		s.owner.patch(doc+".acr", "solid:inserts { <#root> acp:accessControl <#ac>. <#ac> acp:apply <#p>. "+
			"<#p> acp:allow acl:Read; acp:anyOf <#m>. "+matcher+" }").is(201)
		s.app.get(doc).is(403)
		s.owner.patch(doc+".acr", "solid:inserts { <#root> acp:resource <doc> }").is(205)
		s.app.get(doc).is(200)
		s.owner.get(doc).is(200)
		s.owner.patch(doc+".acr", "solid:deletes { "+matcher+" }").is(205)
		s.app.get(doc).is(403)
	})
}

func TestACPInheritedPoliciesStillApply(t *testing.T) {
	under(t, rig.ACP, func(s *scene) {
		doc, app := s.dir+"a/doc", "acp:anyOf [ acp:agent <"+s.app.WebID+"> ]"
		s.owner.put(doc, "").is(201)
		s.allow(s.dir, s.app.WebID, "acl:Read, acl:Write", true)
		s.setRules(doc, "")
		s.app.get(doc).is(200)
		s.setRules(doc, acr(doc, "acp:deny acl:Read, acl:Append; "+app))
		s.app.get(doc).is(403)
		s.app.patch(doc, "solid:inserts { <a> <b> <c> }").is(205) // Write brings Append back

		// Member policies leave out the container itself.
		s.setRules(s.dir, strings.Replace(acr(s.dir, "acp:allow acl:Read; "+app), "acp:accessControl", "acp:memberAccessControl", 1))
		s.app.get(s.dir).is(403)
		s.app.get(s.dir + "a/").is(200)

		// An ACR further up may speak of a member directly.
		s.setRules(s.dir, acr(s.dir+"a/", "acp:allow acl:Read; "+app))
		s.app.get(s.dir + "a/").is(200)
		s.app.get(s.dir).is(403)
	})
}

func TestACPMatchers(t *testing.T) {
	under(t, rig.ACP, func(s *scene) {
		doc := s.dir + "doc"
		s.owner.put(doc, "").is(201)
		names := strings.NewReplacer("APP", "<"+s.app.WebID+">", "CLIENT", `"`+s.app.ClientID+`"`, "ISSUER", "<"+s.server+">")
		for policy, want := range map[string][3]int{ // for the app, another agent and the public
			"acp:anyOf [ acp:agent acp:PublicAgent ]":                                      {200, 200, 200},
			"acp:anyOf [ acp:agent acp:AuthenticatedAgent ]":                               {200, 200, 401},
			"acp:anyOf [ acp:agent acp:OwnerAgent, acp:CreatorAgent ]":                     {403, 403, 401},
			"acp:anyOf [ a acp:Matcher ], [ acp:agent APP ]":                               {200, 403, 401},
			"acp:allOf [ a acp:Matcher ], [ acp:agent APP ]":                               {403, 403, 401},
			"acp:noneOf [ acp:agent APP ]":                                                 {403, 403, 401},
			"acp:allOf [ acp:agent acp:PublicAgent ]; acp:noneOf [ acp:agent APP ]":        {403, 200, 200},
			"acp:anyOf [ acp:agent APP; acp:client <https://client.example/> ]":            {403, 403, 401},
			"acp:anyOf [ acp:client CLIENT ]":                                              {200, 403, 401},
			"acp:anyOf [ acp:client acp:PublicClient ]; acp:allOf [ acp:issuer ISSUER ]":   {200, 200, 401},
			"acp:anyOf [ acp:agent acp:PublicAgent; acp:vc <https://example.org/Ticket> ]": {403, 403, 401},
		} {
			s.setRules(doc, acr(doc, "acp:allow acl:Read; "+names.Replace(policy)))
			equal(s, policy, [3]int{s.app.get(doc).status, s.other.get(doc).status, s.anonymous.get(doc).status}, want)
		}
	})
}
