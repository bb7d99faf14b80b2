package conformance

import (
	"strings"
	"testing"

	"github.com/solid-dco/dco/internal/interop/rig"
)

func TestWACOwnRulesReplaceInheritedOnes(t *testing.T) {
	under(t, rig.WAC, func(s *scene) {
		doc := s.dir + "a/doc"
		s.owner.put(doc, "").is(201)
		s.allow(s.dir, s.other.WebID, "acl:Read", true)
		s.other.get(doc).is(200).has("WAC-Allow", `user="read"`)
		s.setRules(doc, authorization("app", doc, "acl:agent <"+s.app.WebID+">", "acl:Read", false))
		s.app.get(doc).is(200)
		s.other.get(doc).is(403)
		s.owner.get(doc).is(403)
		s.owner.get(doc + ".acl").is(200)
		s.owner.delete(doc + ".acl").is(205)
		s.owner.get(doc).is(200)
	})
}

func TestWACWhichAuthorizationsCount(t *testing.T) {
	under(t, rig.WAC, func(s *scene) {
		dir, doc, group := s.dir+"a/", s.dir+"a/doc", s.dir+"group"
		s.owner.put(doc, "").is(201)
		s.owner.put(group, "<#g> <http://www.w3.org/2006/vcard/ns#hasMember> <"+s.app.WebID+">.").is(201)
		s.setRules(group, authorization("all", group, "acl:agentClass foaf:Agent", "acl:Read", false))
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
			s.setRules(dir, "[] acl:mode acl:Read; "+strings.ReplaceAll(c.rule, "APP", s.app.WebID)+".")
			got := [...]int{s.app.get(dir).status, s.app.get(doc).status, s.other.get(doc).status, s.anonymous.get(doc).status}
			equal(s, c.rule, got, [...]int{c.container, c.member, c.other, c.all})
		}
	})
}
