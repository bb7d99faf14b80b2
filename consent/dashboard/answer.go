package dashboard

import (
	"context"
	"errors"
	"net/http"
	"slices"

	"github.com/solid-dco/dco/consent/owner"
	"github.com/solid-dco/dco/vocab"
)

// posted reads the request form. If that is incomplete it shows the form again.
func (d *Dashboard) posted(w http.ResponseWriter, r *http.Request) (owner.Request, requestView, bool) {
	q, ok := d.request(w, r)
	if !ok {
		return q, requestView{}, false
	}
	v, mistakes := d.requestView(r, q, readChoice(r.PostForm))
	if v.Mistakes = mistakes; mistakes != nil {
		d.site.render(w, http.StatusUnprocessableEntity, "request", v)
		return q, v, false
	}
	v.Title = "Confirm your consent"
	return q, v, true
}

func (d *Dashboard) review(w http.ResponseWriter, r *http.Request) {
	if _, v, ok := d.posted(w, r); ok {
		d.site.render(w, http.StatusOK, "confirm", v)
	}
}

// grant gives only terms that the confirmation page showed, as its seal proves.
func (d *Dashboard) grant(w http.ResponseWriter, r *http.Request) {
	q, v, ok := d.posted(w, r)
	if !ok {
		return
	}
	terms, mistakes := readChoice(r.PostForm).narrow(q.Terms, d.words, d.now())
	switch {
	case mistakes != nil || r.PostForm.Get("seal") != seal(q.ID, terms):
		v.Mistakes = []mistake{{"terms", "These are not the terms that you were shown, so nothing was granted. Read them again."}}
	case terms.NeedsExplicit() && r.PostForm.Get("explicit") != "yes":
		v.Mistakes = []mistake{{"explicit", "This is sensitive data. To allow its use, tick the box that gives your explicit consent."}}
	default:
		terms.Explicit = terms.NeedsExplicit()
		d.perform(w, r, "Granting your consent", func(ctx context.Context) outcome { return d.give(ctx, q.ID, terms) })
		return
	}
	d.site.render(w, http.StatusUnprocessableEntity, "confirm", v)
}

func (d *Dashboard) give(ctx context.Context, id string, terms vocab.Terms) outcome {
	c, err := d.owner.Grant(ctx, id, terms)
	switch {
	case closedRequest(err):
		d.dropRequest(id)
		return outcome{"requests", answered}
	case err != nil && !errors.Is(err, owner.ErrUnfinished):
		return outcome{"requests/" + id, notice{bad, "Your consent could not be confirmed",
			"If the request stays open, nothing was granted and you can try again. If your Pod took the answer after all, it will appear among your consents.", err.Error()}}
	}
	d.dropRequest(id)
	d.enter(c)
	if err != nil {
		return outcome{"consents/" + id, notice{caution, "Consent granted, but not yet in effect",
			"Your consent is recorded and it counts, but access could not be opened in full. That will be tried again. You can withdraw it at any time.", err.Error()}}
	}
	return outcome{"consents/" + id, notice{Tone: good, Title: "Consent granted", Text: "You can withdraw it at any time."}}
}

func (d *Dashboard) refuse(w http.ResponseWriter, r *http.Request) {
	id := r.PathValue("id")
	d.perform(w, r, "Refusing the request", func(ctx context.Context) outcome {
		n := notice{Tone: good, Title: "Request refused", Text: "It gives the application no access."}
		switch err := d.owner.Refuse(ctx, id); {
		case closedRequest(err):
			n = answered
		case errors.Is(err, owner.ErrUnfinished):
			n = notice{caution, n.Title, n.Text + " It may not have been told yet, which will be tried again.", err.Error()}
		case err != nil:
			return outcome{"requests", notice{bad, "Your refusal could not be confirmed", "Nothing has been granted. Try again later.", err.Error()}}
		}
		d.dropRequest(id)
		return outcome{"requests", n}
	})
}

// closedRequest reports whether an answer came too late, and so was not recorded.
func closedRequest(err error) bool {
	return !errors.Is(err, owner.ErrUnfinished) && (errors.Is(err, owner.ErrAnswered) || errors.Is(err, owner.ErrNotFound))
}

func (d *Dashboard) dropRequest(id string) {
	d.requests.edit(func(list []owner.Request) []owner.Request {
		return slices.DeleteFunc(slices.Clone(list), func(q owner.Request) bool { return q.ID == id })
	})
}
