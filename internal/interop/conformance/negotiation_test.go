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
	onAllServers(t, func(env *testEnv) {
		stored := map[string]string{
			turtle:               "# kept\n<#a> <http://example.org/p> 1.",
			jsonLD:               `{ "@id": "#a", "http://example.org/p": 1 }`,
			"application/json":   `{ "a": 1 }`,
			"application/vc+jwt": "a.b.c",
		}
		url := func(mediaType string) string {
			return env.dir + strings.NewReplacer("/", "-", "+", "-").Replace(mediaType)
		}
		for mediaType, body := range stored {
			env.owner.send("PUT", url(mediaType), mediaType, body).wantStatus(201)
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
			name, r := c.stored+" read as "+c.accept, env.owner.get(url(c.stored), "Accept", c.accept)
			if c.want == "" {
				wantEqual(env, name, r.status, 501)
				continue
			}
			wantEqual(env, name, r.header.Get("Content-Type"), c.want)
			wantEqual(env, name+" is verbatim", r.body == stored[c.stored], c.verbatim)
			if !c.verbatim {
				wantEqual(env, name, objects(r.graph(), r.url+"#a", "http://example.org/p"), "1")
			}
		}
	})
}

func TestContentTypeParameters(t *testing.T) {
	onAllServers(t, func(env *testEnv) {
		const contentType = turtle + "; charset=utf-8"
		env.owner.send("PUT", env.dir+"doc", contentType, "").wantStatus(201)
		r := env.owner.get(env.dir+"doc", "Accept", turtle).wantHeader("Content-Type", contentType)
		wantEqual(env, "the tag ends in the bare type", strings.HasSuffix(r.etag(), `-text/turtle"`), true)
	})
}

func TestTurtleReadAsJSONLD(t *testing.T) {
	onAllServers(t, func(env *testEnv) {
		const at = "2030-01-02T03:04:05.000+01:00"
		doc := env.dir + "doc"
		env.owner.put(doc, `<#a> <#p> "`+at+`"^^<`+rdf.XSD+`dateTime>. <#b> <#p> [ <#p> 01 ]. <#a> a <#T>; <#q> "v"@EN-GB.`).wantStatus(201)
		r := env.owner.get(doc, "Accept", jsonLD+`;profile="http://www.w3.org/ns/json-ld#compacted"`).wantStatus(200)
		wantEqual(env, "expanded", strings.HasPrefix(r.body, "[") && !strings.Contains(r.body, "@context"), true)
		wantEqual(env, "objects for #a", strings.Count(r.body, `"`+doc+`#a"`), 2)
		for _, text := range []string{at, "01", "en-gb"} {
			wantEqual(env, "has "+text, strings.Contains(r.body, `"`+text+`"`), true)
		}
		wantEqual(env, "triples", len(r.graph()), 5)
	})
}

func TestBrokenRDFIsStoredButCannotBeConverted(t *testing.T) {
	onAllServers(t, func(env *testEnv) {
		doc := env.dir + "doc"
		unknownContext := `{"@context":"` + env.server + `no-such-context","a":1}`
		env.owner.send("PUT", doc, jsonLD, unknownContext).wantStatus(201)
		wantEqual(env, "body", env.owner.get(doc, "Accept", eitherRDF).body, unknownContext)

		env.owner.send("PUT", doc, turtle, "not Turtle").wantStatus(205)
		wantEqual(env, "body", env.owner.get(doc, "Accept", eitherRDF).body, "not Turtle")
		ctx, cancel := context.WithTimeout(env.Context(), time.Second)
		defer cancel()
		resp, err := client.Do(env.owner.request("GET", doc, "", "Accept", jsonLD).WithContext(ctx))
		if err == nil {
			defer resp.Body.Close()
			_, err = io.ReadAll(resp.Body)
		}
		if !errors.Is(err, context.DeadlineExceeded) {
			env.Errorf("reading broken Turtle as JSON-LD gave %v, want no answer", err)
		}
	})
}
