package vocab_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/solid-dco/dco/vocab"
)

const (
	podRoot   = "https://alice.pod.example/"
	subjectID = podRoot + "profile/card#me"
	appID     = "https://app.example/#controller"
	labID     = "https://lab.example/#id"
	clinicID  = "https://clinic.example/#id"

	encrypted = "https://app.example/terms#EncryptedAtRest"
	oneDay    = 24 * time.Hour
)

var (
	yearStart = time.Date(2025, 1, 1, 0, 0, 0, 0, time.UTC)
	midYear   = time.Date(2025, 7, 1, 12, 0, 0, 0, time.UTC)
	yearEnd   = time.Date(2025, 12, 31, 23, 59, 59, 0, time.UTC)
)

type edit = func(*vocab.Terms)

// healthTerms lets the application read one container for a year, unless the
// edits say otherwise.
func healthTerms(edits ...edit) vocab.Terms {
	t := vocab.Terms{
		Subject: subjectID, Controller: appID,
		Resources: []string{podRoot + "health/"},
		Purposes:  []vocab.Purpose{vocab.ServiceProvision},
		Start:     yearStart, End: yearEnd,
	}
	for _, e := range edits {
		e(&t)
	}
	return t
}

// covering replaces the resources and patterns. A path with a * is a pattern.
func covering(paths ...string) edit {
	return func(t *vocab.Terms) {
		t.Resources, t.Patterns = nil, nil
		for _, path := range paths {
			if strings.Contains(path, "*") {
				t.Patterns = append(t.Patterns, podRoot+path)
			} else {
				t.Resources = append(t.Resources, podRoot+path)
			}
		}
	}
}

func withModes(m vocab.Mode) edit           { return func(t *vocab.Terms) { t.Modes = m } }
func forPurposes(p ...vocab.Purpose) edit   { return func(t *vocab.Terms) { t.Purposes = p } }
func between(start, end time.Time) edit     { return func(t *vocab.Terms) { t.Start, t.End = start, end } }
func requiring(c ...vocab.Condition) edit   { return func(t *vocab.Terms) { t.Conditions = c } }
func inCategories(c ...vocab.Category) edit { return func(t *vocab.Terms) { t.Categories = c } }
func withController(id string) edit         { return func(t *vocab.Terms) { t.Controller = id } }
func withSubject(id string) edit            { return func(t *vocab.Terms) { t.Subject = id } }
func withExplicit(t *vocab.Terms)           { t.Explicit = true }

func delegable(depth int, to ...string) edit {
	return func(t *vocab.Terms) { t.Delegation = vocab.Delegation{Depth: depth, Recipients: to} }
}

// numbered returns format filled in with each number from 0 to n-1.
func numbered(n int, format string) []string {
	out := make([]string, n)
	for i := range out {
		out[i] = fmt.Sprintf(format, i)
	}
	return out
}

func TestNormalizeGivesOneFormAndSharesNothing(t *testing.T) {
	untidy := func() vocab.Terms {
		return healthTerms(
			covering("b/../é?x=1", "a//", "a/", "c/./*.ttl"),
			forPurposes(vocab.Namespace+"ServiceProvision", vocab.Marketing, vocab.ServiceProvision),
			between(yearStart.In(time.FixedZone("", 3600)), time.Time{}),
			requiring(vocab.Locations("IE", "DE", "IE"), vocab.LocalOnly(), vocab.Locations("DE", "IE")),
			delegable(1, labID, clinicID), inCategories(vocab.DataName, vocab.DataAge))
	}
	want := healthTerms(
		covering("%C3%A9", "a/", "c/*.ttl"), withModes(vocab.Read),
		forPurposes(vocab.Marketing, vocab.ServiceProvision), between(yearStart, time.Time{}),
		requiring(vocab.LocalOnly(), vocab.Locations("DE", "IE")),
		delegable(1, clinicID, labID), inCategories(vocab.DataAge, vocab.DataName))
	// Terms.Equal would normalise both sides, so compare them as they print.
	show := func(t vocab.Terms) string { return fmt.Sprintf("%+v", t) }

	raw := untidy()
	got, err := raw.Normalize()
	if diff := cmp.Diff(show(want), show(got)); err != nil || diff != "" {
		t.Fatalf("%v (-want +got):\n%s", err, diff)
	}
	if !raw.Equal(want) {
		t.Error("the terms differ from their normal form")
	}
	got.Resources[0], got.Patterns[0], got.Purposes[0], got.Categories[0] = "", "", "", ""
	got.Conditions[1].Values[0], got.Delegation.Recipients[0] = "", ""
	if diff := cmp.Diff(show(untidy()), show(raw)); diff != "" {
		t.Errorf("the original changed:\n%s", diff)
	}
}

func TestNormalizeNamesEveryMalformedValue(t *testing.T) {
	for _, group := range []map[string]edit{{
		`subject URL "alice"`:       withSubject("alice"),
		"controller":                withController("https://app.example/a b#id"),
		"query or fragment":         covering("health/#steps"),
		"Mode(9)":                   withModes(9),
		`purpose "Marketing"`:       forPurposes("Marketing"),
		"end time":                  between(yearStart, yearEnd.AddDate(9000, 0, 0)),
		"at least one permitted":    requiring(vocab.Locations()),
		"depth -1":                  delegable(-1),
		`"pd:Health" is a prefixed`: inCategories("pd:Health"),
		"privacy notice":            func(t *vocab.Terms) { t.Disclosure.NoticeURL = "javascript:alert(1)" },
		"language tag":              func(t *vocab.Terms) { t.Disclosure.Language = "en_GB" },
		"description is not UTF-8":  func(t *vocab.Terms) { t.Disclosure.Description = "\xff" },
	}, {
		"whole segment":       covering("**.ttl"),
		"an IRI cannot hold":  forPurposes("https://app.example/#a\u202eb"),
		"whole seconds":       requiring(vocab.Retention(1500 * time.Millisecond)),
		"depth of at least 1": delegable(0, labID),
	}, {
		"257 patterns":          covering(numbered(257, "%d/*")...),
		"2049 condition values": requiring(vocab.Locations(numbered(2049, "%d")...)),
		`purpose ""`:            forPurposes(""),
	}, {
		`operation "Analyse"`: requiring(vocab.Operations("Analyse")),
	}} {
		terms := healthTerms()
		for _, e := range group {
			e(&terms)
		}
		_, err := terms.Normalize()
		for want := range group {
			if err == nil || !strings.Contains(err.Error(), want) {
				t.Errorf("nothing about %q in: %v", want, err)
			}
		}
	}
}

func TestEqualSeesEveryField(t *testing.T) {
	for i, e := range []edit{
		withSubject(labID), withController(labID), covering("x"), covering("health/", "*"), withModes(vocab.Write),
		forPurposes(vocab.Marketing), between(midYear, yearEnd), between(yearStart, yearEnd.Add(1)),
		requiring(vocab.LocalOnly()), delegable(1), delegable(0, labID), inCategories(vocab.DataAge), withExplicit,
		func(t *vocab.Terms) { t.Disclosure.Language = "en" },
	} {
		if healthTerms().Equal(healthTerms(e)) {
			t.Errorf("edit %d goes unnoticed", i)
		}
	}
	if !healthTerms(withModes(vocab.Write)).Equal(healthTerms(withModes(vocab.Write | vocab.Append))) {
		t.Error("Write differs from Write with Append")
	}
	if healthTerms(forPurposes("a")).Equal(healthTerms(forPurposes("b"))) {
		t.Error("different malformed terms are equal")
	}
}

func TestModesSurviveText(t *testing.T) {
	for m := vocab.Read; m <= vocab.Read|vocab.Append|vocab.Write; m++ {
		if got, err := vocab.ParseMode(m.String()); got != m || err != nil {
			t.Errorf("ParseMode(%q) = %v, %v", m, got, err)
		}
	}
	for _, s := range []string{"", "control", "read+", vocab.Mode(8).String()} {
		if got, err := vocab.ParseMode(s); err == nil {
			t.Errorf("ParseMode(%q) = %v", s, got)
		}
	}
}

func FuzzParseMode(f *testing.F) {
	f.Add("Read, WRITE+append")
	f.Fuzz(func(t *testing.T, s string) {
		if m, err := vocab.ParseMode(s); err == nil {
			if again, err := vocab.ParseMode(m.String()); again != m || err != nil {
				t.Fatalf("%q gives %v, and then %v, %v", s, m, again, err)
			}
		}
	})
}

func TestNarrowerFollowsEveryParent(t *testing.T) {
	for _, p := range []vocab.Purpose{vocab.Marketing, vocab.Personalisation} {
		if got := p.Narrower(); !slices.Contains(got, vocab.TargetedAdvertising) || slices.Contains(got, p) || !slices.IsSorted(got) {
			t.Errorf("beneath %s: %v", p, got)
		}
	}
	if diff := cmp.Diff(vocab.ServiceProvision.Narrower(), vocab.Purpose(vocab.Namespace+"ServiceProvision").Narrower()); diff != "" {
		t.Error(diff)
	}
	if got := vocab.Purpose(encrypted).Narrower(); got != nil {
		t.Errorf("beneath a custom purpose: %v", got)
	}
}

func TestSpecialCategoriesAreInherited(t *testing.T) {
	for c, want := range map[vocab.Category]bool{
		vocab.DataHealth: true, vocab.DataGenetic: true, vocab.DataRetina: true, vocab.DataTradeUnionMembership: true,
		"https://w3id.org/dpv#SpecialCategoryPersonalData": true,
		vocab.DataEmailAddress:                             false, vocab.DataExternal: false, encrypted: false,
	} {
		if c.Special() != want || healthTerms(inCategories(vocab.DataAge, c), withExplicit).NeedsExplicit() != want {
			t.Errorf("%s: want special to be %v", c, want)
		}
	}
}

func TestOnlyDPVTermsGetAPlainLabel(t *testing.T) {
	type labelled interface{ Label() string }
	for term, want := range map[labelled]string{
		vocab.ServiceProvision:                              "Service provision",
		vocab.Purpose(vocab.Namespace + "ServiceProvision"): "Service provision",
		vocab.ImproveInternalCRMProcesses:                   "Improve internal CRM processes",
		vocab.OpCrossBorderTransfer:                         "Cross border transfer",
		vocab.DataIPAddress:                                 "IP address",
		vocab.DataOfficialID:                                "Official ID",

		vocab.Purpose("https://app.example/dpv#Marketing"):       "Marketing (custom term from app.example)",
		vocab.Purpose("https://app.example/step-count"):          "Step count (custom term from app.example)",
		vocab.Purpose(vocab.Namespace + "Marketing"):             "Marketing (custom term from example.org)",
		vocab.Purpose("https://w3id.org/dpv#marketing"):          "Marketing (custom term from w3id.org)",
		vocab.Purpose(vocab.OpShare):                             "Share (custom term from w3id.org)",
		vocab.Purpose("https://w3id.org@app.example/#Marketing"): `"https://w3id.org@app.example/#Marketing" (custom term)`,
		vocab.Purpose("https://app.example/#Marketing\u202e"):    `"https://app.example/#Marketing\u202e" (custom term)`,
		vocab.Category("https://app.example/#_"):                 `"https://app.example/#_" (custom term)`,
		vocab.Operation(""):                                      `"" (custom term)`,
	} {
		if got := term.Label(); got != want {
			t.Errorf("%v is labelled %q, want %q", term, got, want)
		}
	}
}
