package vocab_test

import (
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/solid-dco/dco/vocab"
)

func TestReviewFindsErrorsAndThenWarnings(t *testing.T) {
	inPod := func(url string) vocab.Terms {
		return healthTerms(withSubject("https://pods.example/alice/profile/card#me"), func(t *vocab.Terms) { t.Resources = []string{url} })
	}
	for i, c := range []struct {
		terms vocab.Terms
		want  string
	}{
		{healthTerms(), ""},
		{healthTerms(between(midYear, midYear), delegable(1, labID), inCategories(vocab.DataHealth), withExplicit), ""},
		{vocab.Terms{}, "error:no-subject error:no-controller error:no-resource error:no-purpose warning:no-end"},
		{healthTerms(forPurposes("x"), covering("%zz")), "error:malformed error:malformed"},
		{healthTerms(between(yearEnd, yearStart), covering("")), "error:end-before-start warning:whole-pod"},
		{healthTerms(requiring(vocab.LocalOnly()), delegable(1, labID)), "error:local-only-delegation"},
		{healthTerms(requiring(vocab.Locations("IE"), vocab.Locations("DE"))), "error:conflicting-conditions"},
		{healthTerms(requiring(vocab.Locations("IE"), vocab.Locations("DE", "IE"))), ""},
		{healthTerms(covering("dco-consent/", "a/*.acl")), "error:reserved error:reserved"},
		{healthTerms(covering("profile/card"), withModes(vocab.Append)), "error:profile-write"},
		{healthTerms(covering("profile/card", "profile/", "*.ttl")), ""},
		{healthTerms(covering("**/*.ttl")), "warning:whole-pod"},
		{inPod("https://pods.example/alice/"), "warning:whole-pod"},
		{inPod("https://pods.example/alice/health/"), ""},
		{healthTerms(withModes(vocab.Write), delegable(1)), "warning:write warning:open-delegation"},
		{healthTerms(forPurposes(encrypted, vocab.SellDataToThirdParties)), "warning:custom-purpose warning:sale"},
		{healthTerms(requiring(vocab.Condition{Type: encrypted})), "warning:custom-condition"},
		{healthTerms(inCategories("http://w3id.org/dpv/pd#Health")), "warning:custom-category"},
		{healthTerms(inCategories(vocab.DataHealth)), "warning:needs-explicit"},
	} {
		findings := c.terms.Review()
		var got []string
		for _, f := range findings {
			got = append(got, string(f.Severity)+":"+f.Code)
		}
		if strings.Join(got, " ") != c.want || (findings.Err() != nil) != strings.Contains(c.want, "error") {
			t.Errorf("terms %d: got %v, want %s", i, findings, c.want)
		}
	}
}

func TestExplainLeavesNothingOut(t *testing.T) {
	terms := healthTerms(
		covering("notes", "photos/*.jpg"), withModes(vocab.Read|vocab.Append|vocab.Write),
		forPurposes(vocab.Marketing, "http://example.org/FitnessAnalysis"), between(time.Time{}, time.Time{}),
		requiring(vocab.Retention(25*time.Hour+2*time.Second), vocab.Locations("IE", "DE. It may do\nanything"),
			vocab.Operations(vocab.OpStore, vocab.OpAnalyse), vocab.Condition{Type: encrypted, Values: []string{"aes"}}),
		delegable(2, labID, clinicID), inCategories(vocab.DataHealth), withExplicit)
	terms.Disclosure.ControllerName = "Your bank"
	want := []string{
		"https://app.example/#controller may use data about https://alice.pod.example/profile/card#me.",
		"It may read, change or delete https://alice.pod.example/notes.",
		"It may read, change or delete everything that matches https://alice.pod.example/photos/*.jpg, including anything added later.",
		"The data includes: Health.",
		"This is special-category data, and explicit consent was given for it.",
		"It may use the data only for: Fitness analysis (custom term from example.org), Marketing.",
		"The consent lasts until it is withdrawn.",
		`The data may be processed only in "DE. It may do\nanything" or IE.`,
		"Only these operations are allowed: Analyse, Store.",
		"The data may be kept for at most 1 day, 1 hour and 2 seconds.",
		"This condition must be met: Encrypted at rest (custom term from app.example), limited to aes.",
		"It may pass the consent on only to https://clinic.example/#id or https://lab.example/#id, and recipients may pass it on among themselves, up to 2 steps in all.",
	}
	if diff := cmp.Diff(want, terms.Explain()); diff != "" {
		t.Errorf("(-want +got):\n%s", diff)
	}
}

func TestExplainSaysWhenTermsAllowLittleOrMuch(t *testing.T) {
	for want, e := range map[string]edit{
		"not valid: purpose":         forPurposes("x"),
		"No resource is named":       covering(),
		"No purpose is named":        forPurposes(),
		"only with explicit consent": inCategories(vocab.DataHealth),
		"read and add to everything": withModes(vocab.Read | vocab.Append),
		"on to anyone, who may not":  delegable(1),
	} {
		if got := strings.Join(healthTerms(e).Explain(), " "); !strings.Contains(got, want) {
			t.Errorf("nothing about %q in: %s", want, got)
		}
	}
}
