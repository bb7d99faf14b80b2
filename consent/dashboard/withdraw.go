package dashboard

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"

	"golang.org/x/sync/errgroup"

	"github.com/solid-dco/dco/consent/owner"
	"github.com/solid-dco/dco/revoke"
)

const (
	withdrawalsAtOnce = 4
	rowsToConfirm     = 20

	withdrawnText  = "Each recipient is sent a notice, and should acknowledge it."
	unfinishedText = "The withdrawal is recorded and it counts, but your Pod may still let the application in. Closing its access will be tried again."
	remainsText    = "A rule on your Pod that no consent made still gives access to the data. Only you can remove it."
)

type withdrawView struct {
	frame
	Who    party
	Action string
	Rows   []row
	Total  int
	All    bool
	// Others counts the consents that Who keeps: its other ones, or with All,
	// those that were passed on to it.
	Others int
}

func (d *Dashboard) askWithdraw(w http.ResponseWriter, r *http.Request) {
	all, now := d.consents.last().items, d.now()
	e := find(all, r.PathValue("id"))
	if e == nil {
		var ok bool
		if e, _, ok = d.consent(w, r); !ok {
			return
		}
	}
	if !e.inForce(now) {
		d.site.redirect(w, r, "consents/"+e.ID)
		return
	}
	others := slices.DeleteFunc(d.heldBy(all, e.Who.ID), func(other *entry) bool { return other.ID == e.ID })
	d.site.render(w, http.StatusOK, "withdraw", withdrawView{
		frame: d.frame(r, "consents", "Withdraw this consent?"), Who: e.Who, Action: d.site.link("consents/" + e.ID + "/withdraw"),
		Rows: d.words.rows([]*entry{e}, now), Total: 1, Others: len(others),
	})
}

func (d *Dashboard) askWithdrawAll(w http.ResponseWriter, r *http.Request) {
	l, app, now := d.consents.get(r.Context()), r.URL.Query().Get("app"), d.now()
	if !d.ready(w, r, "consents", l.currency) {
		return
	}
	held := d.heldBy(l.items, app)
	if len(held) == 0 {
		d.say(w, r, http.StatusNotFound, notice{Title: "There is nothing to withdraw", Text: "You have no consent in force with this application."})
		return
	}
	v := withdrawView{
		frame: d.frame(r, "consents", "Withdraw all of its consents?"), Who: held[0].Who, Action: d.site.link("withdraw"),
		Rows: d.words.rows(held[:min(len(held), rowsToConfirm)], now), Total: len(held), All: true,
	}
	for _, e := range l.items {
		if e.Who.ID != app && e.inForce(now) && slices.ContainsFunc(e.onward(now), func(i int) bool { return e.parties[i].ID == app }) {
			v.Others++
		}
	}
	d.site.render(w, http.StatusOK, "withdraw", v)
}

func (d *Dashboard) heldBy(list []*entry, app string) []*entry {
	now := d.now()
	return slices.DeleteFunc(slices.Clone(list), func(e *entry) bool { return e.Who.ID != app || !e.inForce(now) })
}

// end withdraws one consent, and reports whether access remains through the owner's own rules.
func (d *Dashboard) end(ctx context.Context, id string) (remains bool, err error) {
	c, err := d.owner.Withdraw(ctx, id)
	if known := find(d.consents.last().items, id); c.ID == "" && known != nil && errors.Is(err, owner.ErrUnfinished) {
		c = known.Consent // the record is marked, and nothing more could be read
		c.Cause, c.Ended = revoke.Withdrawn, d.now()
	}
	e := d.enter(c)
	return e != nil && e.accessRemains(), err
}

func (d *Dashboard) withdraw(w http.ResponseWriter, r *http.Request) {
	id := r.PathValue("id")
	d.perform(w, r, "Withdrawing your consent", func(ctx context.Context) outcome {
		n := notice{Tone: good, Title: "Consent withdrawn", Text: withdrawnText}
		switch remains, err := d.end(ctx, id); {
		case errors.Is(err, owner.ErrUnfinished):
			n = notice{caution, "Consent withdrawn, but access is not closed yet", unfinishedText, err.Error()}
		case err != nil:
			n = notice{bad, "The withdrawal could not be confirmed", "Take the consent to be still in force, and try again.", err.Error()}
		case remains:
			n = notice{Tone: caution, Title: "Consent withdrawn, but some access remains", Text: remainsText}
		}
		return outcome{"consents/" + id, n}
	})
}

// A tally is how the withdrawal of an application's consents went.
type tally struct {
	tried, failed, unfinished int
	remains                   bool
	errs                      []error
}

// withdrawAll starts with the consents in the snapshot, so that nothing delays
// them. Then it reads the Pod, for any that were granted elsewhere since.
func (d *Dashboard) withdrawAll(w http.ResponseWriter, r *http.Request) {
	app := r.PostForm.Get("app")
	d.perform(w, r, "Withdrawing the consents", func(ctx context.Context) outcome {
		var t tally
		first := d.heldBy(d.consents.last().items, app)
		d.endEach(ctx, first, &t)
		l := d.consents.reread(ctx)
		d.endEach(ctx, slices.DeleteFunc(d.heldBy(l.items, app), func(e *entry) bool { return find(first, e.ID) != nil }), &t)
		return outcome{"consents", t.notice(l.err)}
	})
}

func (d *Dashboard) endEach(ctx context.Context, list []*entry, t *tally) {
	remains, errs := make([]bool, len(list)), make([]error, len(list))
	var g errgroup.Group
	g.SetLimit(withdrawalsAtOnce)
	for i, e := range list {
		g.Go(func() error {
			remains[i], errs[i] = d.end(ctx, e.ID)
			return nil
		})
	}
	_ = g.Wait()
	t.tried, t.remains, t.errs = t.tried+len(list), t.remains || slices.Contains(remains, true), append(t.errs, errs...)
	for _, err := range errs {
		if errors.Is(err, owner.ErrUnfinished) {
			t.unfinished++
		} else if err != nil {
			t.failed++
		}
	}
}

func (t tally) notice(readErr error) notice {
	n := notice{Tone: good, Title: count(t.tried, "consent") + " withdrawn", Text: withdrawnText + " Follow that under Past."}
	if t.unfinished > 0 {
		n.Tone, n.Title, n.Text = caution, n.Title+", but access is not closed yet", unfinishedText
	}
	if t.failed > 0 {
		n.Tone, n.Title = bad, fmt.Sprintf("%d of %s could not be withdrawn", t.failed, count(t.tried, "consent"))
		n.Text = "Take those to be still in force, and try again."
	} else if readErr != nil {
		n.Tone, n.Text = caution, n.Text+" Your Pod could not be read in full, so the application may hold others."
	}
	if t.remains {
		if n.Text += " " + remainsText; n.Tone == good {
			n.Tone = caution
		}
	}
	if err := errors.Join(append(t.errs, readErr)...); err != nil {
		n.Detail = err.Error()
	}
	return n
}
