package conformance

import (
	"fmt"
	"testing"
)

// allow replaces url's rules with ones that give modes to webID, and keep the
// owner's access. With inherit they reach a container's members too.
func (s *scene) allow(url, webID, modes string, inherit bool) {
	s.Helper()
	var rules string
	if s.acp {
		rules = acr(url, "acp:allow "+modes+"; acp:anyOf [ acp:agent <"+webID+"> ]")
		if inherit {
			rules += "<#root> acp:memberAccessControl <#ac>."
		}
	} else {
		rules = authorization("owner", url, "acl:agent <"+s.owner.WebID+">", "acl:Read, acl:Write, acl:Control", true) +
			authorization("agent", url, "acl:agent <"+webID+">", modes, inherit)
	}
	s.setRules(url, rules)
}

func (s *scene) setRules(url, rules string) {
	s.Helper()
	if r := s.owner.put(s.rulesOf(url), rules); r.status != 201 {
		r.is(205)
	}
}

func authorization(name, url, who, modes string, inherit bool) string {
	text := fmt.Sprintf("<#%s> a acl:Authorization; acl:accessTo <%s>; %s; acl:mode %s", name, url, who, modes)
	if inherit {
		text += "; acl:default <" + url + ">"
	}
	return text + ".\n"
}

func acr(url, policy string) string {
	return "<#root> acp:resource <" + url + ">; acp:accessControl <#ac>. <#ac> acp:apply [ " + policy + " ].\n"
}

func TestAccessEndsWithItsRule(t *testing.T) {
	each(t, func(s *scene) {
		doc := s.dir + "doc"
		s.allow(doc, s.app.WebID, "acl:Read", false)
		s.app.get(doc).is(404)
		s.owner.put(doc, "").is(201)
		tag := s.app.get(doc).is(200).etag()
		s.app.get(s.rulesOf(doc)).is(403)
		s.other.get(doc).is(403)
		s.owner.delete(s.rulesOf(doc)).is(205)
		s.app.get(doc).is(403)
		s.app.get(doc, "If-None-Match", tag).is(403)
		s.anonymous.get(doc).is(401)
	})
}

func TestDeletedResourceTakesItsRules(t *testing.T) {
	each(t, func(s *scene) {
		doc := s.dir + "doc"
		s.owner.put(doc, "").is(201)
		s.allow(doc, s.app.WebID, "acl:Read", false)
		s.owner.delete(doc).is(205)
		s.owner.get(s.rulesOf(doc)).is(404)
		s.app.get(doc).is(403)
		s.allow(s.dir, s.app.WebID, "acl:Read", true)
		s.app.get(doc).is(404)
		s.app.delete(doc).is(404)
		s.app.post(s.dir+"missing/", "").is(404)
	})
}

func TestRulesOfAMissingResourceCannotBeDeleted(t *testing.T) {
	each(t, func(s *scene) {
		doc := s.dir + "doc"
		s.allow(doc, s.app.WebID, "acl:Read", false)
		s.owner.delete(s.rulesOf(doc)).is(404)
		s.owner.get(s.rulesOf(doc)).is(200)
	})
}

func TestModesThatEachMethodNeeds(t *testing.T) {
	each(t, func(s *scene) {
		const insert, remove = "solid:inserts { <a> <b> <c> }", "solid:deletes { <a> <b> <c> }"
		app, doc := s.app, s.dir+"doc"
		s.owner.put(doc, "").is(201)

		s.allow(doc, app.WebID, "acl:Write", false)
		app.put(doc, "").is(205)
		app.patch(doc, insert).is(205)
		app.patch(doc, remove).is(403)
		app.get(doc).is(403)
		app.delete(doc).is(403)
		s.allow(s.dir+"new", app.WebID, "acl:Write", false)
		app.put(s.dir+"new", "").is(403)

		s.owner.delete(s.rulesOf(doc)).is(205)
		s.allow(s.dir, app.WebID, "acl:Append", true)
		app.patch(doc, insert).is(205)
		app.put(doc, "").is(403)
		app.put(s.dir+"a/b", "").is(201)

		s.allow(s.dir, app.WebID, "acl:Write", true)
		app.delete(doc).is(205)
		app.delete(doc).is(403)
		app.delete(s.dir + "a/b").is(205)
		app.delete(s.dir + "a/").is(403)
		app.put(s.rulesOf(doc), "").is(403)

		s.allow(s.dir, app.WebID, "acl:Control", true)
		app.get(s.rulesOf(s.dir)).is(200)
		app.patch(s.rulesOf(s.dir), insert).is(205)
		app.put(s.rulesOf(doc), "").is(403) // creating needs Append on the container too
		app.delete(s.rulesOf(s.dir)).is(403)
		app.get(s.dir).is(403)
	})
}

func TestAppendOnlyInbox(t *testing.T) {
	each(t, func(s *scene) {
		s.allow(s.dir, s.app.WebID, "acl:Append", false)
		message := s.dir + "message"
		s.app.post(s.dir, "<a> <b> <c>.", "Slug", "message").is(201).has("Location", message)
		s.app.do("POST", s.dir, "", "Link", `<`+ldpNS+`BasicContainer>; rel="type"`).is(201)
		s.app.get(s.dir).is(403)
		s.app.get(message).is(403)
		s.app.put(message, "").is(403)
		s.app.put(s.dir+"new", "").is(403)
		s.app.patch(message, "solid:inserts { <a> <b> <d> }").is(403)
		s.app.delete(message).is(403)
		s.anonymous.post(s.dir, "").is(401)
		s.owner.get(message).is(200)
	})
}

func TestWritingAccessDocuments(t *testing.T) {
	each(t, func(s *scene) {
		const insert = "solid:inserts { <a> <b> <c> }"
		o, rules := s.owner, s.rulesOf(s.dir+"new/doc")
		o.put(rules, "not Turtle").is(400)
		o.send("PUT", rules, "text/plain", "text").is(501)
		o.get(s.dir + "new/").is(404)
		o.patch(rules, insert).is(201)
		o.get(s.dir + "new/").is(200)
		tag := o.get(rules).etag()
		tick()
		o.patch(rules, insert, "If-Match", tag).is(205)
		o.patch(rules, insert, "If-Match", tag).is(412)
		o.patch(rules, "solid:deletes { <a> <b> <d> }").is(409)
	})
}
