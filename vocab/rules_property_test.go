package vocab_test

import (
	"math/rand/v2"
	"testing"
	"time"

	"github.com/solid-dco/dco/vocab"
)

// A generator makes random terms and uses, from so few values that they often
// overlap.
type generator struct{ *rand.Rand }

func oneOf[T any](c generator, items ...T) T { return items[c.IntN(len(items))] }

func someOf[T any](c generator, least, most int, items ...T) []T {
	var out []T
	for range least + c.IntN(most-least+1) {
		out = append(out, oneOf(c, items...))
	}
	return out
}

var (
	somePurposes   = []vocab.Purpose{vocab.ServiceProvision, vocab.Namespace + "ServiceProvision", vocab.SellProducts}
	someTimes      = []time.Time{yearStart, midYear, midYear.Add(1), yearEnd}
	someConditions = []vocab.Condition{
		vocab.LocalOnly(), vocab.Retention(oneDay), vocab.Retention(2 * oneDay),
		vocab.Locations("IE"), vocab.Locations("DE"), vocab.Locations("IE", "DE"),
		{Type: encrypted}, {Type: encrypted, Values: []string{"aes"}},
	}
)

// edits gives each part of the terms a well-formed value, not always normal.
func (c generator) edits() []edit {
	return []edit{
		covering(someOf(c, 1, 3, "", "a/", "a/b/", "a/b", "b/../a//", "%61/b.ttl", "profile/",
			"**", "*", "*/", "a/*", "a/**", "a/**/", "**/*.ttl", "./a/*/b*", "**/b/**")...),
		withModes(vocab.Mode(c.IntN(8))),
		forPurposes(someOf(c, 1, 3, somePurposes...)...),
		between(oneOf(c, time.Time{}, yearStart, midYear.Add(1)), oneOf(c, time.Time{}, midYear, yearEnd)),
		requiring(someOf(c, 0, 2, someConditions...)...),
		oneOf(c, delegable(0), delegable(1), delegable(2), delegable(2, labID), delegable(1, labID, clinicID)),
		inCategories(someOf(c, 0, 1, vocab.DataAge, vocab.DataHealth)...),
		func(t *vocab.Terms) { t.Explicit = c.IntN(2) == 0 },
	}
}

func (c generator) use() (vocab.Use, time.Time) {
	use := vocab.Use{
		Resource: podRoot + oneOf(c, "", "a", "a/", "a/b", "a/b/", "a/b.ttl", "a/b/b", "a/c/b.ttl", "a/../c", "b/", "a/.acl", "profile/card"),
		Purpose:  oneOf(c, somePurposes...),
		Mode:     oneOf(c, 0, vocab.Read, vocab.Append, vocab.Write),
		Meets:    someOf(c, 0, 5, append(someConditions, vocab.Locations(), vocab.Retention(0))...),
	}
	return use, oneOf(c, someTimes...)
}

func TestTermsThatAreWithinOthersAllowNoMore(t *testing.T) {
	for name, rule := range map[string]struct {
		holds  func(inner, outer vocab.Terms) error
		holder string
	}{
		"Within":        {vocab.Terms.Within, appID},
		"DelegatedFrom": {vocab.Terms.DelegatedFrom, labID},
	} {
		t.Run(name, func(t *testing.T) {
			c := generator{rand.New(rand.NewPCG(1, 1))}
			tried := 0
			for range 10000 {
				outer := healthTerms(c.edits()...)
				inner := outer
				inner.Controller, inner.Delegation = rule.holder, vocab.Delegation{}
				for _, e := range someOf(c, 1, 2, c.edits()...) {
					e(&inner)
				}
				if rule.holds(inner, outer) != nil {
					continue
				}
				for range 50 {
					if use, at := c.use(); inner.Allows(use, at) {
						tried++
						if err := outer.Decide(use, at); err != nil {
							t.Fatalf("%v\nuse   %+v\ninner %+v\nouter %+v", err, use, inner, outer)
						}
					}
				}
			}
			if tried < 5000 {
				t.Errorf("only %d allowed uses were tried", tried)
			}
		})
	}
}

func TestNormalizingChangesNoDecision(t *testing.T) {
	c := generator{rand.New(rand.NewPCG(2, 2))}
	seen := map[vocab.Reason]bool{}
	for range 1000 {
		raw := healthTerms(c.edits()...)
		normal, err := raw.Normalize()
		if err != nil || !normal.Equal(raw) || normal.Within(raw) != nil || raw.Within(normal) != nil {
			t.Fatalf("%+v becomes %+v, %v", raw, normal, err)
		}
		for range 20 {
			use, at := c.use()
			before, after := reasonFor(t, raw, use, at), reasonFor(t, normal, use, at)
			if before != after {
				t.Fatalf("%q becomes %q\nuse   %+v\nterms %+v", before, after, use, raw)
			}
			seen[after] = true
		}
	}
	if len(seen) != 9 {
		t.Errorf("not every outcome was tried: %v", seen)
	}
}

func FuzzTerms(f *testing.F) {
	f.Add(podRoot+"a/", podRoot+"**/*.ttl", string(vocab.Marketing), podRoot+"a/b.ttl")
	f.Add("https://", podRoot+"é/*", "urn:x:é", podRoot+"%c3%a9/b")
	f.Add(podRoot+"a/./", podRoot+"b/*/", "https://app.example/#a-b", podRoot+"a/x")
	f.Fuzz(func(t *testing.T, resource, pattern, iri, url string) {
		raw := healthTerms(forPurposes(vocab.Purpose(iri)), inCategories(vocab.Category(iri)), requiring(vocab.Condition{Type: iri}))
		raw.Resources, raw.Patterns = []string{resource}, []string{pattern}
		use := vocab.Use{Resource: url, Purpose: vocab.Purpose(iri), Meets: raw.Conditions}
		before := reasonFor(t, raw, use, midYear)
		normal, err := raw.Normalize()
		if len(raw.Explain()) == 0 || raw.Conditions[0].Explain() == "" || err != nil && raw.Review().Err() == nil {
			t.Fatalf("%+v is not explained, or its fault (%v) is not found", raw, err)
		}
		if err == nil && (reasonFor(t, normal, use, midYear) != before || raw.Within(normal) != nil) {
			t.Fatalf("%+v differs from its normal form on %+v", raw, use)
		}
	})
}
