package conformance

import (
	"strings"
	"testing"

	"github.com/solid-dco/dco/internal/interop/rig"
)

func TestACPGrantAndRevokeByPatch(t *testing.T) {
	onServersWith(t, rig.ACP, func(env *testEnv) {
		doc, matcher := env.dir+"doc", "<#m> acp:agent <"+env.app.WebID+">"
		env.owner.put(doc, "").wantStatus(201)
		env.owner.patch(doc+".acr", "solid:inserts { <#root> acp:accessControl <#ac>. <#ac> acp:apply <#p>. "+
			"<#p> acp:allow acl:Read; acp:anyOf <#m>. "+matcher+" }").wantStatus(201)
		env.app.get(doc).wantStatus(403)
		env.owner.patch(doc+".acr", "solid:inserts { <#root> acp:resource <doc> }").wantStatus(205)
		env.app.get(doc).wantStatus(200)
		env.owner.get(doc).wantStatus(200)
		env.owner.patch(doc+".acr", "solid:deletes { "+matcher+" }").wantStatus(205)
		env.app.get(doc).wantStatus(403)
	})
}

func TestACPInheritedPoliciesStillApply(t *testing.T) {
	onServersWith(t, rig.ACP, func(env *testEnv) {
		doc, app := env.dir+"a/doc", "acp:anyOf [ acp:agent <"+env.app.WebID+"> ]"
		env.owner.put(doc, "").wantStatus(201)
		env.allow(env.dir, env.app.WebID, "acl:Read, acl:Write", true)
		env.setRules(doc, "")
		env.app.get(doc).wantStatus(200)
		env.setRules(doc, acrWithPolicy(doc, "acp:deny acl:Read, acl:Append; "+app))
		env.app.get(doc).wantStatus(403)
		env.app.patch(doc, "solid:inserts { <a> <b> <c> }").wantStatus(205) // Write brings Append back

		// Member policies leave out the container itself.
		env.setRules(env.dir, strings.Replace(acrWithPolicy(env.dir, "acp:allow acl:Read; "+app), "acp:accessControl", "acp:memberAccessControl", 1))
		env.app.get(env.dir).wantStatus(403)
		env.app.get(env.dir + "a/").wantStatus(200)

		// An ACR further up may speak of a member directly.
		env.setRules(env.dir, acrWithPolicy(env.dir+"a/", "acp:allow acl:Read; "+app))
		env.app.get(env.dir + "a/").wantStatus(200)
		env.app.get(env.dir).wantStatus(403)
	})
}

func TestACPMatchers(t *testing.T) {
	onServersWith(t, rig.ACP, func(env *testEnv) {
		doc := env.dir + "doc"
		env.owner.put(doc, "").wantStatus(201)
		names := strings.NewReplacer("APP", "<"+env.app.WebID+">", "CLIENT", `"`+env.app.ClientID+`"`, "ISSUER", "<"+env.server+">")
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
			env.setRules(doc, acrWithPolicy(doc, "acp:allow acl:Read; "+names.Replace(policy)))
			wantEqual(env, policy, [3]int{env.app.get(doc).status, env.other.get(doc).status, env.anonymous.get(doc).status}, want)
		}
	})
}
