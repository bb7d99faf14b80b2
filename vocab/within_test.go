package vocab_test

import (
	"strings"
	"testing"
	"time"

	"github.com/solid-dco/dco/vocab"
)

// wantError checks that err mentions want, or is nil if want is empty.
func wantError(t *testing.T, name string, err error, want string) {
	t.Helper()
	if (err == nil) != (want == "") || err != nil && !strings.Contains(err.Error(), want) {
		t.Errorf("%s: got %v, want %q", name, err, want)
	}
}

func TestWithinSaysWhatIsWider(t *testing.T) {
	same := func(*vocab.Terms) {}
	health := inCategories(vocab.DataHealth)
	confirmedHealth := func(t *vocab.Terms) { health(t); withExplicit(t) }
	for name, c := range map[string]struct {
		inner, outer edit
		wider        string
	}{
		"the same":                  {same, same, ""},
		"a member":                  {covering("health/a/b", "health/**/*.ttl"), same, ""},
		"a sibling":                 {covering("health/a", "health/../notes/"), same, "resource " + podRoot + "notes/"},
		"a pattern beside":          {covering("health*/a"), same, "pattern"},
		"what a pattern matches":    {covering("h/a.ttl", "h/b/*.ttl"), covering("h/**/*.ttl"), ""},
		"a container under **":      {covering("h/a/"), covering("h/**"), ""},
		"the container of **":       {covering("h/"), covering("h/**"), "resource"},
		"a container that * names":  {covering("h/a/"), covering("h/*/"), "resource"},
		"** for *":                  {covering("h/**"), covering("h/*"), "pattern"},
		"append for write":          {withModes(vocab.Append), withModes(vocab.Write), ""},
		"read for write":            {same, withModes(vocab.Write), "mode read"},
		"a narrower purpose":        {forPurposes(vocab.SellProducts), same, "purpose SellProducts"},
		"a shorter time":            {between(midYear, midYear), same, ""},
		"no start":                  {between(time.Time{}, yearEnd), same, "start"},
		"no end":                    {between(yearStart, time.Time{}), same, "end"},
		"a moment longer":           {between(yearStart, yearEnd.Add(1)), same, "end"},
		"stricter conditions":       {requiring(vocab.Locations("IE"), vocab.LocalOnly()), requiring(vocab.Locations("DE", "IE")), ""},
		"a condition dropped":       {same, requiring(vocab.LocalOnly()), "LocalProcessingOnly"},
		"longer retention":          {requiring(vocab.Retention(2 * oneDay)), requiring(vocab.Retention(oneDay)), "RetentionPeriod"},
		"delegation given up":       {same, delegable(2, labID), ""},
		"deeper delegation":         {delegable(2), delegable(1), "depth 2"},
		"recipients left open":      {delegable(1), delegable(1, labID), "named recipients"},
		"another recipient":         {delegable(1, clinicID), delegable(1, labID), clinicID},
		"another category":          {inCategories(vocab.DataAge), same, "category Age"},
		"confirmed on both sides":   {confirmedHealth, confirmedHealth, ""},
		"confirmed on one side":     {confirmedHealth, health, "Explicit"},
		"special category left out": {same, health, "Explicit"},
		"another subject":           {withSubject(labID), same, "subject"},
		"another controller":        {withController(labID), same, "controller"},
		"malformed outer terms":     {same, requiring(vocab.Locations()), "permitted value"},
	} {
		wantError(t, name, healthTerms(c.inner).Within(healthTerms(c.outer)), c.wider)
	}
}

func TestDelegationFollowsTheParentsRule(t *testing.T) {
	type edits = []edit
	for name, c := range map[string]struct {
		child, parent edits
		refused       string
	}{
		"one hop":              {nil, edits{delegable(1)}, ""},
		"to a named recipient": {edits{delegable(1, clinicID)}, edits{delegable(2, labID, clinicID)}, ""},
		"forbidden":            {nil, nil, "does not allow delegation"},
		"to someone else":      {nil, edits{delegable(1, clinicID)}, "not a permitted recipient"},
		"to itself":            {edits{withController(appID)}, edits{delegable(1)}, "someone other"},
		"to nobody":            {edits{withController("")}, edits{delegable(1)}, "someone other"},
		"with no hop used":     {edits{delegable(2)}, edits{delegable(2)}, "depth 2 is more than 1"},
		"names dropped":        {edits{delegable(1)}, edits{delegable(2, labID)}, "named recipients"},
		"wider":                {edits{covering("")}, edits{delegable(1)}, "resource"},
		"for another subject":  {edits{withSubject(clinicID)}, edits{delegable(1)}, "subject"},
		"claiming explicit":    {edits{withExplicit}, edits{delegable(1)}, "only the subject"},
		"local only":           {edits{requiring(vocab.LocalOnly())}, edits{delegable(1), requiring(vocab.LocalOnly())}, "local"},
	} {
		child := healthTerms(append(edits{withController(labID)}, c.child...)...)
		wantError(t, name, child.DelegatedFrom(healthTerms(c.parent...)), c.refused)
	}
}

func TestComparingTermsTakesBoundedWork(t *testing.T) {
	many := healthTerms(covering(numbered(10000, "health/%d.ttl")...))
	wantError(t, "many resources", many.Within(many), "")
	wantError(t, "a few patterns", many.Within(healthTerms(covering("**/*.jpg", "**/*.png", "**/*.ttl"))), "")

	long := healthTerms(covering(numbered(10, strings.Repeat("a", 8000)+"%d")...))
	overlapping := healthTerms(covering(append(numbered(255, "*%dx"), "a*")...))
	wantError(t, "overlapping patterns", long.Within(overlapping), "too many")
}
