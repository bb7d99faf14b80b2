package conformance

import (
	"strings"
	"testing"

	"github.com/solid-dco/dco/internal/interop/rig"
)

func TestWACOwnRulesReplaceInheritedOnes(t *testing.T) {
	onServersWith(t, rig.WAC, func(env *testEnv) {
		doc := env.dir + "a/doc"
		env.owner.put(doc, "").wantStatus(201)
		env.allow(env.dir, env.other.WebID, "acl:Read", true)
		env.other.get(doc).wantStatus(200).wantHeader("WAC-Allow", `user="read"`)
		env.setRules(doc, authorization("app", doc, "acl:agent <"+env.app.WebID+">", "acl:Read", false))
		env.app.get(doc).wantStatus(200)
		env.other.get(doc).wantStatus(403)
		env.owner.get(doc).wantStatus(403)
		env.owner.get(doc + ".acl").wantStatus(200)
		env.owner.delete(doc + ".acl").wantStatus(205)
		env.owner.get(doc).wantStatus(200)
	})
}

func TestWACWhichAuthorizationsCount(t *testing.T) {
	onServersWith(t, rig.WAC, func(env *testEnv) {
		dir, doc, group := env.dir+"a/", env.dir+"a/doc", env.dir+"group"
		env.owner.put(doc, "").wantStatus(201)
		env.owner.put(group, "<#g> <http://www.w3.org/2006/vcard/ns#hasMember> <"+env.app.WebID+">.").wantStatus(201)
		env.setRules(group, authorization("all", group, "acl:agentClass foaf:Agent", "acl:Read", false))
		const typed = "a acl:Authorization; "
		for _, c := range []struct {
			rule                          string
			container, member, other, all int // statuses: the app's on both, and others' on the member
		}{
			{typed + "acl:agent <APP>; acl:accessTo <./>", 200, 403, 403, 401},
			{typed + "acl:agent <APP>; acl:default <./>", 403, 200, 403, 401},
			{typed + "acl:agent <APP>; acl:default <../>; acl:accessTo <doc>", 403, 403, 403, 401},
			{"acl:agent <APP>; acl:accessTo <./>; acl:default <./>", 403, 403, 403, 401},
			{typed + "acl:agent <APP>; acl:default <./>; acl:origin <https://app.example>", 403, 200, 403, 401},
			{typed + "acl:agentClass acl:AuthenticatedAgent; acl:default <./>", 403, 200, 200, 401},
			{typed + "acl:agentClass foaf:Agent; acl:default <./>", 403, 200, 200, 200},
			{typed + "acl:agentGroup <../group#g>; acl:default <./>", 403, 200, 403, 401},
		} {
			env.setRules(dir, "[] acl:mode acl:Read; "+strings.ReplaceAll(c.rule, "APP", env.app.WebID)+".")
			got := [...]int{env.app.get(dir).status, env.app.get(doc).status, env.other.get(doc).status, env.anonymous.get(doc).status}
			wantEqual(env, c.rule, got, [...]int{c.container, c.member, c.other, c.all})
		}
	})
}
