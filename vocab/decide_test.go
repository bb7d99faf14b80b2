package vocab_test

import (
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/solid-dco/dco/vocab"
)

const isAllowed vocab.Reason = ""

// reasonFor returns the reason that Decide gives, or isAllowed. It also checks that
// Allows and Decide agree.
func reasonFor(t *testing.T, terms vocab.Terms, use vocab.Use, at time.Time) vocab.Reason {
	t.Helper()
	err := terms.Decide(use, at)
	if terms.Allows(use, at) != (err == nil) {
		t.Fatalf("Allows disagrees with Decide (%v) on %+v under %+v", err, use, terms)
	}
	if err == nil {
		return isAllowed
	}
	denial, ok := errors.AsType[*vocab.Denial](err)
	if !ok || denial.Reason == "" || denial.Detail == "" {
		t.Fatalf("Decide returned %#v", err)
	}
	return denial.Reason
}

func useOf(path string) vocab.Use {
	return vocab.Use{Resource: podRoot + path, Purpose: vocab.ServiceProvision}
}

func TestAURLIsCheckedAsTheServerReadsIt(t *testing.T) {
	terms := healthTerms(covering("health/", "notes/todo", "photos/*.jpg", "café/./"))
	for want, urls := range map[vocab.Reason]string{
		isAllowed: `~health/ ~health/a/b ~health//a ~health/a.meta ~%68ealth/a ~x/../health/a ~notes/todo?v=2#top ~photos/a.jpg
			~caf%c3%a9/menu HTTPS://Alice.Pod.Example:443/health/a`,
		vocab.ReasonResource: `~health ~healthy/ ~Health/a ~health/../secret ~health/%2e%2E/secret ~health\..\secret ~health%2Fa
			~secret?/health/ ~secret#/../health/a ~notes/todo/ ~notes/todo.meta ~photos/ ~photos/a/b.jpg ~photos/a.png?.jpg
			http://alice.pod.example/health/a https://alice.pod.example:8443/health/a https://alice.pod.example.org/health/a`,
		vocab.ReasonReserved: `~health/.acl ~health/a.acr ~health/a%2Eacl ~health/a.%61cl ~health/a.ACL ~health/a.acl?x ~health/a.acl.meta
			~health/a.acl/x/.. ~health/a.acl$.a-b ~health/dco-consent/x ~health/dco%2Dconsent/ ~health/../dco-consent/records/1`,
		vocab.ReasonInvalidUse: `health/a ~health/%zz ~health/\a https://alice.pod.example@other.example/health/a
			https://x@alice.pod.example/health/a`,
	} {
		for url := range strings.FieldsSeq(strings.ReplaceAll(urls, "~", podRoot)) {
			if got := reasonFor(t, terms, vocab.Use{Resource: url, Purpose: vocab.ServiceProvision}, midYear); got != want {
				t.Errorf("%s: got %q, want %q", url, got, want)
			}
		}
	}
}

func TestEmptyOrMalformedTermsAllowNothing(t *testing.T) {
	resource := func(s string) edit { return func(t *vocab.Terms) { t.Resources = []string{s} } }
	pattern := func(s string) edit { return func(t *vocab.Terms) { t.Resources, t.Patterns = nil, []string{s} } }
	for i, e := range []edit{
		func(t *vocab.Terms) { *t = vocab.Terms{} },
		covering(), forPurposes(), forPurposes(""), withModes(vocab.Read | 64), between(yearEnd, yearStart),
		resource(""), resource("https://"), resource("https:/"), resource(podRoot + "health/?only=steps"),
		pattern(""), pattern("**"), pattern("https://*/**"), pattern(podRoot + "h**"),
	} {
		if reasonFor(t, healthTerms(e), useOf("health/a"), midYear) == isAllowed {
			t.Errorf("terms %d allow a use", i)
		}
	}
}

func TestModes(t *testing.T) {
	const r, a, w = vocab.Read, vocab.Append, vocab.Write
	for _, c := range []struct {
		terms, use vocab.Mode
		want       vocab.Reason
	}{
		{0, 0, isAllowed}, {0, r, isAllowed}, {r, 0, isAllowed}, {w, a, isAllowed}, {r | w, r | a | w, isAllowed},
		{0, a, vocab.ReasonMode}, {a, w, vocab.ReasonMode}, {w, 0, vocab.ReasonMode}, {r, r | w, vocab.ReasonMode},
		{255, 8, vocab.ReasonInvalidUse}, {r, r | 128, vocab.ReasonInvalidUse},
	} {
		use := useOf("health/a")
		use.Mode = c.use
		if got := reasonFor(t, healthTerms(withModes(c.terms)), use, midYear); got != c.want {
			t.Errorf("%v under %v: got %q, want %q", c.use, c.terms, got, c.want)
		}
	}
}

func TestTheProfileCanBeReadButNeverChanged(t *testing.T) {
	for _, subject := range []string{subjectID, "HTTPS://alice.pod.example:443/profile/./%63ard#me", ""} {
		terms := healthTerms(withSubject(subject), covering(""), withModes(vocab.Read|vocab.Write))
		for _, path := range []string{"profile/card", "profile/card#me", "profile//%63ard", "profile/card.meta", "profile/card$.a-b"} {
			for mode, want := range map[vocab.Mode]vocab.Reason{
				vocab.Read: isAllowed, vocab.Append: vocab.ReasonReserved, vocab.Read | vocab.Write: vocab.ReasonReserved,
			} {
				use := useOf(path)
				use.Mode = mode
				if got := reasonFor(t, terms, use, midYear); got != want {
					t.Errorf("%v %s of %q: got %q, want %q", mode, path, subject, got, want)
				}
			}
		}
		use := useOf("profile/card.jpg")
		use.Mode = vocab.Write
		if got := terms.Allows(use, midYear); got != (subject != "") {
			t.Errorf("a write beside the profile of %q: allowed is %v", subject, got)
		}
	}
}

func TestAWriteCannotReplaceAResourceOutsideTheTerms(t *testing.T) {
	terms := healthTerms(covering("health/*.a-b"), withModes(vocab.Write))
	for path, want := range map[string]vocab.Reason{"health/notes.a-b": isAllowed, "health/notes$.a-b": vocab.ReasonReserved} {
		use := useOf(path)
		use.Mode = vocab.Write
		if got := reasonFor(t, terms, use, midYear); got != want {
			t.Errorf("%s: got %q, want %q", path, got, want)
		}
	}
}

func TestPurposesMatchExactly(t *testing.T) {
	const custom = "http://example.org/FitnessAnalysis"
	terms := healthTerms(forPurposes(vocab.Namespace+"ServiceProvision", vocab.Advertising, custom))
	for purpose, want := range map[vocab.Purpose]vocab.Reason{
		vocab.ServiceProvision:               isAllowed,
		vocab.Namespace + "ServiceProvision": isAllowed,
		custom:                               isAllowed,
		vocab.SellDataToThirdParties:         vocab.ReasonPurpose,
		vocab.Marketing:                      vocab.ReasonPurpose,
		vocab.Namespace + "Advertising":      vocab.ReasonPurpose,
		"":                                   vocab.ReasonInvalidUse,
	} {
		if got := reasonFor(t, terms, vocab.Use{Resource: podRoot + "health/a", Purpose: purpose}, midYear); got != want {
			t.Errorf("%q: got %q, want %q", purpose, got, want)
		}
	}
}

func TestBothEndsAreInclusiveToTheNanosecond(t *testing.T) {
	var open time.Time
	for _, c := range []struct {
		start, end, at time.Time
		want           vocab.Reason
	}{
		{yearStart, yearEnd, yearStart, isAllowed},
		{yearStart, yearEnd, yearEnd.In(time.FixedZone("", 7200)), isAllowed},
		{yearStart, yearEnd, yearStart.Add(-1), vocab.ReasonNotStarted},
		{yearStart, yearEnd, yearEnd.Add(1), vocab.ReasonExpired},
		{yearStart.Add(2), yearEnd, yearStart.Add(1), vocab.ReasonNotStarted},
		{open, open, midYear, isAllowed},
		{open, yearEnd, open, vocab.ReasonInvalidUse},
	} {
		if got := reasonFor(t, healthTerms(between(c.start, c.end)), useOf("health/a"), c.at); got != c.want {
			t.Errorf("%+v: got %q", c, got)
		}
	}
}

func TestEveryConditionMustBeStatedAndMet(t *testing.T) {
	type list = []vocab.Condition
	local, month, places := vocab.LocalOnly(), vocab.Retention(30*oneDay), vocab.Locations("DE", "IE")
	own := func(values ...string) vocab.Condition { return vocab.Condition{Type: encrypted, Values: values} }
	for name, c := range map[string]struct {
		required, stated list
		met              bool
	}{
		"stated":                  {list{local, own()}, list{own(), month, local}, true},
		"not stated":              {list{local}, nil, false},
		"one of two stated":       {list{local, own()}, list{local}, false},
		"same retention":          {list{month}, list{month}, true},
		"shorter retention":       {list{month}, list{vocab.Retention(time.Millisecond)}, true},
		"longer retention":        {list{month}, list{vocab.Retention(30*oneDay + 1)}, false},
		"no retention given":      {list{month}, list{{Type: month.Type}}, false},
		"negative retention":      {list{month}, list{vocab.Retention(-1)}, false},
		"some of the places":      {list{places}, list{vocab.Locations("IE")}, true},
		"one place more":          {list{places}, list{vocab.Locations("IE", "US")}, false},
		"no place given":          {list{places}, list{vocab.Locations()}, false},
		"a second statement":      {list{places}, list{vocab.Locations("IE"), vocab.Locations("US")}, false},
		"both requirements":       {list{places, vocab.Locations("IE", "US")}, list{vocab.Locations("IE")}, true},
		"one requirement each":    {list{places, vocab.Locations("US")}, list{places, vocab.Locations("US")}, false},
		"a narrower operation":    {list{vocab.Operations(vocab.OpUse)}, list{vocab.Operations(vocab.OpProfiling)}, false},
		"a permitted operation":   {list{vocab.Operations(vocab.OpUse, vocab.OpStore)}, list{vocab.Operations(vocab.OpStore)}, true},
		"own value":               {list{own("aes", "chacha")}, list{own("aes")}, true},
		"own value not given":     {list{own("aes")}, list{own()}, false},
		"required with no places": {list{vocab.Locations()}, list{places}, false},
		"required with no period": {list{vocab.Retention(0)}, list{month}, false},
		"required with no type":   {list{{}}, list{{}}, false},
	} {
		use, want := useOf("health/a"), vocab.ReasonCondition
		use.Meets = c.stated
		if c.met {
			want = isAllowed
		}
		if got := reasonFor(t, healthTerms(requiring(c.required...)), use, midYear); got != want {
			t.Errorf("%s: got %q, want %q", name, got, want)
		}
	}
}

func TestSpecialCategoryDataNeedsExplicitConsent(t *testing.T) {
	health := inCategories(vocab.DataAge, vocab.DataHealth)
	if got := reasonFor(t, healthTerms(health), useOf("health/a"), midYear); got != vocab.ReasonExplicit {
		t.Errorf("unconfirmed: got %q", got)
	}
	if got := reasonFor(t, healthTerms(health, withExplicit), useOf("health/a"), midYear); got != isAllowed {
		t.Errorf("confirmed: got %q", got)
	}
}

func TestADenialStaysOneShortLine(t *testing.T) {
	terms, forged := healthTerms(), "x\nallowed"+strings.Repeat("!", 5000)
	for _, use := range []vocab.Use{useOf(forged), {Resource: podRoot + "health/a", Purpose: vocab.Purpose(forged)}} {
		if text := terms.Decide(use, midYear).Error(); strings.Contains(text, "\n") || len(text) > 400 {
			t.Errorf("got %q", text)
		}
	}
}

func TestAnAllowedUseAllocatesNothing(t *testing.T) {
	terms := healthTerms(covering("health/", "photos/**/*.jpg"), withModes(vocab.Read|vocab.Write),
		requiring(vocab.Locations("IE")), inCategories(vocab.DataAge))
	for _, url := range []string{podRoot + "health/a", podRoot + "health/caf%C3%A9", podRoot + "photos/2025/a.jpg"} {
		allocs := testing.AllocsPerRun(10, func() {
			use := vocab.Use{Resource: url, Purpose: vocab.ServiceProvision, Mode: vocab.Write, Meets: []vocab.Condition{vocab.Locations("IE")}}
			if !terms.Allows(use, midYear) || terms.Decide(use, midYear) != nil {
				t.Error("denied")
			}
		})
		if allocs != 0 {
			t.Errorf("%s: %v allocations", url, allocs)
		}
	}
}

// BenchmarkAllows compares each kind of decision with a baseline of one map lookup
// and time.Now.
func BenchmarkAllows(b *testing.B) {
	url := podRoot + "health/2025/fitness.ttl"
	b.Run("floor", func(b *testing.B) {
		ends := map[string]time.Time{}
		for _, other := range append(numbered(999, url+"%d"), url) {
			ends[other] = yearEnd.AddDate(1000, 0, 0)
		}
		for b.Loop() {
			if time.Now().After(ends[url]) {
				b.Fatal("denied")
			}
		}
	})
	conditions := []vocab.Condition{vocab.LocalOnly(), vocab.Retention(oneDay)}
	for _, c := range []struct {
		name  string
		terms vocab.Terms
		use   vocab.Use
	}{
		{"resource", healthTerms(covering("health/2025/fitness.ttl")), vocab.Use{Resource: url}},
		{"container", healthTerms(), vocab.Use{Resource: url}},
		{"conditions", healthTerms(requiring(conditions...)), vocab.Use{Resource: url, Meets: conditions}},
		{"write", healthTerms(withModes(vocab.Write)), vocab.Use{Resource: url, Mode: vocab.Write}},
		{"pattern", healthTerms(covering("health/**/*.ttl")), vocab.Use{Resource: url}},
		{"resource modes", enrolmentTerms(), vocab.Use{Resource: url}},
		{"escaped", healthTerms(), vocab.Use{Resource: podRoot + "health/2025/caf%C3%A9.ttl"}},
	} {
		// Decoded text shares no bytes with the caller's, so comparing it takes no short cut.
		c.use.Purpose = vocab.Purpose(strings.Clone(string(vocab.ServiceProvision)))
		b.Run(c.name, func(b *testing.B) {
			b.ReportAllocs()
			for b.Loop() {
				if !c.terms.Allows(c.use, midYear) {
					b.Fatal("denied")
				}
			}
		})
	}
}
