package dashboard_test

import (
	"net/http"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/solid-dco/dco/vocab"
)

func TestEachResourceIsShownWithItsOwnModes(t *testing.T) {
	withBrowser(t, func(t *testing.T, br *browser) {
		const sentence = "read everything in health/, and add to everything in results/, for Service provision"
		pending := br.Ask(br.Request("health/").Append("results/").Delegable(1))
		form := br.get("requests/"+pending.ID).wantText("Read health/", "Add to results/").wantNoText("Add to health/").wantNoText("Read results/")
		br.get("requests").wantText("It asks to " + sentence)
		form.press("Continue", "purpose=0&onward=yes").wantText("It may "+sentence, "Data to readhealth/", "Data to add toresults/").
			wantNoText("This does not let it").press("Grant consent").wantText("It may " + sentence)
		c, err := pending.Wait(t.Context())
		br.Must(err)
		if !c.Terms.Equal(pending.Terms) {
			t.Errorf("granted %+v\nwant %+v", c.Terms, pending.Terms)
		}

		terms := c.Terms
		terms.Controller, terms.Delegation = br.withNewApp("lab").App.WebID, vocab.Delegation{}
		_, err = br.Client.Delegate(t.Context(), c.ID, terms)
		br.Must(err)
		br.Reconcile()
		other := br.AskAndGrant(br.Request("health/"))
		finishBackgroundWork()
		br.get("consents").wantText("read health/; add to results/")
		br.get("").wantText("health/ for Service provision Data flows out of your Pod", "results/ for Service provision Data flows into your Pod",
			"Gets health/. Puts data in results/")
		br.get("consents/" + other.ID + "/withdraw").wantText("read health/, and add to results/, for Service provision")
	})
}

func TestThePersonNarrowsEachResourcesModes(t *testing.T) {
	withBrowser(t, func(t *testing.T, br *browser) {
		pending := br.Ask(br.Request("drafts/", "health/").Write("drafts/").Append("results/*.csv"))
		form := br.get("requests/" + pending.ID).wantText("Some of the data can be changed or deleted.")
		for _, unasked := range []string{"data=", "data=1:append&data=2:read&data=2:write&data=3:read", "data=1&mode=write"} {
			form.press("Continue", "purpose=0", unasked).wantStatus(http.StatusUnprocessableEntity).wantText("Choose at least one thing")
		}
		form.press("Continue", "purpose=0&data=1:read").wantText("It may read everything in health/ for", "Add to results/*.csv")

		confirm := form.press("Continue", "purpose=0&data=0:append&data=1:read&data=1:write").
			wantText("It may read everything in health/, and add to everything in drafts/, for", "Read drafts/", "Change or delete drafts/", "Add to results/*.csv")
		confirm.press("Grant consent", "data=0:write&data=1:read").wantStatus(http.StatusUnprocessableEntity).wantText("not the terms that you were shown")
		confirm.press("Grant consent").wantText("Consent granted")
		c, err := pending.Wait(t.Context())
		br.Must(err)
		want := map[string]vocab.Mode{br.Alice.Storage + "drafts/": vocab.Append, br.Alice.Storage + "health/": vocab.Read}
		if diff := cmp.Diff(want, c.Terms.ResourceModes); diff != "" {
			t.Errorf("(-want +granted):\n%s", diff)
		}
	})
}

func TestARenewalSaysWhichModeChangesWhere(t *testing.T) {
	withBrowser(t, func(_ *testing.T, br *browser) {
		old := br.AskAndGrant(br.Request("health/").Append("results/"))
		same := br.Ask(br.Request("health/").Append("results/").Replaces(old.ID))
		br.get("requests/" + same.ID).wantText("The data and the purposes are the same")

		swapped := br.Ask(br.Request("results/", "health/notes/").Append("health/").Replaces(old.ID))
		form := br.get("requests/"+swapped.ID).wantText(
			"It could now Add to everything in health/ Read everything in results/ It could no longer",
			"It could no longer Read everything in health/ Add to everything in results/")
		form.press("Continue", "purpose=0&data=1:read").wantText("It could no longer Read everything in health/").wantNoText("It could now")
	})
}
