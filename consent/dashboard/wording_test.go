package dashboard_test

import (
	"net/url"
	"regexp"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/solid-dco/dco/consent"
	"github.com/solid-dco/dco/vocab"
)

func TestTheOverviewSaysWhichWayDataFlows(t *testing.T) {
	withBrowser(t, func(_ *testing.T, br *browser) {
		br.AskAndGrant(br.Request("health/"))
		br.AskAndGrant(consent.NewRequest(br.Alice.WebID).Append("weight/").For(vocab.ServiceProvision))
		finishBackgroundWork()
		br.get("").wantText("health/ for Service provision Data flows out of your Pod", "weight/ for Service provision Data flows into your Pod")
	})
}

func TestOnwardRecipientsAppearWhereverTheApplicationDoes(t *testing.T) {
	withBrowser(t, func(t *testing.T, br *browser) {
		lab := br.withNewApp("lab")
		c := br.AskAndGrant(br.Request().Delegable(1))
		terms := c.Terms
		terms.Controller, terms.Delegation, terms.Disclosure.ControllerName = lab.App.WebID, vocab.Delegation{}, "Example Lab"
		_, err := br.Client.Delegate(t.Context(), c.ID, terms)
		br.Must(err)
		br.Reconcile()
		finishBackgroundWork()

		named := "Example Lab " + lab.App.WebID
		br.get("").wantText(named)
		br.get("consents").wantText("Passed on to " + named)
		br.get("consents?by=data").wantText("Passed on to " + named)
		br.get("requests/" + lab.Ask(br.Request()).ID).wantText("It holds 1 consent that other applications passed on").wantNoText("no consent in force")
		br.get("consents/" + c.ID + "/withdraw").wantText("also ends it for those that it was passed on to: " + named)
		br.get("withdraw?app=" + url.QueryEscape(br.App.WebID)).wantText("also ends it for those that it was passed on to: " + named).press("Withdraw all 1")
		br.get("consents?show=past").wantText("Passed on to " + named)
	})
}

func TestCountriesHaveNames(t *testing.T) {
	withBrowser(t, func(_ *testing.T, br *browser) {
		for place, want := range map[string]string{"DE": "Germany", "EU": "European Union", "ZZ": `"ZZ"`, "de": `"de"`, "150": `"150"`, "my cellar": `"my cellar"`} {
			pending := br.Ask(br.Request().Under(vocab.Locations(place)).Disclose(vocab.Disclosure{Jurisdiction: "IE"}))
			br.get("requests/"+pending.ID).wantText("processed only in "+want+".", "Whose law appliesIreland")
		}
	})
}

func TestOnlyAnHTTPSPrivacyNoticeIsALink(t *testing.T) {
	withBrowser(t, func(t *testing.T, br *browser) {
		externalLinks := func(notice, text string) (links []map[string]string) {
			p := br.get("requests/" + br.Ask(br.Request().Disclose(vocab.Disclosure{NoticeURL: notice})).ID).wantText(text)
			for _, a := range anchorPattern.FindAllString(p.Body.String(), -1) {
				if strings.HasPrefix(attributes(a)["href"], "http") {
					links = append(links, attributes(a))
				}
			}
			return links
		}
		const notice = "https://notice.example:8443/bank.example?a=1&b=2"
		want := []map[string]string{{"href": notice, "target": "_blank", "rel": "noopener noreferrer"}}
		if diff := cmp.Diff(want, externalLinks(notice, "Read it at notice.example:8443 (new tab)")); diff != "" {
			t.Errorf("(-want +got):\n%s", diff)
		}
		if got := externalLinks("http://notice.example/", "http://notice.example/ This is not a secure address"); got != nil {
			t.Errorf("a plain HTTP notice gave the links %v", got)
		}
	})
}

func TestJargonIsExplainedOrOutOfTheWay(t *testing.T) {
	const explanation = "The request does come from this address, which is called a WebID. Anyone can get one, so it does not show that the application can be trusted."
	foldedAway := regexp.MustCompile(`(?s)</summary>.*?</details>`)
	jargon := regexp.MustCompile(`(?i)WebID|special.category|ISO 27560|verified`)
	withBrowser(t, func(t *testing.T, br *browser) {
		form := br.get("requests/"+br.Ask(br.Request().Holding(vocab.DataHealth)).ID).wantText(explanation, "This includes sensitive data (Health)")
		requests, confirm := br.get("requests"), form.press("Continue", "purpose=0").wantText(explanation)
		granted := confirm.press("Grant consent", "explicit=yes").wantText("ISO 27560 is a standard format")
		for _, p := range []page{requests, form, confirm, granted, granted.follow("Withdraw"), br.get(""), br.get("consents")} {
			shown := strings.ReplaceAll(textOf(foldedAway.ReplaceAllString(p.Body.String(), "")), explanation, "")
			if word := jargon.FindString(shown); word != "" {
				t.Errorf("%s says %q:\n%s", p.address, word, shown)
			}
		}
	})
}
