package conformance

import (
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/solid-dco/dco/internal/encoding/rdf"
)

func TestContainers(t *testing.T) {
	onAllServers(t, func(env *testEnv) {
		o, doc := env.owner, env.dir+"a/b/doc"
		o.send("PUT", doc, "text/plain", "12345").wantStatus(201)
		o.put(env.rulesURL(env.dir+"a/b/absent"), "").wantStatus(201)
		g := o.get(env.dir+"a/b/").wantStatus(200).wantHeader("Content-Type", turtle).wantHeader("Allow", "OPTIONS, HEAD, GET, POST").graph()
		wantEqual(env, "members", objects(g, env.dir+"a/b/", ldpNS+"contains"), doc)
		wantEqual(env, "size", objects(g, doc, "http://www.w3.org/ns/posix/stat#size"), "5")
		modified := must(time.Parse(time.RFC3339, objects(g, doc, "http://purl.org/dc/terms/modified")))
		o.get(doc).wantHeader("ETag", `"`+strconv.FormatInt(modified.UnixMilli(), 10)+`-text/plain"`)
		g = o.get(env.dir, "Accept", jsonLD).wantHeader("Content-Type", jsonLD).graph()
		wantEqual(env, "a/ is a container", g.Has(rdf.IRI(env.dir+"a/"), rdf.Type, rdf.IRI(ldpNS+"Container")), true)

		o.do("PUT", env.dir+"a/", "").wantStatus(409)
		o.do("PUT", env.dir+"a/", "", "If-None-Match", "*").wantStatus(409)
		o.put(env.dir+"a", "").wantStatus(409)
		o.do("PUT", doc+"/", "").wantStatus(409)
		o.put(doc+"/below", "").wantStatus(403)
		o.put(env.dir+"c", "", "Link", `<`+ldpNS+`BasicContainer>; rel="type"`).wantStatus(400)
		o.do("PUT", env.dir+"untyped", "text").wantStatus(400)
		o.do("PUT", env.dir+"untyped", "").wantStatus(400)
		o.get(env.dir + "a").wantStatus(404)
		o.get(doc + "/").wantStatus(404)
		o.patch(env.dir, "solid:inserts { <a> <b> <c> }").wantStatus(409)

		o.delete(env.dir + "a/b/").wantStatus(409)
		o.delete(doc).wantStatus(205)
		o.delete(doc).wantStatus(404)
		o.delete(env.dir + "a/b/").wantStatus(205)
		o.get(env.rulesURL(env.dir + "a/b/absent")).wantStatus(404)
	})
}

func TestPost(t *testing.T) {
	onAllServers(t, func(env *testEnv) {
		o := env.owner
		o.post(env.dir, "not Turtle", "Slug", "a b:c").wantStatus(201).wantHeader("Location", env.dir+"a%20b%3Ac")
		o.post(env.dir, "", "Slug", "doc").wantStatus(201).wantHeader("Location", env.dir+"doc")
		for _, r := range []*reply{o.post(env.dir, "", "Slug", "doc"), o.post(env.dir, "")} {
			wantEqual(env, "length of a made-up name", len(strings.TrimPrefix(r.wantStatus(201).header.Get("Location"), env.dir)), 36)
		}
		o.do("POST", env.dir, "", "Slug", "sub", "Link", `<`+ldpNS+`BasicContainer>; rel="type"`).wantStatus(201).wantHeader("Location", env.dir+"sub/")
		o.post(env.dir, "", "Slug", "a/b").wantStatus(400)
		o.post(env.dir, "", "Slug", "a/").wantStatus(400)
		o.post(env.dir, "", "Slug", env.rulesURL("x")).wantStatus(403)
		o.post(env.dir, "", "Slug", "x.meta").wantStatus(403)
		o.do("POST", env.dir, "").wantStatus(400)
		o.post(env.dir+"doc", "").wantStatus(405)
		o.post(env.dir+"missing/", "").wantStatus(404)
	})
}

func TestDescriptionResource(t *testing.T) {
	onAllServers(t, func(env *testEnv) {
		doc := env.dir + "doc"
		env.owner.send("PUT", doc, "text/plain", "123").wantStatus(201)
		env.app.get(doc + ".meta").wantStatus(403)
		env.allow(doc, env.app.WebID, "acl:Read", false)
		wantEqual(env, "size", objects(env.app.get(doc+".meta").wantStatus(200).graph(), doc, "http://www.w3.org/ns/posix/stat#size"), "3")
		env.owner.get(env.dir + "missing.meta").wantStatus(404)
		env.owner.put(doc+".meta", "").wantStatus(405)
		env.owner.delete(doc + ".meta").wantStatus(409)
	})
}

func TestPathSpellings(t *testing.T) {
	onAllServers(t, func(env *testEnv) {
		for name, spellings := range map[string][]string{
			"a/b":                {"a//b", "a/./b", `a\b`, `a\\b`, `a/\b`},
			"x":                  {"a/../x", "a/%2e%2e/x", "a/.%2E/x", "a//../x", `a\..\x`, "%78", "x?q=1"},
			"X":                  nil,
			"a%2Fb":              {"a%2fb"},
			"%5C%252F%252e..%2F": {"%5c%252f%252e..%2f"},
			"~(%C3%A9":           {"%7E%28%c3%a9"},
			"%3A%2B%3B%24%40":    {":+;$@"},
		} {
			env.owner.send("PUT", env.dir+name, "text/plain", name).wantStatus(201).wantHeader("Location", env.dir+name)
			for _, spelling := range spellings {
				wantEqual(env, spelling, env.owner.get(env.dir+spelling).body, name)
			}
		}
		env.owner.get(env.dir+"a/b/..").wantStatus(200).wantLinks("acl", env.rulesURL(env.dir+"a/"))
		env.owner.get(env.dir + "%ff").wantStatus(500)
		env.owner.put(strings.Replace(env.rulesURL(env.dir+"x"), "x.ac", "x%2Eac", 1), "").wantStatus(201).wantHeader("Location", env.rulesURL(env.dir+"x"))
	})
}

func TestPatch(t *testing.T) {
	onAllServers(t, func(env *testEnv) {
		o, doc := env.owner, env.dir+"new/doc"
		value := func() string {
			return objects(o.get(doc).wantHeader("Content-Type", turtle).graph(), doc+"#a", doc+"#p")
		}
		o.patch(doc, `solid:inserts { <#a> <#p> "{one}", "two"@EN . }`).wantStatus(201).wantHeader("Location", doc)
		o.patch(doc, `solid:deletes { <#a> <#p> "two"@en }; solid:inserts { <#a> <#p> "{one}", 3 }`).wantStatus(205)
		wantEqual(env, "values", value(), "3 {one}")
		o.patch(doc, `solid:deletes { <#a> <#p> 3, 4 }; solid:inserts { <#a> <#p> 5 }`).wantStatus(409)
		o.patch(doc, `solid:where { <#a> <#p> ?v }; solid:deletes { <#a> <#p> ?v }`).wantStatus(409)
		o.patch(doc, `solid:where { ?s <#p> 4 }; solid:deletes { ?s <#p> 3 }`).wantStatus(409)
		o.patch(doc, `solid:where { ?s <#p> 3 }; solid:deletes { ?s <#p> 3 }`).wantStatus(205)
		o.patch(doc, `solid:deletes { }; solid:inserts { <#a> <#p> 1 }`).wantStatus(422)
		o.patch(doc, `solid:inserts { [] <#p> 1 }`).wantStatus(422)
		o.patch(doc, `solid:inserts { ?s <#p> 1 }`).wantStatus(422)
		o.patch(doc, `solid:inserts { <#a> <#p> 1 }, { <#a> <#p> 2 }`).wantStatus(422)
		o.patch(doc, `solid:inserts { <#a> <#p> `).wantStatus(400)
		o.send("PATCH", doc, "text/n3", "<a> <b> <c>.").wantStatus(422)
		o.send("PATCH", doc, "text/plain", "text").wantStatus(415)
		wantEqual(env, "values", value(), "{one}")

		const insert = "solid:inserts { <#a> <#p> 1 }"
		o.put(doc, "# a comment\n<#a> <#q> [ <#r> 2 ].").wantStatus(205)
		o.patch(doc, insert).wantStatus(205)
		r := o.get(doc)
		wantEqual(env, "comment kept", strings.Contains(r.body, "a comment"), false)
		wantEqual(env, "triples", len(r.graph()), 3)

		o.send("PUT", doc, jsonLD, `{"@context":{"q":"http://example.org/q"},"@id":"#a","q":"v","unmapped":1}`).wantStatus(205)
		o.patch(doc, insert).wantStatus(205)
		r = o.get(doc).wantHeader("Content-Type", jsonLD)
		wantEqual(env, "context or unmapped key kept", strings.Contains(r.body, "@context") || strings.Contains(r.body, "unmapped"), false)
		wantEqual(env, "triples", len(r.graph()), 2)

		o.send("PUT", doc, "text/plain", "text").wantStatus(205)
		o.patch(doc, insert).wantStatus(501)
		o.put(doc, "not Turtle").wantStatus(205)
		o.patch(doc, insert).wantStatus(400)
		o.patch(env.dir+"absent", "solid:deletes { <#a> <#p> 1 }").wantStatus(409)
		o.get(env.dir + "absent").wantStatus(404)
	})
}
