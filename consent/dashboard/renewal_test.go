package dashboard_test

import (
	"net/http"
	"testing"
	"time"

	"github.com/solid-dco/dco/vocab"
)

func TestARenewalSaysWhatChangesAndTheOldConsentShowsAsReplaced(t *testing.T) {
	withBrowser(t, func(t *testing.T, br *browser) {
		lab := br.Party("lab")
		lab.Client()
		old := br.AskAndGrant(br.Request("health/fitness.ttl", "photos/").Until(midsummer).Delegable(1).Under(vocab.Retention(time.Hour)))
		old.Terms.Controller, old.Terms.Delegation = lab.WebID, vocab.Delegation{}
		_, err := br.Client.Delegate(t.Context(), old.ID, old.Terms)
		br.Must(err)
		pending, late := br.Ask(br.Request("health/").For(vocab.Marketing).Replaces(old.ID)), br.Ask(br.Request().Replaces(old.ID))

		form := br.get("requests/"+pending.ID).wantText(
			"This would replace the consent that you gave on 1 Jan 2000",
			"It could now Read everything in health/ Use the data for: Marketing",
			"It could no longer Read everything in photos/ Pass the consent on",
			"It would last until you withdraw it, instead of until 21 Jun 2000, 12:00 UTC.",
			"This condition would no longer apply:", "also ends for those that it was passed on to", lab.WebID,
		).wantNoText("Read health/fitness.ttl", "which your answer here does not change", "You have no consent in force")
		br.get("requests").wantText("This would replace an earlier consent")
		confirm := form.press("Continue", "purpose=1&until=asked").wantText("It could now Read everything in health/ It could no longer")
		confirm.press("Grant consent").wantText("Consent granted").follow("an earlier consent").
			wantText("Replaced", "It was replaced by its renewal").wantNoText("Withdrawn", "Access by another consent")
		br.get("requests/"+late.ID).wantText("has already replaced", "can no longer be granted").wantNoText("Continue")
	})
}

func TestWithdrawingAConsentThatWasReplacedMeanwhileShowsItsRenewalWithdrawn(t *testing.T) {
	withBrowser(t, func(t *testing.T, br *browser) {
		old := br.AskAndGrant(br.Request())
		asked := br.get("consents/" + old.ID + "/withdraw")
		renewal := br.AskAndGrant(br.Request().Replaces(old.ID))
		asked.press("Withdraw consent").wantText("Consent withdrawn", renewal.ID, "can no longer reach this data")
		br.App.WantStatus(br.Use.Resource, http.StatusForbidden)
		br.WantDenied(br.Client.CheckNow(t.Context(), br.Use), vocab.ReasonWithdrawn)
	})
}

func TestARenewalOfAnEndedConsentIsShownAsANewOne(t *testing.T) {
	withBrowser(t, func(_ *testing.T, br *browser) {
		old := br.AskAndGrant(br.Request())
		pending := br.Ask(br.Request().Replaces(old.ID))
		br.Withdraw(old.ID)
		br.get("requests/"+pending.ID).wantText("a consent that has ended", "The data and the purposes are the same").wantNoText("This would replace")
	})
}

func TestThePersonSeesWhoGaveAConsentUp(t *testing.T) {
	withBrowser(t, func(t *testing.T, br *browser) {
		lab := br.Party("lab")
		labClient := lab.Client()
		c := br.AskAndGrant(br.Request().Delegable(1))
		c.Terms.Controller, c.Terms.Delegation = lab.WebID, vocab.Delegation{}
		chain, err := br.Client.Delegate(t.Context(), c.ID, c.Terms)
		br.Must(err)
		br.Reconcile()
		passed, err := labClient.Add(t.Context(), chain)
		br.Must(err)

		br.Must(labClient.Relinquish(t.Context(), passed.ID))
		br.get("consents/"+c.ID).wantText("Active", "It gave the consent up, or had it from someone who did")
		br.Must(br.Client.Relinquish(t.Context(), c.ID))
		br.get("consents/"+c.ID).wantText("Given up", "The application gave this consent up", "can no longer reach this data").wantNoText("Withdrawn")
	})
}
