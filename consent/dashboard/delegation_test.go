package dashboard_test

import (
	"strings"
	"testing"

	"github.com/solid-dco/dco/internal/protocol/message"
	"github.com/solid-dco/dco/vocab"
)

// The first release passed a consent on with a copy of the first controller's disclosure.
func TestAReleasedChainDoesNotLendTheControllersNameToItsRecipient(t *testing.T) {
	withBrowser(t, func(t *testing.T, br *browser) {
		lab := br.Party("lab")
		c := br.AskAndGrant(br.Request().Delegable(1).Disclose(vocab.Disclosure{ControllerName: "The Study", Description: "We count steps."}))
		terms := c.Terms
		terms.Controller, terms.Delegation = lab.WebID, vocab.Delegation{}
		parent, err := message.ParseChain(c.Receipt)
		br.Must(err)
		link, err := message.Sign(parent.NextLink("CR-released", terms, br.Now()), br.App.Key)
		br.Must(err)
		chain, err := message.AppendChain(c.Receipt, link)
		br.Must(err)
		_, err = br.App.HTTP.Post(t.Context(), br.Alice.ConsentURL("inbox/"), "", "application/ld+json", chain)
		br.Must(err)

		seen, err := br.Owner.Consent(t.Context(), c.ID)
		br.Must(err)
		if len(seen.Recipients) != 2 || seen.Recipients[1].Terms.Disclosure != (vocab.Disclosure{}) || seen.Recipients[0].Terms.Disclosure != c.Terms.Disclosure {
			t.Errorf("the owner describes %+v", seen.Recipients)
		}
		finishBackgroundWork()
		for _, page := range []string{"", "consents", "consents/" + c.ID, "consents/" + c.ID + "/withdraw"} {
			br.get(page).wantText(lab.WebID).wantNoText("The Study " + lab.WebID)
		}
		if iso := br.get("consents/" + c.ID + "/iso-27560").Body.String(); strings.Count(iso, "The Study") != 1 {
			t.Errorf("the ISO export is %s", iso)
		}
	})
}
