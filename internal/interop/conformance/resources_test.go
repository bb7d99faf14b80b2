package conformance

import (
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/solid-dco/dco/internal/encoding/rdf"
)

func TestContainers(t *testing.T) {
	each(t, func(s *scene) {
		o, doc := s.owner, s.dir+"a/b/doc"
		o.send("PUT", doc, "text/plain", "12345").is(201)
		o.put(s.rulesOf(s.dir+"a/b/absent"), "").is(201)
		g := o.get(s.dir+"a/b/").is(200).has("Content-Type", turtle).has("Allow", "OPTIONS, HEAD, GET, POST").graph()
		equal(s, "members", objects(g, s.dir+"a/b/", ldpNS+"contains"), doc)
		equal(s, "size", objects(g, doc, "http://www.w3.org/ns/posix/stat#size"), "5")
		modified := must(time.Parse(time.RFC3339, objects(g, doc, "http://purl.org/dc/terms/modified")))
		o.get(doc).has("ETag", `"`+strconv.FormatInt(modified.UnixMilli(), 10)+`-text/plain"`)
		g = o.get(s.dir, "Accept", jsonLD).has("Content-Type", jsonLD).graph()
		equal(s, "a/ is a container", g.Has(rdf.IRI(s.dir+"a/"), rdf.Type, rdf.IRI(ldpNS+"Container")), true)

		o.do("PUT", s.dir+"a/", "").is(409)
		o.do("PUT", s.dir+"a/", "", "If-None-Match", "*").is(409)
		o.put(s.dir+"a", "").is(409)
		o.do("PUT", doc+"/", "").is(409)
		o.put(doc+"/below", "").is(403)
		o.put(s.dir+"c", "", "Link", `<`+ldpNS+`BasicContainer>; rel="type"`).is(400)
		o.do("PUT", s.dir+"untyped", "text").is(400)
		o.do("PUT", s.dir+"untyped", "").is(400)
		o.get(s.dir + "a").is(404)
		o.get(doc + "/").is(404)
		o.patch(s.dir, "solid:inserts { <a> <b> <c> }").is(409)

		o.delete(s.dir + "a/b/").is(409)
		o.delete(doc).is(205)
		o.delete(doc).is(404)
		o.delete(s.dir + "a/b/").is(205)
		o.get(s.rulesOf(s.dir + "a/b/absent")).is(404)
	})
}

func TestPost(t *testing.T) {
	each(t, func(s *scene) {
		o := s.owner
		o.post(s.dir, "not Turtle", "Slug", "a b:c").is(201).has("Location", s.dir+"a%20b%3Ac")
		o.post(s.dir, "", "Slug", "doc").is(201).has("Location", s.dir+"doc")
		for _, r := range []*reply{o.post(s.dir, "", "Slug", "doc"), o.post(s.dir, "")} {
			equal(s, "length of a made-up name", len(strings.TrimPrefix(r.is(201).header.Get("Location"), s.dir)), 36)
		}
		o.do("POST", s.dir, "", "Slug", "sub", "Link", `<`+ldpNS+`BasicContainer>; rel="type"`).is(201).has("Location", s.dir+"sub/")
		o.post(s.dir, "", "Slug", "a/b").is(400)
		o.post(s.dir, "", "Slug", "a/").is(400)
		o.post(s.dir, "", "Slug", s.rulesOf("x")).is(403)
		o.post(s.dir, "", "Slug", "x.meta").is(403)
		o.do("POST", s.dir, "").is(400)
		o.post(s.dir+"doc", "").is(405)
		o.post(s.dir+"missing/", "").is(404)
	})
}

func TestDescriptionResource(t *testing.T) {
	each(t, func(s *scene) {
		doc := s.dir + "doc"
		s.owner.send("PUT", doc, "text/plain", "123").is(201)
		s.app.get(doc + ".meta").is(403)
		s.allow(doc, s.app.WebID, "acl:Read", false)
		equal(s, "size", objects(s.app.get(doc+".meta").is(200).graph(), doc, "http://www.w3.org/ns/posix/stat#size"), "3")
		s.owner.get(s.dir + "missing.meta").is(404)
		s.owner.put(doc+".meta", "").is(405)
		s.owner.delete(doc + ".meta").is(409)
	})
}

func TestPathSpellings(t *testing.T) {
	each(t, func(s *scene) {
		for name, spellings := range map[string][]string{
			"a/b":                {"a//b", "a/./b", `a\b`, `a\\b`, `a/\b`},
			"x":                  {"a/../x", "a/%2e%2e/x", "a/.%2E/x", "a//../x", `a\..\x`, "%78", "x?q=1"},
			"X":                  nil,
			"a%2Fb":              {"a%2fb"},
			"%5C%252F%252e..%2F": {"%5c%252f%252e..%2f"},
			"~(%C3%A9":           {"%7E%28%c3%a9"},
			"%3A%2B%3B%24%40":    {":+;$@"},
		} {
			s.owner.send("PUT", s.dir+name, "text/plain", name).is(201).has("Location", s.dir+name)
			for _, spelling := range spellings {
				equal(s, spelling, s.owner.get(s.dir+spelling).body, name)
			}
		}
		s.owner.get(s.dir+"a/b/..").is(200).links("acl", s.rulesOf(s.dir+"a/"))
		s.owner.get(s.dir + "%ff").is(500)
		s.owner.put(strings.Replace(s.rulesOf(s.dir+"x"), "x.ac", "x%2Eac", 1), "").is(201).has("Location", s.rulesOf(s.dir+"x"))
	})
}

func TestPatch(t *testing.T) {
	each(t, func(s *scene) {
		o, doc := s.owner, s.dir+"new/doc"
		value := func() string { return objects(o.get(doc).has("Content-Type", turtle).graph(), doc+"#a", doc+"#p") }
		o.patch(doc, `solid:inserts { <#a> <#p> "{one}", "two"@EN . }`).is(201).has("Location", doc)
		o.patch(doc, `solid:deletes { <#a> <#p> "two"@en }; solid:inserts { <#a> <#p> "{one}", 3 }`).is(205)
		equal(s, "values", value(), "3 {one}")
		o.patch(doc, `solid:deletes { <#a> <#p> 3, 4 }; solid:inserts { <#a> <#p> 5 }`).is(409)
		o.patch(doc, `solid:where { <#a> <#p> ?v }; solid:deletes { <#a> <#p> ?v }`).is(409)
		o.patch(doc, `solid:where { ?s <#p> 4 }; solid:deletes { ?s <#p> 3 }`).is(409)
		o.patch(doc, `solid:where { ?s <#p> 3 }; solid:deletes { ?s <#p> 3 }`).is(205)
		o.patch(doc, `solid:deletes { }; solid:inserts { <#a> <#p> 1 }`).is(422)
		o.patch(doc, `solid:inserts { [] <#p> 1 }`).is(422)
		o.patch(doc, `solid:inserts { ?s <#p> 1 }`).is(422)
		o.patch(doc, `solid:inserts { <#a> <#p> 1 }, { <#a> <#p> 2 }`).is(422)
		o.patch(doc, `solid:inserts { <#a> <#p> `).is(400)
		o.send("PATCH", doc, "text/n3", "<a> <b> <c>.").is(422)
		o.send("PATCH", doc, "text/plain", "text").is(415)
		equal(s, "values", value(), "{one}")

		const insert = "solid:inserts { <#a> <#p> 1 }"
		o.put(doc, "# a comment\n<#a> <#q> [ <#r> 2 ].").is(205)
		o.patch(doc, insert).is(205)
		r := o.get(doc)
		equal(s, "comment kept", strings.Contains(r.body, "a comment"), false)
		equal(s, "triples", len(r.graph()), 3)

		o.send("PUT", doc, jsonLD, `{"@context":{"q":"http://example.org/q"},"@id":"#a","q":"v","unmapped":1}`).is(205)
		o.patch(doc, insert).is(205)
		r = o.get(doc).has("Content-Type", jsonLD)
		equal(s, "context or unmapped key kept", strings.Contains(r.body, "@context") || strings.Contains(r.body, "unmapped"), false)
		equal(s, "triples", len(r.graph()), 2)

		o.send("PUT", doc, "text/plain", "text").is(205)
		o.patch(doc, insert).is(501)
		o.put(doc, "not Turtle").is(205)
		o.patch(doc, insert).is(400)
		o.patch(s.dir+"absent", "solid:deletes { <#a> <#p> 1 }").is(409)
		o.get(s.dir + "absent").is(404)
	})
}
