package conformance

import (
	"context"
	"errors"
	"io"
	"strings"
	"testing"
	"time"

	"github.com/solid-dco/dco/internal/encoding/rdf"
)

const eitherRDF = turtle + ", " + jsonLD + ";q=0.9"

func TestChoiceOfType(t *testing.T) {
	each(t, func(s *scene) {
		stored := map[string]string{
			turtle:               "# kept\n<#a> <http://example.org/p> 1.",
			jsonLD:               `{ "@id": "#a", "http://example.org/p": 1 }`,
			"application/json":   `{ "a": 1 }`,
			"application/vc+jwt": "a.b.c",
		}
		url := func(mediaType string) string {
			return s.dir + strings.NewReplacer("/", "-", "+", "-").Replace(mediaType)
		}
		for mediaType, body := range stored {
			s.owner.send("PUT", url(mediaType), mediaType, body).is(201)
		}
		for _, c := range []struct {
			stored, accept, want string // want is empty for 501
			verbatim             bool
		}{
			{turtle, "*/*", turtle, true},
			{turtle, eitherRDF, turtle, true},
			{turtle, jsonLD + ", " + turtle + ";q=0.9", turtle, true},
			{turtle, jsonLD + ", " + turtle + ";q=0.1", jsonLD, false},
			{turtle, "application/json", "application/json", false},
			{turtle, "image/png", "", false},
			{jsonLD, "*/*", jsonLD, true},
			{jsonLD, eitherRDF, jsonLD, true},
			{jsonLD, turtle + ", " + jsonLD + ";q=0.5", turtle, false},
			{jsonLD, turtle, turtle, false},
			{jsonLD, "application/json", "application/json", true},
			{"application/json", "application/*", "application/json", true},
			{"application/json", eitherRDF, "", false},
			{"application/json", jsonLD, "", false},
			{"application/json", eitherRDF + ", */*;q=0.1", "application/json", true},
			{"application/vc+jwt", "*/*", "application/vc+jwt", true},
			{"application/vc+jwt", turtle, "", false},
		} {
			name, r := c.stored+" read as "+c.accept, s.owner.get(url(c.stored), "Accept", c.accept)
			if c.want == "" {
				equal(s, name, r.status, 501)
				continue
			}
			equal(s, name, r.header.Get("Content-Type"), c.want)
			equal(s, name+" is verbatim", r.body == stored[c.stored], c.verbatim)
			if !c.verbatim {
				equal(s, name, objects(r.graph(), r.url+"#a", "http://example.org/p"), "1")
			}
		}
	})
}

func TestContentTypeParameters(t *testing.T) {
	each(t, func(s *scene) {
		const contentType = turtle + "; charset=utf-8"
		s.owner.send("PUT", s.dir+"doc", contentType, "").is(201)
		r := s.owner.get(s.dir+"doc", "Accept", turtle).has("Content-Type", contentType)
		equal(s, "the tag ends in the bare type", strings.HasSuffix(r.etag(), `-text/turtle"`), true)
	})
}

func TestTurtleReadAsJSONLD(t *testing.T) {
	each(t, func(s *scene) {
		const at = "2030-01-02T03:04:05.000+01:00"
		doc := s.dir + "doc"
		s.owner.put(doc, `<#a> <#p> "`+at+`"^^<`+rdf.XSD+`dateTime>. <#b> <#p> [ <#p> 01 ]. <#a> a <#T>; <#q> "v"@EN-GB.`).is(201)
		r := s.owner.get(doc, "Accept", jsonLD+`;profile="http://www.w3.org/ns/json-ld#compacted"`).is(200)
		equal(s, "expanded", strings.HasPrefix(r.body, "[") && !strings.Contains(r.body, "@context"), true)
		equal(s, "objects for #a", strings.Count(r.body, `"`+doc+`#a"`), 2)
		for _, text := range []string{at, "01", "en-gb"} {
			equal(s, "has "+text, strings.Contains(r.body, `"`+text+`"`), true)
		}
		equal(s, "triples", len(r.graph()), 5)
	})
}

func TestBrokenRDFIsStoredButCannotBeConverted(t *testing.T) {
	each(t, func(s *scene) {
		doc := s.dir + "doc"
		unknownContext := `{"@context":"` + s.server + `no-such-context","a":1}`
		s.owner.send("PUT", doc, jsonLD, unknownContext).is(201)
		equal(s, "body", s.owner.get(doc, "Accept", eitherRDF).body, unknownContext)

		s.owner.send("PUT", doc, turtle, "not Turtle").is(205)
		equal(s, "body", s.owner.get(doc, "Accept", eitherRDF).body, "not Turtle")
		ctx, cancel := context.WithTimeout(s.Context(), time.Second)
		defer cancel()
		resp, err := client.Do(s.owner.request("GET", doc, "", "Accept", jsonLD).WithContext(ctx))
		if err == nil {
			defer resp.Body.Close()
			_, err = io.ReadAll(resp.Body)
		}
		if !errors.Is(err, context.DeadlineExceeded) {
			s.Errorf("reading broken Turtle as JSON-LD gave %v, want no answer", err)
		}
	})
}
