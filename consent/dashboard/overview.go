package dashboard

import "net/http"

const concernsShown = 5

type overviewView struct {
	frame
	Query                string
	Active, Apps, Onward int
	// Concerns are ended consents that need the person's attention.
	Concerns     []row
	MoreConcerns int
	Flow         flow
	Wide         picture
	Narrow       []picture
}

func (d *Dashboard) showOverview(w http.ResponseWriter, r *http.Request) {
	d.requests.peek() // so that the two are read side by side
	l := d.consents.get(r.Context())
	requests := d.requests.get(r.Context())
	if !d.ready(w, r, "overview", l.currency) {
		return
	}
	if l.err == nil {
		l.err = requests.err
	}
	v := overviewView{frame: d.dated(r, "overview", "Overview", l.currency), Query: r.URL.Query().Get("q")}
	now, words := d.now(), searchWords(v.Query)
	apps, onward := map[string]bool{}, map[string]bool{}
	var pictured, concerns []*entry
	for _, e := range l.items {
		if c := e.concern(); c != nil && c.Tone == bad {
			concerns = append(concerns, e)
		}
		if !e.inForce(now) {
			continue
		}
		v.Active++
		apps[e.Who.ID] = true
		for _, i := range e.onward(now) {
			onward[e.parties[i].ID] = true
		}
		if e.matches(words) {
			pictured = append(pictured, e)
		}
	}
	v.Apps, v.Onward = len(apps), len(onward)
	v.Concerns = d.words.rows(concerns[:min(len(concerns), concernsShown)], now)
	v.MoreConcerns = len(concerns) - len(v.Concerns)
	v.Flow = newFlow(pictured, now)
	v.Wide, v.Narrow = v.Flow.wide(), v.Flow.narrow()
	d.site.render(w, http.StatusOK, "overview", v)
}
