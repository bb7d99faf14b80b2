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
	rowsPerPage   = 50 // of a single group
	itemsPerRow   = 3
)

// A row is one consent in a list.
type row struct {
	*entry
	Status  badge
	Concern *badge
	InForce bool
	Period  string
	Onward  int
	// Shown is the first of Data, and Hidden the number of the rest.
	Shown  []datum
	Hidden int
}

func (w wording) rows(list []*entry, now time.Time) []row {
	rows := make([]row, len(list))
	for i, e := range list {
		shown := min(len(e.Data), itemsPerRow)
		r := row{
			entry: e, Status: e.status(now), Concern: e.concern(), InForce: e.inForce(now), Onward: len(e.onward(now)),
			Shown: e.Data[:shown], Hidden: len(e.Data) - shown,
		}
		switch {
		case !r.InForce:
			r.Period = "Ended " + w.day(cmp.Or(e.Ended, e.Terms.End))
		case now.Before(e.Terms.Start):
			r.Period = "From " + w.day(e.Terms.Start)
		case e.Terms.End.IsZero():
			r.Period = "No end date"
		default:
			r.Period = "Until " + w.day(e.Terms.End)
		}
		rows[i] = r
	}
	return rows
}

// A group is the consents of one application, or those that cover one datum.
type group struct {
	Who   *party
	Datum *datum
	Rows  []row
	Total int
	// Held is how many consents the application has in force, whatever the search.
	Held int
	// All is the address of the whole group, if Rows is only its start.
	All string

	entries []*entry
}

type consentsView struct {
	frame
	Query        string
	Past, ByData bool
	App, Data    string // the one group to show
	Active       int
	Ended        int
	Groups       []group
	Pager        pager

	link func(name, value string) string
}

// With returns the address of this list with one setting changed.
func (v consentsView) With(name, value string) string { return v.link(name, value) }

func (d *Dashboard) showConsents(w http.ResponseWriter, r *http.Request) {
	l := d.consents.get(r.Context())
	if !d.ready(w, r, "consents", l.currency) {
		return
	}
	query, now := r.URL.Query(), d.now()
	v := consentsView{
		frame: d.dated(r, "consents", "Consents", l.currency), Query: query.Get("q"), Past: query.Get("show") == "past",
		ByData: query.Get("by") == "data", App: query.Get("app"), Data: query.Get("data"),
	}
	v.link = func(name, value string) string {
		changed := maps.Clone(query)
		changed[name] = []string{value}
		maps.DeleteFunc(changed, func(key string, values []string) bool {
			return values[0] == "" || key == "page" || key == "done" || name == "by" && (key == "app" || key == "data")
		})
		return d.here(r, changed)
	}
	list, held := v.filter(l.items, query, now)
	if v.ByData {
		v.Groups = byData(list, v.Data)
	} else {
		v.Groups = byApplication(list)
	}
	v.Groups, v.Pager = paginate(d, r, v.Groups, groupsPerPage)
	for i := range v.Groups {
		g := &v.Groups[i]
		if v.ByData {
			g.entries = slices.DeleteFunc(slices.Clone(list), func(e *entry) bool { return !e.reach.covers(*g.Datum) })
			g.All = v.link("data", g.Datum.URL)
		} else {
			g.Held, g.All = held[g.Who.ID], v.link("app", g.Who.ID)
		}
		shown := g.entries[:min(len(g.entries), rowsPerGroup)]
		if v.ByData && v.Data != "" || !v.ByData && v.App != "" {
			shown, v.Pager = paginate(d, r, g.entries, rowsPerPage)
			g.All = ""
		} else if len(shown) == len(g.entries) {
			g.All = ""
		}
		g.Rows, g.Total = d.words.rows(shown, now), len(g.entries)
	}
	d.site.render(w, http.StatusOK, "consents", v)
}

// filter returns the consents to list, and each application's number in force.
func (v *consentsView) filter(all []*entry, query url.Values, now time.Time) (list []*entry, held map[string]int) {
	words, held := searchWords(query.Get("q")), map[string]int{}
	for _, e := range all {
		inForce := e.inForce(now)
		if inForce {
			held[e.Who.ID]++
		}
		if v.App != "" && e.Who.ID != v.App || !e.matches(words) {
			continue
		}
		if inForce {
			v.Active++
		} else {
			v.Ended++
		}
		if inForce != v.Past {
			list = append(list, e)
		}
	}
	return list, held
}

// byApplication groups by WebID, never by name, and keeps the order of the list.
func byApplication(list []*entry) []group {
	var groups []group
	index := map[string]int{}
	for _, e := range list {
		i, ok := index[e.Who.ID]
		if !ok {
			i, index[e.Who.ID] = len(groups), len(groups)
			groups = append(groups, group{Who: &e.Who})
		}
		groups[i].entries = append(groups[i].entries, e)
	}
	return groups
}

// byData returns an empty group for each datum that a consent names, or for the only one asked for.
func byData(list []*entry, only string) []group {
	named := map[string]*datum{}
	for _, e := range list {
		for i, d := range e.Data {
			if only == "" || d.URL == only {
				named[d.URL] = &e.Data[i]
			}
		}
	}
	groups := make([]group, 0, len(named))
	for _, d := range named {
		groups = append(groups, group{Datum: d})
	}
	slices.SortFunc(groups, func(a, b group) int { return strings.Compare(a.Datum.URL, b.Datum.URL) })
	return groups
}
