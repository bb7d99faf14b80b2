package dashboard

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"slices"

	"github.com/solid-dco/dco/consent/owner"
	"github.com/solid-dco/dco/internal/solid/podhttp"
	"github.com/solid-dco/dco/vocab"
)

// readRequestForm finds the request that the URL names and checks the choices posted
// for it. If the request is gone or a field is wrong, it writes the response and
// returns false.
func (d *Dashboard) readRequestForm(w http.ResponseWriter, r *http.Request) (owner.Request, requestView, bool) {
	request, ok := d.findRequest(w, r)
	if !ok {
		return request, requestView{}, false
	}
	v, fieldErrors := d.newRequestView(r, request, parseChoice(r.PostForm))
	if fieldErrors != nil {
		v.FieldErrors = fieldErrors
		d.site.render(w, http.StatusUnprocessableEntity, "request", v)
		return request, v, false
	}
	v.Title = "Confirm your consent"
	return request, v, true
}

// showConfirmation shows step 2 of a grant: what the posted choices would allow.
func (d *Dashboard) showConfirmation(w http.ResponseWriter, r *http.Request) {
	request, v, ok := d.readRequestForm(w, r)
	if !ok {
		return
	}
	terms, _ := parseChoice(r.PostForm).toTerms(request.Terms, d.format, d.now()) // readRequestForm has checked them
	d.warnIfOutlastsLogin(&v.layout, r, terms)
	d.site.render(w, http.StatusOK, "confirm", v)
}

// handleGrant grants the posted choices, provided that they give the terms that the
// confirmation page showed. That page posts their termsDigest in the field "seal".
func (d *Dashboard) handleGrant(w http.ResponseWriter, r *http.Request) {
	request, v, ok := d.readRequestForm(w, r)
	if !ok {
		return
	}
	terms, fieldErrors := parseChoice(r.PostForm).toTerms(request.Terms, d.format, d.now())
	switch {
	case fieldErrors != nil || r.PostForm.Get("seal") != termsDigest(request.ID, terms):
		v.FieldErrors = []fieldError{{"terms", "These are not the terms that you were shown, so nothing was granted. Read them again."}}
	case terms.NeedsExplicit() && r.PostForm.Get("explicit") != "yes":
		v.FieldErrors = []fieldError{{"explicit", "This is sensitive data. To allow its use, tick the box that gives your explicit consent."}}
	default:
		terms.Explicit = terms.NeedsExplicit()
		d.runTask(w, r, "Granting your consent", func(ctx context.Context) outcome { return d.grant(ctx, request.ID, terms) })
		return
	}
	d.site.render(w, http.StatusUnprocessableEntity, "confirm", v)
}

// grant grants a request, updates the caches, and returns what to tell the person.
func (d *Dashboard) grant(ctx context.Context, id string, terms vocab.Terms) outcome {
	c, err := d.owner.Grant(ctx, id, terms)
	switch {
	case isRequestClosed(err):
		d.uncacheRequest(id)
		return outcome{page: "requests", banner: requestClosedBanner}
	case err != nil && !errors.Is(err, owner.ErrUnfinished):
		return outcome{page: "requests/" + id, banner: grantFailureBanner(err)}
	}
	d.uncacheRequest(id)
	d.cacheConsent(c)
	d.rereadLine(ctx, c)
	if err != nil {
		return outcome{page: "consents/" + id, banner: banner{toneCaution, "Consent granted, but it may not be in effect yet",
			"Your consent is recorded and it counts, but a step failed, so the application may not have all of its access. That will be tried again. You can withdraw it at any time.", err.Error()}}
	}
	return outcome{page: "consents/" + id, banner: banner{Tone: toneGood, Title: "Consent granted", Text: "You can withdraw it at any time."}}
}

// grantFailureBanner gives the cause of an error from Owner.Grant other than
// ErrUnfinished. Only an outage leaves it open whether the Pod took the answer.
func grantFailureBanner(err error) banner {
	reason := "The reason: " + sanitizeDetail(cmp.Or(errors.Unwrap(err), err).Error())
	switch full := fullPodText(err); {
	case full != "":
		return banner{toneBad, "Nothing was granted", full + "Then try again.", err.Error()}
	case podhttp.Temporary(err) || errors.Is(err, context.Canceled) || errors.Is(err, context.DeadlineExceeded):
		return banner{toneBad, "Your consent could not be confirmed",
			"If the request stays open, nothing was granted and you can try again. If your Pod took the answer after all, it will appear among your consents. " + reason, err.Error()}
	}
	return banner{toneBad, "Nothing was granted", "This request cannot be granted as things stand. " + reason, err.Error()}
}

func (d *Dashboard) handleRefuse(w http.ResponseWriter, r *http.Request) {
	id := r.PathValue("id")
	d.runTask(w, r, "Refusing the request", func(ctx context.Context) outcome { return d.refuse(ctx, id) })
}

// refuse refuses a request, updates the cache, and returns what to tell the person.
func (d *Dashboard) refuse(ctx context.Context, id string) outcome {
	message := banner{Tone: toneGood, Title: "Request refused", Text: "It gives the application no access."}
	switch err := d.owner.Refuse(ctx, id); {
	case isRequestClosed(err):
		message = requestClosedBanner
	case errors.Is(err, owner.ErrUnfinished):
		message = banner{toneCaution, message.Title, message.Text + " It may not have been told yet, which will be tried again.", err.Error()}
	case err != nil:
		return outcome{page: "requests", banner: banner{toneBad, "Your refusal could not be confirmed", fullPodText(err) + "Nothing has been granted. Try again later.", err.Error()}}
	}
	d.uncacheRequest(id)
	return outcome{page: "requests", banner: message}
}

// isRequestClosed reports whether a grant or refusal was not recorded because the
// request had already been answered or cancelled.
func isRequestClosed(err error) bool {
	return !errors.Is(err, owner.ErrUnfinished) && (errors.Is(err, owner.ErrAnswered) || errors.Is(err, owner.ErrNotFound))
}

// uncacheRequest removes a request that is no longer open from the cache.
func (d *Dashboard) uncacheRequest(id string) {
	d.requests.update(func(list []owner.Request) []owner.Request {
		return slices.DeleteFunc(slices.Clone(list), func(request owner.Request) bool { return request.ID == id })
	})
}
