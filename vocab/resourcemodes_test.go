package vocab_test

import (
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/solid-dco/dco/vocab"
)

// modesByPath is the modes of each path beneath podRoot. A path with a * is a pattern.
type modesByPath map[string]vocab.Mode

// eachIn replaces the resources, the patterns and their modes.
func eachIn(modes modesByPath) edit {
	return func(t *vocab.Terms) {
		var paths []string
		t.Modes, t.ResourceModes = vocab.Read|vocab.Append|vocab.Write, map[string]vocab.Mode{}
		for path, m := range modes {
			paths, t.ResourceModes[podRoot+path] = append(paths, path), m
		}
		slices.Sort(paths)
		covering(paths...)(t)
	}
}

func enrolmentTerms(edits ...edit) vocab.Terms {
	asked := eachIn(modesByPath{"health/": vocab.Read, "health/notes/": vocab.Append, "results/": vocab.Append, "drafts/*.txt": vocab.Write})
	return healthTerms(append([]edit{asked}, edits...)...)
}

func enrolmentRecord() *vocab.Record {
	return &vocab.Record{ID: "CR-1", Status: vocab.Active, Granted: yearStart, Terms: enrolmentTerms()}
}

// allowedModes returns the modes that the terms allow at some paths, as "path:modes".
func allowedModes(t *testing.T, terms vocab.Terms) string {
	var found []string
	for _, path := range []string{"health/a", "health/b", "health/notes/a", "results/a", "drafts/a.txt", "drafts/a.jpg"} {
		letters := ""
		for _, m := range []vocab.Mode{vocab.Read, vocab.Append, vocab.Write} {
			if reasonFor(t, terms, vocab.Use{Resource: podRoot + path, Purpose: vocab.ServiceProvision, Mode: m}, midYear) == isAllowed {
				letters += m.String()[:1]
			}
		}
		if letters != "" {
			found = append(found, path+":"+letters)
		}
	}
	return strings.Join(found, " ")
}

func TestNarrowingTermsWithResourceModes(t *testing.T) {
	const reading = "health/a:r health/b:r health/notes/a:r"
	for name, c := range map[string]struct {
		narrow edit
		want   string
	}{
		"as asked":             {func(*vocab.Terms) {}, "health/a:r health/b:r health/notes/a:ra results/a:a drafts/a.txt:aw"},
		"Modes set to read":    {withModes(vocab.Read), reading},
		"Modes masked to read": {func(t *vocab.Terms) { t.Modes &= vocab.Read }, reading},
		"writing taken out":    {func(t *vocab.Terms) { t.Modes &^= vocab.Write }, "health/a:r health/b:r health/notes/a:ra results/a:a drafts/a.txt:a"},
		"Modes set to append":  {withModes(vocab.Append), "health/notes/a:a results/a:a drafts/a.txt:a"},
		"Modes set to all":     {withModes(vocab.Read | vocab.Write), "health/a:r health/b:r health/notes/a:ra results/a:a drafts/a.txt:aw"},
		"one resource kept":    {covering("results/"), "results/a:a"},
		"the outer one kept":   {covering("health/"), reading},
		"the inner one kept":   {covering("health/notes/"), "health/notes/a:a"},
		"narrower resources":   {covering("health/%61", "health/notes/a", "drafts/a.txt"), "health/a:r health/notes/a:ra drafts/a.txt:aw"},
		"narrower patterns":    {covering("health/*", "drafts/a*.txt"), "health/a:r health/b:r drafts/a.txt:aw"},
		"entries narrowed": {func(t *vocab.Terms) {
			t.ResourceModes[podRoot+"health/"] &^= vocab.Read
			t.ResourceModes[podRoot+"results/"] &^= vocab.Append
			t.ResourceModes[podRoot+"drafts/*.txt"] = vocab.Append
		}, "health/notes/a:a drafts/a.txt:a"},
	} {
		t.Run(name, func(t *testing.T) {
			raw := enrolmentTerms(c.narrow)
			normal, err := raw.Normalize()
			if err != nil || raw.Within(enrolmentTerms()) != nil {
				t.Fatal(err, raw.Within(enrolmentTerms()))
			}
			if before, after := allowedModes(t, raw), allowedModes(t, normal); before != c.want || after != c.want {
				t.Errorf("got %q, and %q once normalised, want %q", before, after, c.want)
			}
		})
	}
}

func TestWideningTermsWithResourceModesIsNamed(t *testing.T) {
	entry := func(path string, m vocab.Mode) edit {
		return func(t *vocab.Terms) { t.ResourceModes[podRoot+path] = m }
	}
	for want, widen := range map[string]edit{
		"mode read on resource " + podRoot + "results/ is added":    entry("results/", vocab.Read),
		"mode append on resource " + podRoot + "health/ is added":   entry("health/", vocab.Read|vocab.Append),
		"mode read on pattern " + podRoot + "drafts/*.txt is added": func(t *vocab.Terms) { t.Modes, t.ResourceModes = vocab.Read, nil },
		`"` + podRoot + `photos/" has no modes`:                     covering("health/", "photos/"),
		"mode write on resource " + podRoot + "health/ is added":    func(t *vocab.Terms) { t.ResourceModes = nil },
		"access mode Mode(135) is unknown":                          func(t *vocab.Terms) { t.Modes |= 128 },
		"has the unknown access mode Mode(128)":                     entry("results/", 128),
		"is also a pattern, with other modes": func(t *vocab.Terms) {
			t.Resources = append(t.Resources, podRoot+"drafts/%2A.txt")
			entry("drafts/%2A.txt", vocab.Read)(t)
		},
	} {
		if err := enrolmentTerms(widen).Within(enrolmentTerms()); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestResourceModesThatAreAllTheSameBecomeModes(t *testing.T) {
	got, err := healthTerms(eachIn(modesByPath{"a/": vocab.Write, "b/*": vocab.Write | vocab.Append})).Normalize()
	want, _ := healthTerms(covering("a/", "b/*"), withModes(vocab.Write)).Normalize()
	if diff := cmp.Diff(want, got); diff != "" || err != nil {
		t.Errorf("%v (-want +got):\n%s", err, diff)
	}
	swapped := healthTerms(eachIn(modesByPath{"a/": vocab.Append, "b/": vocab.Read}))
	if swapped.Equal(healthTerms(eachIn(modesByPath{"a/": vocab.Read, "b/": vocab.Append}))) {
		t.Error("terms with the modes swapped are equal")
	}
}

// A policy that knows nothing of ResourceModes must still see every mode that is asked for.
func TestModesHasEveryModeThatAnyResourceHas(t *testing.T) {
	terms, err := healthTerms(eachIn(modesByPath{"a/": vocab.Read, "b/": vocab.Write})).Normalize()
	if err != nil || terms.Modes != vocab.Read|vocab.Write {
		t.Errorf("the modes are %v (%v)", terms.Modes, err)
	}
}

func TestResourceModesAreReviewedOneByOne(t *testing.T) {
	codes := func(modes modesByPath) (list []string) {
		for _, f := range healthTerms(eachIn(modes)).Review() {
			list = append(list, f.Code)
		}
		return list
	}
	if got := codes(modesByPath{"profile/card": vocab.Read, "results/": vocab.Write}); !slices.Equal(got, []string{"write"}) {
		t.Errorf("reading the profile and writing elsewhere: %v", got)
	}
	if got := codes(modesByPath{"profile/card": vocab.Append, "results/": vocab.Read}); !slices.Equal(got, []string{"profile-write"}) {
		t.Errorf("adding to the profile: %v", got)
	}
}

func TestResourceModesAreCheckedWithNoAllocation(t *testing.T) {
	terms, _ := enrolmentTerms().Normalize()
	for _, path := range []string{"health/notes/a", "health/a", "drafts/a.txt", "elsewhere"} {
		use := vocab.Use{Resource: podRoot + path, Purpose: vocab.ServiceProvision, Mode: vocab.Append}
		if n := testing.AllocsPerRun(10, func() { terms.Allows(use, midYear) }); n != 0 {
			t.Errorf("%s takes %v allocations", path, n)
		}
	}
}

// The model is one Terms for each place, with the modes that it was given.
func TestNoModeReachesAnotherResource(t *testing.T) {
	c := generator{rand.New(rand.NewPCG(3, 3))}
	random := func() modesByPath {
		modes := modesByPath{}
		for _, path := range someOf(c, 1, 4, "", "a/", "a/b/", "a/b", "b/../a//", "%61/b.ttl", "*", "a/*", "a/**", "**/*.ttl") {
			modes[path] = vocab.Mode(1 + c.IntN(7))
		}
		return modes
	}
	allowed, within := 0, 0
	for range 2000 {
		modes := random()
		raw, outer := healthTerms(eachIn(modes)), healthTerms(eachIn(random()))
		normal, err := raw.Normalize()
		if err != nil || !normal.Equal(raw) || normal.Within(raw) != nil {
			t.Fatalf("%+v becomes %+v, %v", raw, normal, err)
		}
		isWithin := raw.Within(outer) == nil
		for range 10 {
			use, _ := c.use()
			use.Purpose = vocab.ServiceProvision
			want := false
			for path, m := range modes {
				one := healthTerms(covering(path), withModes(m))
				want = want || one.Allows(use, midYear)
			}
			byParts := slices.ContainsFunc(raw.Split(), func(part vocab.Terms) bool { return part.Allows(use, midYear) })
			if raw.Allows(use, midYear) != want || normal.Allows(use, midYear) != want || byParts != want {
				t.Fatalf("%+v under %v: want %t", use, modes, want)
			}
			if want && isWithin && !outer.Allows(use, midYear) {
				t.Fatalf("%v is within %v, but only it allows %+v", modes, outer.ResourceModes, use)
			}
			if want {
				allowed++
			}
		}
		if isWithin {
			within++
		}
	}
	if allowed < 2000 || within < 100 {
		t.Errorf("only %d allowed uses and %d narrower terms were tried", allowed, within)
	}
}

func TestARecordWithResourceModes(t *testing.T) {
	frozen, err := os.ReadFile("testdata/v1/resource-modes.ttl")
	if err != nil {
		t.Fatal(err)
	}
	if diff := cmp.Diff(string(frozen), writeRecord(t, enrolmentRecord())); diff != "" {
		t.Errorf("(-want +got):\n%s", diff)
	}
	record, err := vocab.ParseRecord(frozen, recordURL)
	if err != nil || !record.Terms.Equal(enrolmentTerms()) {
		t.Fatalf("read %+v, %v", record, err)
	}
	for want, statement := range map[string]string{
		"modes belong in there":       "dco:accessMode acl:Write",
		"belong in there":             "dco:resource </photos/>",
		"needs a dco:accessMode":      "dco:resourceAccess [ dco:resource </photos/> ]",
		"and a dco:resource":          "dco:resourceAccess [ dco:accessMode acl:Read ]",
		"two different sets of modes": "dco:resourceAccess [ dco:resource <" + podRoot + "results/> ; dco:accessMode acl:Read ]",
		"dco:purpose of a resource":   "dco:resourceAccess [ dco:resource </a> ; dco:accessMode acl:Read ; dco:purpose dpv:Marketing ]",
	} {
		if _, err := vocab.ParseRecord(fmt.Appendf(frozen, "<#record> %s .", statement), recordURL); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", statement, err, want)
		}
	}
}

func TestTheISOExportKeepsEachResourceWithItsModes(t *testing.T) {
	record := &vocab.Record{Terms: healthTerms(eachIn(modesByPath{"health/": vocab.Read, "results/*": vocab.Append}))}
	doc, _, err := record.ISORecord()
	var got struct {
		Process map[string]json.RawMessage `json:"dpv:hasProcess"`
	}
	if err != nil || json.Unmarshal(doc, &got) != nil {
		t.Fatalf("%v\n%s", err, doc)
	}
	const class, acl = `{"@type":["` + vocab.Namespace + `ResourceAccess"],`, `"dco:accessMode":[{"@id":"http://www.w3.org/ns/auth/acl#`
	want := `[` + class + `"dco:resource":[{"@id":"` + podRoot + `health/"}],` + acl + `Read"}]},` +
		class + `"dco:resourcePattern":["` + podRoot + `results/*"],` + acl + `Append"}]}]`
	if access := strings.Join(strings.Fields(string(got.Process["dco:resourceAccess"])), ""); access != want || got.Process["dco:resource"] != nil || got.Process["dco:accessMode"] != nil {
		t.Errorf("want only %s in\n%s", want, doc)
	}
}

func ExampleTerms_Split() {
	const pod = "https://alice.example/"
	terms := vocab.Terms{
		Resources:     []string{pod + "health/", pod + "results/"},
		Modes:         vocab.Read | vocab.Append,
		ResourceModes: map[string]vocab.Mode{pod + "health/": vocab.Read, pod + "results/": vocab.Append},
		Purposes:      []vocab.Purpose{vocab.ResearchAndDevelopment},
	}
	for _, part := range terms.Split() {
		fmt.Println(part.Modes, part.Resources)
	}
	fmt.Println(terms.Explain()[2])
	fmt.Println(terms.Decide(vocab.Use{Resource: pod + "results/1", Purpose: vocab.ResearchAndDevelopment}, time.Now()))
	// Output:
	// read [https://alice.example/health/]
	// append [https://alice.example/results/]
	// It may add to everything in https://alice.example/results/, including anything added later.
	// consent: denied: mode read is not in the terms for https://alice.example/results/1 (they allow append there)
}
