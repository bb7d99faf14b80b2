package dashboard

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"time"

	"github.com/solid-dco/dco/consent/owner"
	"github.com/solid-dco/dco/internal/async"
	"github.com/solid-dco/dco/internal/solid/accessrules"
	"github.com/solid-dco/dco/revoke"
)

const (
	maxParallelWithdrawals = 4
	maxConfirmRows         = 20
)

type withdrawView struct {
	layout
	Who    party
	Action string
	Rows   []consentRow
	Total  int
	All    bool
	// Onward is everyone that the consents were passed on to, even those beyond Rows.
	Onward []party
	// Others counts the consents that Who will still have: its other ones, or if All is
	// set, those that other applications passed on to it.
	Others int
	// SameData are the consents that will still give a recipient some of the same data.
	SameData otherConsents
	// WithLine is set if the consent has a renewal, or is one.
	WithLine bool
}

// sameData returns the consents in all that overlap those in list, and are not in it.
func sameData(list, all []*cachedConsent, now time.Time) (others otherConsents) {
	inList := map[string]bool{}
	for _, c := range list {
		inList[c.ID] = true
	}
	for _, c := range list {
		for i, r := range c.Recipients {
			others.add(c.parties[i], slices.DeleteFunc(slices.Clone(r.OtherConsents), func(id string) bool { return inList[id] || c.isInLineWith(id) }), all, now)
		}
	}
	return others
}

// showWithdraw asks the person to confirm the withdrawal of one consent. It reads the
// Pod, because a cached consent does not know of the others that were granted since.
func (d *Dashboard) showWithdraw(w http.ResponseWriter, r *http.Request) {
	consent, fresh, ok := d.lookUpConsent(w, r)
	if !ok {
		return
	}
	if !consent.inForce(d.now()) {
		d.site.redirect(w, r, "consents/"+consent.ID)
		return
	}
	list, all, now := []*cachedConsent{consent}, d.consentsWithOthersOf(r.Context(), consent), d.now()
	others := slices.DeleteFunc(d.inForceFor(all, consent.Who.ID), func(other *cachedConsent) bool { return other.ID == consent.ID || consent.isInLineWith(other.ID) })
	d.site.render(w, http.StatusOK, "withdraw", withdrawView{
		layout: d.layoutWithAge(r, "consents", "Withdraw this consent?", fresh).withoutPolling(), Who: consent.Who, Action: d.site.link("consents/" + consent.ID + "/withdraw"),
		Rows: d.format.rows(list, now), Total: 1, Onward: onwardParties(list, now), Others: len(others), SameData: sameData(list, all, now),
		WithLine: consent.Replaces != "" || consent.ReplacedBy != "",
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
		layout: d.layoutWithAge(r, "consents", "Withdraw all of its consents?", cached.freshness).withoutPolling(),
		Who:    inForce[0].Who, Action: d.site.link("withdraw"),
		Rows: d.format.rows(inForce[:min(len(inForce), maxConfirmRows)], now), Total: len(inForce), All: true,
		Onward: onwardParties(inForce, now), Others: countPassedOnTo(cached.items, app, now), SameData: sameData(inForce, cached.items, now),
	}
	d.site.render(w, http.StatusOK, "withdraw", v)
}

// inForceFor returns the consents in list that are in force and whose controller is
// app.
func (d *Dashboard) inForceFor(list []*cachedConsent, app string) []*cachedConsent {
	now := d.now()
	return slices.DeleteFunc(slices.Clone(list), func(consent *cachedConsent) bool { return consent.Who.ID != app || !consent.inForce(now) })
}

// handleWithdraw withdraws the consent that the URL names, and those in the field "also".
func (d *Dashboard) handleWithdraw(w http.ResponseWriter, r *http.Request) {
	ids := append([]string{r.PathValue("id")}, r.PostForm["also"]...)
	d.runTask(w, r, "Withdrawing your consent", func(ctx context.Context) outcome {
		var results withdrawalResults
		d.withdrawEach(ctx, ids, &results)
		if len(results.ids) > 1 {
			return d.withdrawalOutcome(ctx, results, pluralize(len(results.ids), "consent"))
		}
		return d.withdrawalOutcome(ctx, results, "Consent")
	})
}

// handleWithdrawAll withdraws all of an application's consents, and those in the field
// "also". It starts with those in the cache, so that no read delays them. Then it
// reloads the cache and withdraws any that the cache did not have.
func (d *Dashboard) handleWithdrawAll(w http.ResponseWriter, r *http.Request) {
	app, also := r.PostForm.Get("app"), r.PostForm["also"]
	idsIn := func(list []*cachedConsent) (ids []string) {
		for _, consent := range d.inForceFor(list, app) {
			ids = append(ids, consent.ID)
		}
		return ids
	}
	d.runTask(w, r, "Withdrawing the consents", func(ctx context.Context) outcome {
		var results withdrawalResults
		d.withdrawEach(ctx, append(idsIn(d.consents.current().items), also...), &results)
		cached := d.consents.reload(ctx)
		d.withdrawEach(ctx, idsIn(cached.items), &results)
		results.listErr = cached.err
		done := d.withdrawalOutcome(ctx, results, pluralize(len(results.ids), "consent"))
		done.page = "consents"
		return done
	})
}

// withdrawalResults says how some withdrawals went.
type withdrawalResults struct {
	ids []string // all that were tried
	// unconfirmed failed with an error other than ErrUnfinished, and unfinished with that.
	unconfirmed, unfinished []string
	err                     error
	// listErr is the error of reloading the cache, after which some consents may not have been found.
	listErr error
}

// withdrawEach withdraws, in parallel, the consents that results does not have yet, and
// adds them to it.
func (d *Dashboard) withdrawEach(ctx context.Context, ids []string, results *withdrawalResults) {
	tried := len(results.ids)
	results.ids = withoutRepeats(append(results.ids, ids...))
	ids = results.ids[tried:]
	errs := make([]error, len(ids))
	_ = async.ForEach(maxParallelWithdrawals, ids, func(i int, id string) error {
		ids[i], errs[i] = d.withdraw(ctx, id)
		return nil // errs is sorted out below
	})
	for i, err := range errs {
		if errors.Is(err, owner.ErrUnfinished) {
			results.unfinished = append(results.unfinished, ids[i])
		} else if err != nil {
			results.unconfirmed = append(results.unconfirmed, ids[i])
		}
	}
	results.ids = withoutRepeats(results.ids)
	results.err = errors.Join(results.err, errors.Join(errs...))
}

// withdraw withdraws one consent and updates the cache. It returns the ID to report on, which
// is that of the consent's latest renewal, if it has one.
func (d *Dashboard) withdraw(ctx context.Context, id string) (string, error) {
	c, err := d.owner.Withdraw(ctx, id)
	if known := findConsent(d.consents.current().items, id); c.ID == "" && known != nil && errors.Is(err, owner.ErrUnfinished) {
		// The withdrawal counts, but nothing could be read back.
		c = known.Consent
		c.Cause, c.Ended, c.Record, c.Recipients = revoke.Withdrawn, d.now(), nil, slices.Clone(c.Recipients)
		for i, r := range c.Recipients {
			c.Recipients[i].Remaining = unknownAccess(r.Terms)
			if r.State == owner.Holding {
				c.Recipients[i].State = owner.Pending
			}
		}
	}
	d.cacheConsent(c)
	d.rereadLine(ctx, c)
	return cmp.Or(c.ID, id), err
}

// withdrawalOutcome reports the results. what names the consents, as in "2 consents".
func (d *Dashboard) withdrawalOutcome(ctx context.Context, results withdrawalResults, what string) outcome {
	// What one withdrawal found remaining may have been closed by another since.
	if len(results.ids) > 1 {
		var reachable []string
		for _, c := range findConsents(d.consents.current().items, results.ids) {
			if c.reach(d.now()) != reachNone {
				reachable = append(reachable, c.ID)
			}
		}
		_, _ = d.reread(ctx, reachable) // on a failure, the earlier finding stands
	}
	done := outcomeFor(results.ids, results.banner(what, d.consents.current().items, d.now()))
	done.unconfirmed = results.unconfirmed
	return done
}

// banner says how the withdrawals went. It is never a plain success while access
// remains, but leaves the reasons to the page's reachView.
func (r withdrawalResults) banner(what string, all []*cachedConsent, now time.Time) banner {
	b := banner{Tone: toneCaution, Title: what + " withdrawn", Text: "Each recipient is sent a notice, and should acknowledge it."}
	var worst reach
	for _, c := range findConsents(all, r.ids) {
		worst = max(worst, c.reach(now))
	}
	unfinished := findConsents(all, r.unfinished)
	if len(r.unfinished) > 0 {
		b.Text = fullPodText(r.err) + "The withdrawal is stored and it counts. The steps that failed will be tried again."
	}
	switch {
	case len(r.unconfirmed) > 0:
		b.Tone, b.Title = toneBad, "The withdrawal could not be confirmed"
		if len(r.ids) > 1 {
			b.Title = fmt.Sprintf("%d of %d withdrawals could not be confirmed", len(r.unconfirmed), len(r.ids))
		}
		b.Text = fullPodText(r.err) + "Your Pod may have no trace of it. It may yet be carried out, but until it is confirmed, take the consent to be still in force, and try again."
	case slices.ContainsFunc(unfinished, func(c *cachedConsent) bool { return c.remainsVia(accessrules.ViaAgent) }):
		b.Title += ", but access is not closed yet"
	case worst > reachUnknown:
		b.Title += ", but some access remains"
	case worst == reachUnknown || len(unfinished) < len(r.unfinished):
		b.Title += ", but access may not be closed yet"
	case len(r.unfinished) > 0:
		b.Title += ", with some steps still to finish"
	case r.listErr == nil:
		b.Tone = toneGood
	}
	if r.listErr != nil {
		b.Text += " Your Pod could not be read in full, so the application may hold other consents."
	}
	if err := errors.Join(r.err, r.listErr); err != nil {
		b.Detail = err.Error()
	}
	return b
}
