package dashboard

import (
	"cmp"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"
)

const (
	groupsPerPage = 10
	rowsPerGroup  = 5
	rowsPerPage   = 50 // when only one group is shown
	itemsPerRow   = 3
)

// A consentRow is one consent in a list.
type consentRow struct {
	*cachedConsent
	Status          badge
	Access, Warning *badge
	InForce, OnHold bool
	Period          string
	// Onward is the first itemsPerRow onward recipients, and MoreOnward counts the rest.
	Onward     []party
	MoreOnward int
	// Shown has the first items of each clause, and Hidden counts the rest.
	Shown  []clause
	Hidden int
}

func (format formatter) rows(list []*cachedConsent, now time.Time) []consentRow {
	rows := make([]consentRow, len(list))
	for i, consent := range list {
		r := consentRow{
			cachedConsent: consent, Status: consent.status(now), Access: consent.accessBadge(now), Warning: consent.warning(),
			InForce: consent.inForce(now), OnHold: consent.isOnHold(now),
		}
		r.Shown, r.Hidden = firstItems(consent.Clauses, itemsPerRow)
		heldAt := now
		if !r.InForce {
			heldAt = consent.Granted // an ended consent lists everyone who ever held it
		}
		onward := onwardParties(list[i:i+1], heldAt)
		r.Onward = onward[:min(len(onward), itemsPerRow)]
		r.MoreOnward = len(onward) - len(r.Onward)
		switch {
		case !r.InForce:
			r.Period = "Ended " + format.date(cmp.Or(consent.Ended, consent.Terms.End))
		case now.Before(consent.Terms.Start):
			r.Period = "From " + format.date(consent.Terms.Start)
		case consent.Terms.End.IsZero():
			r.Period = "No end date"
		default:
			r.Period = "Until " + format.date(consent.Terms.End)
		}
		rows[i] = r
	}
	return rows
}

// A consentGroup is the consents of one application (Who is set), or those that
// cover one data item (Item is set).
type consentGroup struct {
	Who   *party
	Item  *dataItem
	Rows  []consentRow
	Total int
	// InForceCount counts the application's consents in force, including those that the
	// search leaves out.
	InForceCount int
	// ShowAllURL links to the whole group. It is empty if Rows is the whole group.
	ShowAllURL string

	consents []*cachedConsent // all of them, of which Rows is those shown
}

type consentsView struct {
	layout
	Query        string
	Past, ByData bool
	App, Data    string // if set, the WebID or URL of the only group to show
	Active       int
	Ended        int
	Groups       []consentGroup
	Pager        pager
	// Reach is about the consents that the task which led here dealt with.
	Reach *reachView

	link func(name, value string) string
}

// With returns the URL of this list with one query parameter changed.
func (v consentsView) With(name, value string) string { return v.link(name, value) }

// showConsents lists consents in groups, by application or by data. A page has
// groupsPerPage groups of up to rowsPerGroup rows, or one group of up to
// rowsPerPage.
func (d *Dashboard) showConsents(w http.ResponseWriter, r *http.Request) {
	cached := d.consents.get(r.Context())
	if !d.requireLoaded(w, r, "consents", cached.freshness) {
		return
	}
	query, now := r.URL.Query(), d.now()
	v := consentsView{
		layout: d.layoutWithAge(r, "consents", "Consents", cached.freshness), Query: query.Get("q"), Past: query.Get("show") == "past",
		ByData: query.Get("by") == "data", App: query.Get("app"), Data: query.Get("data"),
	}
	v.link = func(name, value string) string {
		changed := maps.Clone(query)
		changed[name] = []string{value}
		maps.DeleteFunc(changed, func(key string, values []string) bool {
			return values[0] == "" || key == "page" || key == "done" || name == "by" && (key == "app" || key == "data")
		})
		return d.currentURL(r, changed)
	}
	if done := d.tasks.outcome(query.Get("done")); done != nil {
		v.Reach = d.newReachView(v.Tokens, findConsents(cached.items, done.consents), cached.items, cached.err != nil, done)
	}
	list, inForceByApp := v.filter(cached.items, query, now)
	if v.ByData {
		v.Groups = groupByData(list, v.Data)
	} else {
		v.Groups = groupByApplication(list)
	}
	v.Groups, v.Pager = paginate(d, r, v.Groups, groupsPerPage)
	for i := range v.Groups {
		g := &v.Groups[i]
		if v.ByData {
			g.consents = slices.DeleteFunc(slices.Clone(list), func(consent *cachedConsent) bool { return !consent.coverage.covers(*g.Item) })
			g.ShowAllURL = v.link("data", g.Item.URL)
		} else {
			g.InForceCount, g.ShowAllURL = inForceByApp[g.Who.ID], v.link("app", g.Who.ID)
		}
		shown := g.consents[:min(len(g.consents), rowsPerGroup)]
		if v.ByData && v.Data != "" || !v.ByData && v.App != "" {
			shown, v.Pager = paginate(d, r, g.consents, rowsPerPage)
			g.ShowAllURL = ""
		} else if len(shown) == len(g.consents) {
			g.ShowAllURL = ""
		}
		g.Rows, g.Total = d.format.rows(shown, now), len(g.consents)
	}
	d.site.render(w, http.StatusOK, "consents", v)
}

// filter returns the consents that match the view's search and tab, and counts them
// in v.Active and v.Ended. It also returns how many consents each WebID has in
// force, whether or not they match.
func (v *consentsView) filter(all []*cachedConsent, query url.Values, now time.Time) (list []*cachedConsent, inForceByApp map[string]int) {
	words, inForceByApp := searchWords(query.Get("q")), map[string]int{}
	for _, consent := range all {
		inForce := consent.inForce(now)
		if inForce {
			inForceByApp[consent.Who.ID]++
		}
		if v.App != "" && consent.Who.ID != v.App || !consent.matches(words) {
			continue
		}
		if inForce {
			v.Active++
		} else {
			v.Ended++
		}
		if inForce != v.Past {
			list = append(list, consent)
		}
	}
	return list, inForceByApp
}

// groupByApplication groups by WebID, never by name, and keeps the order of the list.
func groupByApplication(list []*cachedConsent) []consentGroup {
	var groups []consentGroup
	index := map[string]int{}
	for _, consent := range list {
		i, ok := index[consent.Who.ID]
		if !ok {
			i, index[consent.Who.ID] = len(groups), len(groups)
			groups = append(groups, consentGroup{Who: &consent.Who})
		}
		groups[i].consents = append(groups[i].consents, consent)
	}
	return groups
}

// groupByData returns a group for each data item that a consent names, sorted by
// URL. If only is set, it returns just the group with that URL. The groups have no
// consents yet: the caller fills in those on the page that it shows.
func groupByData(list []*cachedConsent, only string) []consentGroup {
	named := map[string]*dataItem{}
	for _, consent := range list {
		for i, d := range consent.Data {
			if only == "" || d.URL == only {
				named[d.URL] = &consent.Data[i]
			}
		}
	}
	groups := make([]consentGroup, 0, len(named))
	for _, d := range named {
		groups = append(groups, consentGroup{Item: d})
	}
	slices.SortFunc(groups, func(a, b consentGroup) int { return strings.Compare(a.Item.URL, b.Item.URL) })
	return groups
}
