package dashboard

import (
	"context"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/solid-dco/dco/consent/owner"
	"github.com/solid-dco/dco/internal/protocol/handoff"
)

const (
	requestsPerPage = 20
	// lookupTimeout limits a read of the Pod that a page has to wait for.
	lookupTimeout = 20 * time.Second
)

type requestCard struct {
	summary
	ID        string
	Asked     time.Time
	IsRenewal bool
}

func (d *Dashboard) newRequestCard(request owner.Request) requestCard {
	return requestCard{d.format.summarize(request.Terms, d.now()), request.ID, request.Asked, request.Replaces != ""}
}

func (d *Dashboard) showRequests(w http.ResponseWriter, r *http.Request) {
	cached := d.requests.get(r.Context())
	if !d.requireLoaded(w, r, "requests", cached.freshness) {
		return
	}
	v := struct {
		layout
		Cards    []requestCard
		Pager    pager
		Complete bool // the inbox was read, so no cards means no requests
	}{Complete: cached.err == nil, layout: d.layoutWithAge(r, "requests", "Requests", cached.freshness)}
	if cached.err != nil && d.canReadConsents(r) {
		v.ReadWarning = new(inboxBanner(cached.err))
	}
	var shown []owner.Request
	shown, v.Pager = paginate(d, r, cached.items, requestsPerPage)
	for _, request := range shown {
		v.Cards = append(v.Cards, d.newRequestCard(request))
	}
	d.site.render(w, http.StatusOK, "requests", v)
}

// findRequest returns the open request that the URL names, and reloads the cache if
// it is not there. A cached copy of any age will do, since an ID always stands for
// the same terms. If there is no such request, it writes the response and returns
// false.
func (d *Dashboard) findRequest(w http.ResponseWriter, r *http.Request) (owner.Request, bool) {
	id := r.PathValue("id")
	hasID := func(request owner.Request) bool { return request.ID == id }
	cached := d.requests.getNoWait()
	if !slices.ContainsFunc(cached.items, hasID) {
		ctx, cancel := context.WithTimeout(r.Context(), lookupTimeout)
		defer cancel()
		cached = d.requests.reload(ctx)
	}
	switch i := slices.IndexFunc(cached.items, hasID); {
	case i >= 0:
		return cached.items[i], true
	case returnToApplication(w, r, id):
	case findConsent(d.consents.getNoWait().items, id) != nil && r.Method == http.MethodGet:
		d.site.redirect(w, r, "consents/"+id)
	case cached.err != nil:
		d.showReadError(w, r, "requests", cached.err)
	default:
		d.showMessage(w, r, http.StatusNotFound, requestClosedBanner)
	}
	return owner.Request{}, false
}

var requestClosedBanner = banner{
	Tone: toneCaution, Title: "This request is no longer open",
	Text: "It has been answered already, or the application took it back. Nothing was changed. If it was granted, it is among your consents.",
}

type requestView struct {
	layout
	Request     requestCard
	Form        requestForm
	FieldErrors []fieldError
	// Chosen is what the form would allow, and LeftOut what was asked for and would not
	// be allowed. Both are set only if the form has no errors.
	Chosen      *summary
	LeftOut     []string
	NextStep    string // the first error, as a hint in the preview
	TermsDigest string
	Lapsed      bool
	Folders     []folder
	Renewal     *renewalView // nil unless the request replaces a consent
	// InForceCount counts the requester's other consents in force, and PassedOnCount those that
	// others passed on to it. SameNameApp is another application that claims its name.
	// ConsentsKnown is false if the consents could not all be read, so that these may be
	// incomplete.
	InForceCount  int
	PassedOnCount int
	ConsentsKnown bool
	SameNameApp   *party
}

// ErrorFor returns what is wrong with a field, or "".
func (v requestView) ErrorFor(field string) string {
	if i := slices.IndexFunc(v.FieldErrors, func(e fieldError) bool { return e.Field == field }); i >= 0 {
		return v.FieldErrors[i].Text
	}
	return ""
}

// newRequestView returns the view of the request form and of the confirmation page.
// The choice's errors are returned apart from it, because a form that has not been
// submitted should not show them.
func (d *Dashboard) newRequestView(r *http.Request, request owner.Request, c choice) (requestView, []fieldError) {
	now := d.now()
	v := requestView{
		layout: d.newLayout(r, "requests", "Answer a request"), Request: d.newRequestCard(request), Form: d.format.requestForm(request.Terms, c, now),
		Lapsed: !request.Terms.End.IsZero() && request.Terms.End.Before(now), Folders: d.format.folders(request.Terms),
		Renewal: d.newRenewalView(r, request),
	}
	consents, who := d.consents.getNoWait(), v.Request.Who
	v.ConsentsKnown = !consents.readAt.IsZero() && consents.err == nil
	v.PassedOnCount = countPassedOnTo(consents.items, who.ID, now)
	for _, consent := range consents.items {
		if consent.Who.ID == who.ID && consent.inForce(now) && consent.ID != request.Replaces {
			v.InForceCount++
		} else if consent.Who.ID != who.ID && who.Name != "" && strings.EqualFold(consent.Who.Name, who.Name) {
			v.SameNameApp = &consent.Who
		}
	}
	terms, fieldErrors := c.toTerms(request.Terms, d.format, now)
	if fieldErrors != nil {
		v.NextStep = fieldErrors[0].Text
		return v, fieldErrors
	}
	v.TermsDigest = termsDigest(request.ID, terms)
	// The summary is of the terms as they will be once the person has confirmed them.
	terms.Explicit = terms.NeedsExplicit()
	v.Chosen, v.LeftOut = new(d.format.summarize(terms, now)), d.format.leftOut(request.Terms, terms)
	if v.Renewal != nil && v.Renewal.Earlier != nil && r.Method == http.MethodPost {
		v.Renewal.Chosen = d.format.changes(v.Renewal.Earlier, terms, now)
	}
	return v, nil
}

// showRequest shows step 1 of a grant: the form with its defaults, or as it was
// posted.
func (d *Dashboard) showRequest(w http.ResponseWriter, r *http.Request) {
	request, ok := d.findRequest(w, r)
	if !ok {
		return
	}
	c := defaultChoice(request.Terms)
	if r.Method == http.MethodPost {
		c = parseChoice(r.PostForm)
	}
	v, _ := d.newRequestView(r, request, c)
	if r.Method != http.MethodPost { // the preview posts after every tick, and must be quick
		d.listFolders(r.Context(), v.Folders)
	}
	d.site.render(w, http.StatusOK, "request", v)
}

// redirectToRequest handles a GET of a URL that only takes a posted form, such as
// the confirmation page's, by going back to step 1.
func (d *Dashboard) redirectToRequest(w http.ResponseWriter, r *http.Request) {
	d.site.redirect(w, r, "requests/"+r.PathValue("id"), handoff.ReturnParam, returnToken(r))
}
