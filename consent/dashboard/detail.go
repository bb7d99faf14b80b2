package dashboard

import (
	"context"
	"errors"
	"net/http"
	"slices"
	"strconv"
	"time"

	"github.com/solid-dco/dco/consent/owner"
	"github.com/solid-dco/dco/revoke"
)

// detailPatience is how long the Pod gets to answer for one consent, when there is a copy to fall back on.
const detailPatience = 3 * time.Second

// consent reads the consent that the address names, or else says why it cannot.
func (d *Dashboard) consent(w http.ResponseWriter, r *http.Request) (*entry, currency, bool) {
	id, timeout, began := r.PathValue("id"), lookupTimeout, d.now()
	if find(d.consents.last().items, id) != nil {
		timeout = detailPatience
	}
	ctx, cancel := context.WithTimeout(r.Context(), timeout)
	defer cancel()
	c, err := d.owner.Consent(ctx, id)
	if err == nil {
		return d.enter(c), currency{read: began}, true
	}
	l := d.consents.peek()
	switch e := find(l.items, id); {
	case errors.Is(err, owner.ErrNotFound):
		d.say(w, r, http.StatusNotFound, notice{Title: "There is no such consent", Text: "Your Pod holds no consent with this ID."})
	case e == nil:
		d.unreadable(w, r, "consents", err)
	default:
		if ctx.Err() != nil {
			err = errSlow
		}
		if l.read.IsZero() { // the copy is one that was entered
			l.read = e.Granted
		}
		return e, currency{read: l.read, err: err}, true
	}
	return nil, currency{}, false
}

// A holder is one recipient, and how far the news of an ending has got with it.
type holder struct {
	owner.Recipient
	Index    string
	Who, Via party
	Status   badge
	Summary  summary // of an onward recipient's own terms
	Leftover []leftover
	// SeesProfile is set if the consent covered the profile, which stays public.
	SeesProfile bool
}

type leftover struct{ Verb, Data, Rules, Whom string }

// An event is one line of a consent's history.
type event struct {
	Time time.Time
	Who  *party
	Text string
}

type consentView struct {
	frame
	row
	Summary summary
	Holders []holder
	Events  []event
	Edited  bool // the record no longer says what the receipt does
	// Missing is what an ISO record would lack, and NoISO is why there can be none.
	Missing []string
	NoISO   string
}

func (d *Dashboard) showConsent(w http.ResponseWriter, r *http.Request) {
	e, c, ok := d.consent(w, r)
	if !ok {
		return
	}
	now := d.now()
	v := consentView{
		frame: d.dated(r, "consents", "Consent", c), row: d.words.rows([]*entry{e}, now)[0],
		Summary: d.words.summarize(e.Terms, now), Events: e.events(now),
		Edited: e.Record != nil && !e.Record.Terms.Equal(e.Terms),
	}
	for i, recipient := range e.Recipients {
		v.Holders = append(v.Holders, d.words.holder(e, i, now))
		if recipient.State == owner.Pending || recipient.State == owner.Delivered {
			v.Poll = 1
		}
	}
	var err error
	if _, v.Missing, err = isoRecord(e); err != nil {
		v.NoISO = err.Error()
	}
	d.site.render(w, http.StatusOK, "consent", v)
}

func (w wording) holder(e *entry, i int, now time.Time) holder {
	r := e.Recipients[i]
	h := holder{Recipient: r, Index: strconv.Itoa(i), Who: e.parties[i]}
	if r.DelegatedBy != "" {
		h.Via, h.Summary = e.party(r.DelegatedBy), w.summarize(r.Terms, now)
	}
	switch r.State {
	case owner.Acknowledged:
		h.Status = badge{good, "Acknowledged"}
	case owner.Overdue:
		h.Status = badge{bad, "Acknowledgement overdue"}
	case owner.Delivered:
		h.Status = badge{caution, "Told, not yet acknowledged"}
	case owner.Pending:
		h.Status = badge{caution, "Not yet told"}
	default:
		if h.Status = (badge{neutral, "Holds the consent"}); !r.Terms.End.IsZero() && now.After(r.Terms.End) {
			h.Status.Text = "Expired"
		}
	}
	whom := map[string]string{"agent": "names it", "group": "names a group", "authenticated": "admits anyone who is logged in", "public": "admits everyone"}
	for _, a := range r.Remaining {
		if e.publicProfile(a) {
			h.SeesProfile = true
			continue
		}
		h.Leftover = append(h.Leftover, leftover{verb(a.Modes), w.datum(a.Resource, false).Label, ascii(a.Rules), whom[a.Via]})
	}
	return h
}

// events returns the consent's history, oldest first.
func (e *entry) events(now time.Time) []event {
	var later []event
	add := func(at time.Time, who *party, text string) {
		if !at.IsZero() && !at.After(now) {
			later = append(later, event{at, who, text})
		}
	}
	if e.Terms.Start.After(e.Granted) && (e.Cause == "" || e.Ended.After(e.Terms.Start)) {
		add(e.Terms.Start, nil, "The consent started")
	}
	switch e.Cause {
	case revoke.Withdrawn:
		add(e.Ended, nil, "The consent was withdrawn")
	case revoke.RecordGone:
		add(e.Ended, nil, "The consent ended, because its record was deleted")
	case revoke.Expired:
		add(e.Ended, nil, "The consent expired")
	default:
		add(e.Terms.End, nil, "The consent expired")
	}
	for i, r := range e.Recipients {
		if r.DelegatedBy != "" {
			add(r.Since, &e.parties[i], "had the consent passed on to it")
		}
		add(r.Delivered, &e.parties[i], "was sent a notice")
		add(r.Acknowledged, &e.parties[i], "acknowledged")
	}
	slices.SortStableFunc(later, func(a, b event) int { return a.Time.Compare(b.Time) })
	// The time of asking is the requester's own claim, so it is not sorted.
	return append([]event{{e.Asked, &e.Who, "asked"}, {e.Granted, nil, "You granted the consent"}}, later...)
}
