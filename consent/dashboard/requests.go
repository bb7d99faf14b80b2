package dashboard

import (
	"context"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/solid-dco/dco/consent/owner"
)

const (
	requestsPerPage = 20
	// lookupTimeout bounds a read that a page cannot do without.
	lookupTimeout = 20 * time.Second
)

type requestCard struct {
	summary
	ID    string
	Asked time.Time
}

func (d *Dashboard) requestCard(q owner.Request) requestCard {
	return requestCard{d.words.summarize(q.Terms, d.now()), q.ID, q.Asked}
}

func (d *Dashboard) showRequests(w http.ResponseWriter, r *http.Request) {
	l := d.requests.get(r.Context())
	if !d.ready(w, r, "requests", l.currency) {
		return
	}
	v := struct {
		frame
		Cards []requestCard
		Pager pager
	}{frame: d.dated(r, "requests", "Requests", l.currency)}
	var shown []owner.Request
	shown, v.Pager = paginate(d, r, l.items, requestsPerPage)
	for _, q := range shown {
		v.Cards = append(v.Cards, d.requestCard(q))
	}
	d.site.render(w, http.StatusOK, "requests", v)
}

// request finds the request that the address names, or else says why it cannot.
// A copy of any age will do, since an ID always stands for the same terms.
func (d *Dashboard) request(w http.ResponseWriter, r *http.Request) (owner.Request, bool) {
	id := r.PathValue("id")
	named := func(q owner.Request) bool { return q.ID == id }
	l := d.requests.peek()
	if !slices.ContainsFunc(l.items, named) {
		ctx, cancel := context.WithTimeout(r.Context(), lookupTimeout)
		defer cancel()
		l = d.requests.reread(ctx)
	}
	switch i := slices.IndexFunc(l.items, named); {
	case i >= 0:
		return l.items[i], true
	case find(d.consents.peek().items, id) != nil && r.Method == http.MethodGet:
		d.site.redirect(w, r, "consents/"+id)
	case l.err != nil:
		d.unreadable(w, r, "requests", l.err)
	default:
		d.say(w, r, http.StatusNotFound, answered)
	}
	return owner.Request{}, false
}

var answered = notice{
	Tone: caution, Title: "This request is no longer open",
	Text: "It has been answered already, or the application took it back. Nothing was changed. If it was granted, it is among your consents.",
}

type requestView struct {
	frame
	Request  requestCard
	Form     form
	Mistakes []mistake
	// Chosen and LeftOut are what the form comes to, once it is complete.
	Chosen  *summary
	LeftOut []string
	Next    string // what to do to complete it
	Seal    string
	Lapsed  bool
	// Held counts the requester's consents in force, and Namesake is another
	// application that goes by its name. Both are unknown until Known.
	Known    bool
	Held     int
	Namesake *party
}

// Mistake returns what is wrong with a field.
func (v requestView) Mistake(field string) string {
	if i := slices.IndexFunc(v.Mistakes, func(m mistake) bool { return m.Field == field }); i >= 0 {
		return v.Mistakes[i].Text
	}
	return ""
}

// requestView also returns the choice's mistakes, which a first visit does not show.
func (d *Dashboard) requestView(r *http.Request, q owner.Request, c choice) (requestView, []mistake) {
	now := d.now()
	v := requestView{
		frame: d.frame(r, "requests", "Answer a request"), Request: d.requestCard(q), Form: d.words.form(q.Terms, c, now),
		Lapsed: !q.Terms.End.IsZero() && q.Terms.End.Before(now),
	}
	consents, who := d.consents.peek(), v.Request.Who
	v.Known = !consents.read.IsZero() && consents.err == nil
	for _, e := range consents.items {
		if e.Who.ID == who.ID && e.inForce(now) {
			v.Held++
		} else if e.Who.ID != who.ID && who.Name != "" && strings.EqualFold(e.Who.Name, who.Name) {
			v.Namesake = &e.Who
		}
	}
	terms, mistakes := c.narrow(q.Terms, d.words, now)
	if mistakes != nil {
		v.Next = mistakes[0].Text
		return v, mistakes
	}
	v.Seal = seal(q.ID, terms)
	// The summary is of the terms as they will be once the person has confirmed them.
	terms.Explicit = terms.NeedsExplicit()
	v.Chosen, v.LeftOut = new(d.words.summarize(terms, now)), d.words.leftOut(q.Terms, terms)
	return v, nil
}

// showRequest shows the form: new, or as it was posted.
func (d *Dashboard) showRequest(w http.ResponseWriter, r *http.Request) {
	q, ok := d.request(w, r)
	if !ok {
		return
	}
	c := firstChoice(q.Terms)
	if r.Method == http.MethodPost {
		c = readChoice(r.PostForm)
	}
	v, _ := d.requestView(r, q, c)
	d.site.render(w, http.StatusOK, "request", v)
}

// restartRequest is for the address of a later step, opened without its form.
func (d *Dashboard) restartRequest(w http.ResponseWriter, r *http.Request) {
	d.site.redirect(w, r, "requests/"+r.PathValue("id"))
}
