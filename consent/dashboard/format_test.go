package dashboard

import (
	"net/url"
	"slices"
	"strings"
	"testing"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/solid-dco/dco/vocab"
)

var aliceFormat = formatter{storage: "https://pods.example/alice/", zone: time.FixedZone("EST", -5*60*60)}

func TestANameCannotPassForAWebID(t *testing.T) {
	const webID = "https://app.example/profile/card#me"
	for claimed, want := range map[string]string{
		"Example\n\tFitness":              "Example Fitness",
		"\u202eknaB":                      "\ufffdknaB",
		"https://bank.example/card#me":    "app.example",
		"\u200b\u2800 ":                   "app.example",
		"می\u200cخواهم":                   "می\u200cخواهم",
		"Z" + strings.Repeat("\u0301", 9): "Z" + strings.Repeat("\u0301", 4),
		strings.Repeat("é", 99):           strings.Repeat("é", 59) + "…",
	} {
		if got := newParty(webID, claimed).Title(); got != want {
			t.Errorf("%q is shown as %q, want %q", claimed, got, want)
		}
	}
	if p := newParty("https://b\u0430nk.example/\u200bx#me", ""); p.Host != "b%D0%B0nk.example" || p.Path != "/%E2%80%8Bx#me" {
		t.Errorf("a lookalike WebID is shown as %+v", p)
	}
	if got := fitAddress(newParty("https://bank.example.login.other.example/me", ""), 20); got != "…login.other.example" {
		t.Errorf("a long host is shown as %q", got)
	}
}

func TestDataIsNamedByItsPath(t *testing.T) {
	for address, want := range map[string]string{
		aliceFormat.storage:                          "your whole Pod",
		aliceFormat.storage + "My%20notes/caf%C3%A9": "My notes/café",
		aliceFormat.storage + "a%2Fb/%2A/%20":        "a%2Fb/%2A/%20",
		"https://pods.example/bob/x":                 "https://pods.example/bob/x",
	} {
		if got := aliceFormat.dataItem(address, false).Label; got != want {
			t.Errorf("%s is shown as %q, want %q", address, got, want)
		}
	}
}

func FuzzSanitize(f *testing.F) {
	f.Add("a\u202eb\x00\n\u2028\xff e\u0301", 40)
	f.Fuzz(func(t *testing.T, s string, width int) {
		for _, got := range append(wrapOnce(sanitize(s), width), plainText.fit(sanitize(s), width), readablePath(s), newParty(s, s).Title()) {
			controlsLayout := func(r rune) bool { return unicode.In(r, unicode.Cc, unicode.Bidi_Control, unicode.Zl, unicode.Zp) }
			if !utf8.ValidString(got) || strings.ContainsFunc(got, controlsLayout) {
				t.Errorf("%q became %q", s, got)
			}
		}
	})
}

// Whatever is posted, the terms lie within the request, and hold nothing that was not ticked.
func FuzzChoice(f *testing.F) {
	f.Add("purpose=0&data=0&data=2&mode=append&until=asked&onward=yes")
	f.Add("purpose=1&purpose=1&data=1&mode=write&mode=read&until=day&day=2030-06-01&name=A")
	f.Add("purpose=0&data=0&mode=write&until=2030-01-07")
	f.Add("purpose=0&data=0&mode=write&until=day&day=0001-01-01")
	now := time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC)
	asked := vocab.Terms{
		Subject: aliceFormat.storage + "profile/card#me", Controller: "https://app.example/#me",
		Resources: []string{aliceFormat.storage + "a", aliceFormat.storage + "b/"}, Patterns: []string{aliceFormat.storage + "c/*"},
		Modes: vocab.Write, Purposes: []vocab.Purpose{vocab.Marketing, vocab.ServiceProvision},
		End: now.AddDate(0, 5, 0).Add(9 * time.Hour), Delegation: vocab.Delegation{Depth: 1},
	}
	f.Fuzz(func(t *testing.T, query string) {
		form, _ := url.ParseQuery(query)
		terms, fieldErrors := parseChoice(form).toTerms(asked, aliceFormat, now)
		if fieldErrors != nil {
			return
		}
		if err := terms.Within(asked); err != nil {
			t.Error(err)
		}
		if slices.Contains(terms.Purposes, vocab.Marketing) != slices.Contains(form["purpose"], "0") ||
			terms.Modes.Includes(vocab.Write) != slices.Contains(form["mode"], "write") ||
			(terms.Delegation.Depth > 0) != (form.Get("onward") == "yes") || terms.Explicit {
			t.Errorf("%s gives %+v", query, terms)
		}
	})
}

func TestTheHostOfANoticeIsWhereItLeads(t *testing.T) {
	for address, want := range map[string]string{
		"https://app.example/privacy":        "app.example",
		"https://b\u0430nk.example/":         "b%D0%B0nk.example",
		"https://bank.example@app.example/":  "",
		`https://app.example\.bank.example/`: "",
		"https:///privacy":                   "",
		"https:app.example":                  "",
		"http://app.example/":                "",
		"javascript:alert(1)":                "",
	} {
		if got := httpsHost(address); got != want {
			t.Errorf("httpsHost(%q) = %q, want %q", address, got, want)
		}
	}
}
