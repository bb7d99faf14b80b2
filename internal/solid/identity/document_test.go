package identity

import (
	"strings"
	"testing"

	"github.com/solid-dco/dco/internal/solid/podhttp"
)

func TestAnUntidyProfileNeverMakesAKeyTrusted(t *testing.T) {
	id, listing := keyListing(t, edKey(1))
	key := "<" + id + ">"
	for name, text := range map[string]string{
		"listed only in a quotation": strings.Replace(listing, secAssertionMethod, "urn:other", 1) +
			"<< <#me> sec:assertionMethod " + key + " >> <urn:since> 2020.",
		"listed only in an annotation": strings.Replace(listing, secAssertionMethod, "urn:other", 1) +
			"<#me> a foaf:Person {| sec:assertionMethod " + key + " |}.",
		"revoked after a Latin-1 byte":      listing + key + " foaf:name 'Jos\xe9'; sec:revoked true.",
		"revoked by a damaged property":     listing + key + " sec:revoked\xa0 true.",
		"revoked under a damaged name":      listing + "<" + id + " > sec:revoked true.",
		"retired at a time that is damaged": listing + key + " sec:expires '2020-01-01\xa000:00:00Z'.",
	} {
		p, err := ParseDocument(&podhttp.Document{URL: aliceProfile, Body: []byte(prefixes + text)}, alice)
		if err != nil || len(p.Keys) > 0 {
			t.Errorf("%s: got %+v, %v", name, p, err)
		}
	}
}

func TestALinkThatWasNotReadInFullIsLeftOut(t *testing.T) {
	p, err := ParseDocument(&podhttp.Document{URL: aliceProfile, Body: []byte(prefixes + "<#me> pim:storage </jos\xe9/>.")}, alice)
	if err != nil || len(p.Storages) > 0 {
		t.Errorf("got %+v, %v", p, err)
	}
}

func TestSetUpDoesNotTakeAProfileOverTheSizeLimit(t *testing.T) {
	w, c, _ := newFakeWeb(t)
	w.pages[aliceProfile] = page{body: "<#me> a <#Person>. #" + strings.Repeat("x", maxProfile-100)}
	if _, err := (Wanted{WebID: alice, Key: edKey(1)}).Repair(t.Context(), c); err == nil || len(w.patches) > 0 {
		t.Errorf("%v, with patches %q", err, w.patches)
	}
}

func FuzzWebID(f *testing.F) {
	for _, seed := range []string{alice, " HTTPS://Pod.Example:443/A/card%23me", "https://pod.example?a#b", "http://[::1]:80"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, typed string) {
		webID := NormalizeWebID(typed)
		if !podhttp.SameOrigin(typed, typed) {
			return
		}
		for _, other := range append(corrections(webID), webID) {
			if podhttp.SameOrigin(other, other) && !podhttp.SameOrigin(other, typed) {
				t.Errorf("%q became %q, at another origin", typed, other)
			}
		}
	})
}
