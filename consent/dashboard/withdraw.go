package dashboard

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"

	"github.com/solid-dco/dco/consent/owner"
	"github.com/solid-dco/dco/internal/async"
	"github.com/solid-dco/dco/revoke"
)

const (
	maxParallelWithdrawals = 4
	maxConfirmRows         = 20

	withdrawnText  = "Each recipient is sent a notice, and should acknowledge it."
	unfinishedText = "The withdrawal is recorded and it counts, but your Pod may still let the application in. Closing its access will be tried again."
	remainsText    = "A rule on your Pod that no consent made still gives access to the data. Only you can remove it."
)

type withdrawView struct {
	layout
	Who    party
	Action string
	Rows   []consentRow
	Total  int
	All    bool
	// Others counts the consents that Who will still have: its other ones, or if All is
	// set, those that other applications passed on to it.
	Others int
}

// showWithdraw asks the person to confirm the withdrawal of one consent.
func (d *Dashboard) showWithdraw(w http.ResponseWriter, r *http.Request) {
	all, now := d.consents.current().items, d.now()
	consent := findConsent(all, r.PathValue("id"))
	if consent == nil {
		var ok bool
		if consent, _, ok = d.lookUpConsent(w, r); !ok {
			return
		}
	}
	if !consent.inForce(now) {
		d.site.redirect(w, r, "consents/"+consent.ID)
		return
	}
	others := slices.DeleteFunc(d.inForceFor(all, consent.Who.ID), func(other *cachedConsent) bool { return other.ID == consent.ID })
	d.site.render(w, http.StatusOK, "withdraw", withdrawView{
		layout: d.newLayout(r, "consents", "Withdraw this consent?"), Who: consent.Who, Action: d.site.link("consents/" + consent.ID + "/withdraw"),
		Rows: d.format.rows([]*cachedConsent{consent}, now), Total: 1, Others: len(others),
	})
}

// showWithdrawAll asks the person to confirm the withdrawal of all of an
// application's consents.
func (d *Dashboard) showWithdrawAll(w http.ResponseWriter, r *http.Request) {
	cached, app, now := d.consents.get(r.Context()), r.URL.Query().Get("app"), d.now()
	if !d.requireLoaded(w, r, "consents", cached.freshness) {
		return
	}
	inForce := d.inForceFor(cached.items, app)
	if len(inForce) == 0 {
		d.showMessage(w, r, http.StatusNotFound, banner{Title: "There is nothing to withdraw", Text: "You have no consent in force with this application."})
		return
	}
	v := withdrawView{
		layout: d.newLayout(r, "consents", "Withdraw all of its consents?"), Who: inForce[0].Who, Action: d.site.link("withdraw"),
		Rows: d.format.rows(inForce[:min(len(inForce), maxConfirmRows)], now), Total: len(inForce), All: true,
	}
	for _, consent := range cached.items {
		if consent.Who.ID != app && consent.inForce(now) && slices.ContainsFunc(consent.onwardIndexes(now), func(i int) bool { return consent.parties[i].ID == app }) {
			v.Others++
		}
	}
	d.site.render(w, http.StatusOK, "withdraw", v)
}

// inForceFor returns the consents in list that are in force and whose controller is
// app.
func (d *Dashboard) inForceFor(list []*cachedConsent, app string) []*cachedConsent {
	now := d.now()
	return slices.DeleteFunc(slices.Clone(list), func(consent *cachedConsent) bool { return consent.Who.ID != app || !consent.inForce(now) })
}

// withdraw withdraws one consent and updates the cache. It reports whether a
// recipient still has access through the owner's own rules.
func (d *Dashboard) withdraw(ctx context.Context, id string) (remains bool, err error) {
	c, err := d.owner.Withdraw(ctx, id)
	if known := findConsent(d.consents.current().items, id); c.ID == "" && known != nil && errors.Is(err, owner.ErrUnfinished) {
		c = known.Consent // the record is marked as withdrawn, but the consent could not be read back
		c.Cause, c.Ended = revoke.Withdrawn, d.now()
	}
	consent := d.cacheConsent(c)
	return consent != nil && consent.accessRemains(), err
}

func (d *Dashboard) handleWithdraw(w http.ResponseWriter, r *http.Request) {
	id := r.PathValue("id")
	d.runTask(w, r, "Withdrawing your consent", func(ctx context.Context) outcome {
		message := banner{Tone: toneGood, Title: "Consent withdrawn", Text: withdrawnText}
		switch remains, err := d.withdraw(ctx, id); {
		case errors.Is(err, owner.ErrUnfinished):
			message = banner{toneCaution, "Consent withdrawn, but access is not closed yet", unfinishedText, err.Error()}
		case err != nil:
			message = banner{toneBad, "The withdrawal could not be confirmed", "Take the consent to be still in force, and try again.", err.Error()}
		case remains:
			message = banner{Tone: toneCaution, Title: "Consent withdrawn, but some access remains", Text: remainsText}
		}
		return outcome{"consents/" + id, message}
	})
}

// withdrawalResults counts how the withdrawals of an application's consents went.
type withdrawalResults struct {
	tried, failed, unfinished int
	accessRemains             bool
	errs                      []error
}

// handleWithdrawAll withdraws all of an application's consents. It starts with those
// in the cache, so that no read delays them. Then it reloads the cache and withdraws
// any that the cache did not have.
func (d *Dashboard) handleWithdrawAll(w http.ResponseWriter, r *http.Request) {
	app := r.PostForm.Get("app")
	d.runTask(w, r, "Withdrawing the consents", func(ctx context.Context) outcome {
		var results withdrawalResults
		first := d.inForceFor(d.consents.current().items, app)
		d.withdrawEach(ctx, first, &results)
		cached := d.consents.reload(ctx)
		d.withdrawEach(ctx, slices.DeleteFunc(d.inForceFor(cached.items, app), func(consent *cachedConsent) bool { return findConsent(first, consent.ID) != nil }), &results)
		return outcome{"consents", results.banner(cached.err)}
	})
}

// withdrawEach withdraws the consents in parallel, and adds what happened to
// results.
func (d *Dashboard) withdrawEach(ctx context.Context, list []*cachedConsent, results *withdrawalResults) {
	remains, errs := make([]bool, len(list)), make([]error, len(list))
	_ = async.ForEach(maxParallelWithdrawals, list, func(i int, consent *cachedConsent) error {
		remains[i], errs[i] = d.withdraw(ctx, consent.ID)
		return nil // errs is counted below
	})
	results.tried += len(list)
	results.accessRemains = results.accessRemains || slices.Contains(remains, true)
	results.errs = append(results.errs, errs...)
	for _, err := range errs {
		if errors.Is(err, owner.ErrUnfinished) {
			results.unfinished++
		} else if err != nil {
			results.failed++
		}
	}
}

// banner reports the results. readErr is the error of reloading the cache, after
// which some consents may not have been found.
func (r withdrawalResults) banner(readErr error) banner {
	b := banner{Tone: toneGood, Title: pluralize(r.tried, "consent") + " withdrawn", Text: withdrawnText + " Follow that under Past."}
	if r.unfinished > 0 {
		b.Tone, b.Title, b.Text = toneCaution, b.Title+", but access is not closed yet", unfinishedText
	}
	if r.failed > 0 {
		b.Tone, b.Title = toneBad, fmt.Sprintf("%d of %s could not be withdrawn", r.failed, pluralize(r.tried, "consent"))
		b.Text = "Take those to be still in force, and try again."
	} else if readErr != nil {
		b.Tone, b.Text = toneCaution, b.Text+" Your Pod could not be read in full, so the application may hold others."
	}
	if r.accessRemains {
		b.Text += " " + remainsText
		if b.Tone == toneGood {
			b.Tone = toneCaution
		}
	}
	if err := errors.Join(append(r.errs, readErr)...); err != nil {
		b.Detail = err.Error()
	}
	return b
}
