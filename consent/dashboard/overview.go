package dashboard

import "net/http"

const maxWarningRows = 5

type overviewView struct {
	layout
	Query                string
	Active, Apps, Onward int
	RequestsKnown        bool
	// Warnings are ended consents that need the person's attention.
	Warnings     []consentRow
	MoreWarnings int
	Flow         dataFlow
	Wide         picture
	Narrow       []picture
}

func (d *Dashboard) showOverview(w http.ResponseWriter, r *http.Request) {
	d.requests.getNoWait() // start this load now, so that both run in parallel
	cached := d.consents.get(r.Context())
	requests := d.requests.get(r.Context())
	if !d.requireLoaded(w, r, "overview", cached.freshness) {
		return
	}
	v := overviewView{layout: d.layoutWithAge(r, "overview", "Overview", cached.freshness), Query: r.URL.Query().Get("q")}
	v.RequestsKnown = !requests.readAt.IsZero() && requests.err == nil
	if cached.err == nil && requests.err != nil {
		v.ReadWarning = new(inboxBanner(requests.err))
	}
	now, words := d.now(), searchWords(v.Query)
	apps, onward := map[string]bool{}, map[string]bool{}
	var pictured, warnings []*cachedConsent
	for _, consent := range cached.items {
		if consent.accessBadge(now).isBad() || consent.warning().isBad() {
			warnings = append(warnings, consent)
		}
		if !consent.inForce(now) {
			continue
		}
		v.Active++
		apps[consent.Who.ID] = true
		for _, i := range consent.onwardIndexes(now) {
			onward[consent.parties[i].ID] = true
		}
		if consent.matches(words) {
			pictured = append(pictured, consent)
		}
	}
	v.Apps, v.Onward = len(apps), len(onward)
	v.Warnings = d.format.rows(warnings[:min(len(warnings), maxWarningRows)], now)
	v.MoreWarnings = len(warnings) - len(v.Warnings)
	v.Flow = newDataFlow(pictured, now)
	v.Wide, v.Narrow = v.Flow.widePicture(), v.Flow.narrowPictures()
	d.site.render(w, http.StatusOK, "overview", v)
}
