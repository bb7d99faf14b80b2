package dashboard_test

import (
	"errors"
	"net/http"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/solid-dco/dco/consent"
	"github.com/solid-dco/dco/consent/dashboard"
	"github.com/solid-dco/dco/vocab"
)

// The fake clock starts at midnight UTC on 1 January 2000.
var midsummer = time.Date(2000, 6, 21, 12, 0, 0, 0, time.UTC)

func TestWhatIsConfirmedIsWhatIsGranted(t *testing.T) {
	zone := time.FixedZone("NZDT", 13*60*60)
	withBrowser(t, func(t *testing.T, br *browser) {
		paths := []string{"health/fitness.ttl", "health/sleep.ttl", "photos/*.jpg"}
		pending := br.Ask(br.Request(paths...).Write(paths...).For(vocab.Marketing).Until(midsummer).Delegable(2).Under(vocab.Retention(time.Hour)).
			Disclose(vocab.Disclosure{ControllerName: "Example Fitness", SubjectName: "Planted", SubjectContact: "planted@example.org"}))
		form := br.get("requests/"+pending.ID).wantText("“Example Fitness” Name it claims", br.App.WebID+" Its address",
			"The data can be changed or deleted.", "kept for at most 1 hour. That counts from when each copy is read.", "Times are in NZDT (now UTC+13:00)")
		if _, sent := form.form("Continue"); sent.Has("purpose") || sent.Has("onward") {
			t.Errorf("the untouched form sends %v", sent)
		}

		confirm := form.press("Continue", "purpose=1&data=0&data=2&mode=read&until=day&day=2000-02-01&name=Alice+Example&contact=a@example.org%0D%0A1+Road").
			wantText("It may read health/fitness.ttl and everything that matches photos/*.jpg for Service provision, until 1 Feb 2000, 23:59 NZDT.",
				"Use the data for: Marketing", "Use health/sleep.ttl", "Change or delete the data", "Pass the consent on").wantNoText("Planted")
		if n := br.grantedCount(); n != 0 {
			t.Fatalf("%d consents before confirming", n)
		}
		confirm.press("Grant consent").wantText("Consent granted")

		want := pending.Terms
		want.Resources, want.Purposes, want.Modes = want.Resources[:1], []vocab.Purpose{vocab.ServiceProvision}, vocab.Read
		want.End, want.Delegation = time.Date(2000, 2, 1, 10, 59, 59, 0, time.UTC), vocab.Delegation{}
		want.Disclosure.SubjectName, want.Disclosure.SubjectContact = "Alice Example", "a@example.org\n1 Road"
		got, err := pending.Wait(t.Context())
		br.Must(err)
		if !got.Terms.Equal(want) {
			t.Errorf("granted %+v\nwant %+v", got.Terms, want)
		}
		br.get("requests").wantText("No request is waiting")
	}, func(cfg *dashboard.Config) { cfg.Location = zone })
}

func TestAnIncompleteChoiceGrantsNothing(t *testing.T) {
	withBrowser(t, func(t *testing.T, br *browser) {
		b := consent.NewRequest(br.Alice.WebID).Write("health/").For(vocab.ServiceProvision).From(midsummer.AddDate(0, -1, 0)).Until(midsummer)
		form := br.get("requests/" + br.Ask(b).ID)
		for change, complaint := range map[string]string{
			"purpose=":                         "Choose at least one purpose",
			"purpose=7&purpose=-1":             "Choose at least one purpose",
			"data=1":                           "Choose at least one item",
			"mode=":                            "Choose at least one thing",
			"mode=read":                        "Choose at least one thing",
			"until=":                           "Enter the last day as a date",
			"until=day&day=21/06/2000":         "Enter the last day as a date",
			"until=day&day=2000-06-22":         "cannot last longer than was asked",
			"until=day&day=1999-12-31":         "has already passed",
			"until=day&day=2000-03-01":         "cannot end before",
			"until=asked&day=2000-06-01":       "You entered a date, but chose another end",
			"name=" + strings.Repeat("x", 501): "Shorten your name",
			"name=%FF":                         "is not UTF-8",
		} {
			form.press("Continue", "purpose=0", change).wantStatus(http.StatusUnprocessableEntity).wantText(complaint)
		}
		form.press("Continue", "purpose=0&until=day&day=2000-06-21").wantText("from 21 May 2000, 12:00 UTC, until 21 Jun 2000, 12:00 UTC")
		if n := br.grantedCount(); n != 0 {
			t.Errorf("%d consents", n)
		}
	})
}

func TestTermsThatWereNotShownAreNotGranted(t *testing.T) {
	withBrowser(t, func(t *testing.T, br *browser) {
		confirm := br.get("requests/"+br.Ask(br.Request().For(vocab.Marketing).Delegable(1)).ID).press("Continue", "purpose=1&until=2000-01-07")
		for _, change := range []string{"purpose=0&purpose=1", "until=asked", "onward=yes", "name=Other", "seal="} {
			confirm.press("Grant consent", change).wantStatus(http.StatusUnprocessableEntity).wantText("not the terms that you were shown")
		}
		if n := br.grantedCount(); n != 0 {
			t.Errorf("%d consents", n)
		}
	})
}

func TestChoicesSurviveGoingBackAfterMidnight(t *testing.T) {
	withBrowser(t, func(t *testing.T, br *browser) {
		confirm := br.get("requests/"+br.Ask(br.Request().For(vocab.Marketing).Delegable(1)).ID).press("Continue", "purpose=0&until=2000-01-07&onward=yes&name=Alice")
		br.Advance(24 * time.Hour)
		_, before := confirm.form("Grant consent")
		_, after := confirm.press("Change my choices").wantText("What this would allow It may read").press("Continue").form("Grant consent")
		if before.Get("seal") != after.Get("seal") {
			t.Errorf("the terms changed:\n%s", cmp.Diff(before, after))
		}
	})
}

func TestSpecialCategoryDataTakesItsOwnConfirmation(t *testing.T) {
	withBrowser(t, func(t *testing.T, br *browser) {
		pending := br.Ask(br.Request().Holding(vocab.DataHealth))
		confirm := br.get("requests/"+pending.ID).press("Continue", "purpose=0&explicit=yes").wantText("I explicitly consent to this use of my sensitive data: Health")
		again := confirm.press("Grant consent").wantStatus(http.StatusUnprocessableEntity).wantText("tick the box")
		if n := br.grantedCount(); n != 0 {
			t.Fatalf("%d consents", n)
		}
		again.press("Grant consent", "explicit=yes").wantText("Consent granted")
		_, err := pending.Wait(t.Context())
		br.Must(err)
		br.Must(br.Check())
	})
}

func TestRefusingTakesOneStepFromEveryPage(t *testing.T) {
	withBrowser(t, func(t *testing.T, br *browser) {
		for _, openPage := range []func(id string) page{
			func(string) page { return br.get("requests") },
			func(id string) page { return br.get("requests/" + id) },
			func(id string) page { return br.get("requests/"+id).press("Continue", "purpose=0") },
		} {
			pending := br.Ask(br.Request())
			finishBackgroundWork()
			openPage(pending.ID).press("Refuse").wantText("Request refused", "No request is waiting")
			if _, err := pending.Wait(t.Context()); !errors.Is(err, consent.ErrRefused) {
				t.Errorf("the application got %v", err)
			}
		}
	})
}

func TestARequestThatIsOverCannotBeGranted(t *testing.T) {
	withBrowser(t, func(t *testing.T, br *browser) {
		pending := br.Ask(br.Request())
		confirm := br.get("requests/"+pending.ID).press("Continue", "purpose=0")
		br.Must(pending.Cancel(t.Context()))
		confirm.press("Grant consent").wantText("no longer open").wantNoText("Consent granted")

		lapsed := br.Ask(br.Request().Until(br.Now().Add(time.Hour)))
		br.Advance(2 * time.Hour)
		br.get("requests/" + lapsed.ID).wantText("This request has lapsed").wantNoText("Continue")
		if n := br.grantedCount(); n != 0 {
			t.Errorf("%d consents", n)
		}
	})
}

func TestAGrantThatFailsOrIsUnfinishedSaysSo(t *testing.T) {
	withBrowser(t, func(_ *testing.T, br *browser) {
		confirm := br.get("requests/"+br.Ask(br.Request()).ID).press("Continue", "purpose=0")
		br.Fake.SetOffline(true)
		confirm.press("Grant consent").wantText("could not be confirmed").wantNoText("Consent granted")
		br.Fake.SetOffline(false)
		br.failPodRequests(isAccessRuleWrite)
		confirm.press("Grant consent").wantText("granted, but it may not be in effect yet", "it counts", "Withdraw")
	})
}

func TestARequestersTextStaysText(t *testing.T) {
	withBrowser(t, func(t *testing.T, br *browser) {
		const awkward = "\u202eknaB\u2066\x07\u200b <img src=x> \"'</text></svg><script>"
		pending := br.Ask(br.Request("notes/a%E2%80%AEb%2Fc").Under(vocab.Locations(awkward)).Disclose(vocab.Disclosure{
			ControllerName: awkward, ControllerContact: awkward, Description: awkward, Jurisdiction: awkward, NoticeURL: "http://notice.example/privacy",
		}))
		finishBackgroundWork()
		pages := []page{br.get("requests"), br.get("requests/" + pending.ID)}
		pages = append(pages, pages[1].press("Continue", "purpose=0"))
		pages = append(pages, pages[2].press("Grant consent"), br.get(""), br.get("consents"), br.get("consents?by=data&q="+url.QueryEscape("<img")), br.get("consents/"+pending.ID+"/withdraw"))
		for _, p := range pages {
			body := p.wantText(br.App.WebID, "knaB", "<img src=x>", "notes/a%E2%80%AEb%2Fc").Body.String()
			for _, live := range []string{"<img src=x", "<script>", "\u202e", "\u2066", "\x07", "\u200b", `href="http`} {
				if strings.Contains(body, live) {
					t.Errorf("the page holds %q:\n%s", live, p.text())
				}
			}
		}
	})
}

func TestABorrowedNameIsPointedOut(t *testing.T) {
	withBrowser(t, func(_ *testing.T, br *browser) {
		claim := vocab.Disclosure{ControllerName: "Example Bank"}
		br.AskAndGrant(br.Request().Disclose(claim))
		other := *br.Pair
		other.Client = br.Party("other").Client()
		finishBackgroundWork()
		br.get("consents")
		br.get("requests/"+other.Ask(br.Request().Disclose(claim)).ID).wantText("uses this same name. That one is "+br.App.WebID, "no consent in force with the application at this address")
		br.get("requests/" + br.Ask(br.Request().Disclose(claim)).ID).wantText("It already has 1 consent").wantNoText("same name")
	})
}
