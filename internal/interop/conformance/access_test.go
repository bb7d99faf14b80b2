package conformance

import (
	"fmt"
	"testing"
)

// allow replaces url's rules with ones that give modes to webID, and keep the
// owner's access. With inherit they reach a container's members too.
func (env *testEnv) allow(url, webID, modes string, inherit bool) {
	env.Helper()
	var rules string
	if env.acp {
		rules = acrWithPolicy(url, "acp:allow "+modes+"; acp:anyOf [ acp:agent <"+webID+"> ]")
		if inherit {
			rules += "<#root> acp:memberAccessControl <#ac>."
		}
	} else {
		rules = authorization("owner", url, "acl:agent <"+env.owner.WebID+">", "acl:Read, acl:Write, acl:Control", true) +
			authorization("agent", url, "acl:agent <"+webID+">", modes, inherit)
	}
	env.setRules(url, rules)
}

// setRules creates or replaces the access document of url.
func (env *testEnv) setRules(url, rules string) {
	env.Helper()
	if r := env.owner.put(env.rulesURL(url), rules); r.status != 201 {
		r.wantStatus(205)
	}
}

// authorization returns a WAC rule in Turtle. who is its acl:agent, acl:agentClass
// or acl:agentGroup clause.
func authorization(name, url, who, modes string, inherit bool) string {
	text := fmt.Sprintf("<#%s> a acl:Authorization; acl:accessTo <%s>; %s; acl:mode %s", name, url, who, modes)
	if inherit {
		text += "; acl:default <" + url + ">"
	}
	return text + ".\n"
}

// acrWithPolicy returns an ACP access control resource that applies one policy to url.
func acrWithPolicy(url, policy string) string {
	return "<#root> acp:resource <" + url + ">; acp:accessControl <#ac>. <#ac> acp:apply [ " + policy + " ].\n"
}

func TestAccessEndsWithItsRule(t *testing.T) {
	onAllServers(t, func(env *testEnv) {
		doc := env.dir + "doc"
		env.allow(doc, env.app.WebID, "acl:Read", false)
		env.app.get(doc).wantStatus(404)
		env.owner.put(doc, "").wantStatus(201)
		tag := env.app.get(doc).wantStatus(200).etag()
		env.app.get(env.rulesURL(doc)).wantStatus(403)
		env.other.get(doc).wantStatus(403)
		env.owner.delete(env.rulesURL(doc)).wantStatus(205)
		env.app.get(doc).wantStatus(403)
		env.app.get(doc, "If-None-Match", tag).wantStatus(403)
		env.anonymous.get(doc).wantStatus(401)
	})
}

func TestDeletedResourceTakesItsRules(t *testing.T) {
	onAllServers(t, func(env *testEnv) {
		doc := env.dir + "doc"
		env.owner.put(doc, "").wantStatus(201)
		env.allow(doc, env.app.WebID, "acl:Read", false)
		env.owner.delete(doc).wantStatus(205)
		env.owner.get(env.rulesURL(doc)).wantStatus(404)
		env.app.get(doc).wantStatus(403)
		env.allow(env.dir, env.app.WebID, "acl:Read", true)
		env.app.get(doc).wantStatus(404)
		env.app.delete(doc).wantStatus(404)
		env.app.post(env.dir+"missing/", "").wantStatus(404)
	})
}

func TestRulesOfAMissingResourceCannotBeDeleted(t *testing.T) {
	onAllServers(t, func(env *testEnv) {
		doc := env.dir + "doc"
		env.allow(doc, env.app.WebID, "acl:Read", false)
		env.owner.delete(env.rulesURL(doc)).wantStatus(404)
		env.owner.get(env.rulesURL(doc)).wantStatus(200)
	})
}

func TestModesThatEachMethodNeeds(t *testing.T) {
	onAllServers(t, func(env *testEnv) {
		const insert, remove = "solid:inserts { <a> <b> <c> }", "solid:deletes { <a> <b> <c> }"
		app, doc := env.app, env.dir+"doc"
		env.owner.put(doc, "").wantStatus(201)

		env.allow(doc, app.WebID, "acl:Write", false)
		app.put(doc, "").wantStatus(205)
		app.patch(doc, insert).wantStatus(205)
		app.patch(doc, remove).wantStatus(403)
		app.get(doc).wantStatus(403)
		app.delete(doc).wantStatus(403)
		env.allow(env.dir+"new", app.WebID, "acl:Write", false)
		app.put(env.dir+"new", "").wantStatus(403)

		env.owner.delete(env.rulesURL(doc)).wantStatus(205)
		env.allow(env.dir, app.WebID, "acl:Append", true)
		app.patch(doc, insert).wantStatus(205)
		app.put(doc, "").wantStatus(403)
		app.put(env.dir+"a/b", "").wantStatus(201)

		env.allow(env.dir, app.WebID, "acl:Write", true)
		app.delete(doc).wantStatus(205)
		app.delete(doc).wantStatus(403)
		app.delete(env.dir + "a/b").wantStatus(205)
		app.delete(env.dir + "a/").wantStatus(403)
		app.put(env.rulesURL(doc), "").wantStatus(403)

		env.allow(env.dir, app.WebID, "acl:Control", true)
		app.get(env.rulesURL(env.dir)).wantStatus(200)
		app.patch(env.rulesURL(env.dir), insert).wantStatus(205)
		app.put(env.rulesURL(doc), "").wantStatus(403) // creating needs Append on the container too
		app.delete(env.rulesURL(env.dir)).wantStatus(403)
		app.get(env.dir).wantStatus(403)
	})
}

func TestAppendOnlyInbox(t *testing.T) {
	onAllServers(t, func(env *testEnv) {
		env.allow(env.dir, env.app.WebID, "acl:Append", false)
		message := env.dir + "message"
		env.app.post(env.dir, "<a> <b> <c>.", "Slug", "message").wantStatus(201).wantHeader("Location", message)
		env.app.do("POST", env.dir, "", "Link", `<`+ldpNS+`BasicContainer>; rel="type"`).wantStatus(201)
		env.app.get(env.dir).wantStatus(403)
		env.app.get(message).wantStatus(403)
		env.app.put(message, "").wantStatus(403)
		env.app.put(env.dir+"new", "").wantStatus(403)
		env.app.patch(message, "solid:inserts { <a> <b> <d> }").wantStatus(403)
		env.app.delete(message).wantStatus(403)
		env.anonymous.post(env.dir, "").wantStatus(401)
		env.owner.get(message).wantStatus(200)
	})
}

func TestWritingAccessDocuments(t *testing.T) {
	onAllServers(t, func(env *testEnv) {
		const insert = "solid:inserts { <a> <b> <c> }"
		o, rules := env.owner, env.rulesURL(env.dir+"new/doc")
		o.put(rules, "not Turtle").wantStatus(400)
		o.send("PUT", rules, "text/plain", "text").wantStatus(501)
		o.get(env.dir + "new/").wantStatus(404)
		o.patch(rules, insert).wantStatus(201)
		o.get(env.dir + "new/").wantStatus(200)
		tag := o.get(rules).etag()
		waitForNewETag()
		o.patch(rules, insert, "If-Match", tag).wantStatus(205)
		o.patch(rules, insert, "If-Match", tag).wantStatus(412)
		o.patch(rules, "solid:deletes { <a> <b> <d> }").wantStatus(409)
	})
}
