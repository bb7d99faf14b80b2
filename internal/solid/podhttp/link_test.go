package podhttp

import (
	"net/http"
	"slices"
	"strings"
	"testing"
)

var linkCases = map[string][]string{
	`<.acl>; rel="acl"`:                                    {pod + "a/.acl"},
	`</x>;rel=acl, <urn:y> ; REL = "type  ACL"`:            {pod + "x", "urn:y"},
	`<https://é.example/a,b;c#é>; rel=acl`:                 {"https://é.example/a,b;c#é"},
	`<x>; title="a, <y>; rel=\"acl\""; rel=type`:           nil,
	`<x>; crossorigin; title="\\"; rel=acl, , <x>;rel=acl`: {pod + "a/x"},
	`<x>; rel=type; rel=acl`:                               nil,
	`<x>; rel=acl; anchor="/"`:                             nil,
	`<x>; anchor="./"; rel=acl`:                            {pod + "a/x"},
	`<x>; rel=acl; anchor="/`:                              nil,
	`<x>; rel=aclx, <%zz>; rel=acl, <y> rel=acl`:           nil,
}

func TestLinks(t *testing.T) {
	for field, want := range linkCases {
		doc := &Document{URL: pod + "a/", Header: http.Header{"Link": {"junk", field}}}
		if got := doc.Links("acl"); !slices.Equal(got, want) {
			t.Errorf("%s: got %q, want %q", field, got, want)
		}
	}
}

func FuzzLinks(f *testing.F) {
	for field := range linkCases {
		f.Add(field)
	}
	quote := strings.NewReplacer(`\`, `\\`, `"`, `\"`).Replace
	f.Fuzz(func(t *testing.T, field string) {
		found := parseLinks(field)
		var written []string
		for _, l := range found {
			// The field goes in as a title too, where it must stay text.
			written = append(written, "<"+l.target+`>; title="`+quote(field)+`"; rel="`+quote(l.rel)+`"; anchor="`+quote(l.anchor)+`"`)
		}
		if again := parseLinks(strings.Join(written, ", ")); !slices.Equal(found, again) {
			t.Errorf("read %q, then %q", found, again)
		}
		links(http.Header{"Link": {field}}, pod, "acl")
	})
}
