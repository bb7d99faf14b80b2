package dashboard

import (
	"errors"
	"net/http"
	"net/url"
	"strconv"

	"github.com/solid-dco/dco/internal/solid/podhttp"
)

// The tones of a notice or a status, which are also CSS classes.
const (
	good    = "good"
	neutral = "neutral"
	caution = "caution"
	bad     = "bad"
)

// A notice tells the person what happened. Detail is an error's own text.
type notice struct{ Tone, Title, Text, Detail string }

// A frame is what surrounds every page. Only Title is set for a visitor who is not logged in.
type frame struct {
	Title, Tab string
	Subject    party
	Token      string
	Zone       string
	Waiting    int // requests
	History    bool
	LogOut     bool

	// Outcome is that of the action that led here.
	Outcome *notice
	// Trouble, Age and Reading say how far the page can be relied on.
	Trouble *notice
	Age     string
	Reading bool
	// Self reloads the page, and Poll is how many seconds a script waits to do so.
	Self string
	Poll int
}

func (frame) framed() {}

func (d *Dashboard) frame(r *http.Request, tab, title string) frame {
	query := r.URL.Query()
	f := frame{
		Title: title, Tab: tab, Subject: newParty(d.owner.WebID(), ""), Token: d.token, Zone: d.words.zoneName(d.now()),
		Waiting: len(d.requests.peek().items), History: d.history != nil, LogOut: d.ownDoor,
		Outcome: d.tasks.notice(query.Get("done")),
	}
	query.Del("done")
	f.Self = d.here(r, query)
	return f
}

// here returns the address of the requested page, with another query.
func (d *Dashboard) here(r *http.Request, query url.Values) string {
	return (&url.URL{Path: d.site.address.Path + r.URL.Path[1:], RawQuery: query.Encode()}).String()
}

// dated returns the frame of a page that shows a copy of what is on the Pod.
func (d *Dashboard) dated(r *http.Request, tab, title string, c currency) frame {
	f := d.frame(r, tab, title)
	f.Age, f.Reading, f.Poll = ago(d.now().Sub(c.read)), c.reading, 5
	switch {
	case c.partial:
		f.Trouble = &notice{caution, "Part of your Pod could not be read", "Some consents may be missing here, or out of date.", c.err.Error()}
	case c.err != nil:
		f.Trouble = &notice{caution, troubleTitle(c.err), "This page shows what was read " + f.Age + ", and things may have changed since.", c.err.Error()}
	}
	return f
}

var errSlow = errors.New("the Pod did not answer in time")

func troubleTitle(err error) string {
	switch {
	case errors.Is(err, errSlow):
		return "Your Pod is slow to answer"
	case podhttp.Temporary(err):
		return "Your Pod cannot be reached"
	}
	return "Your Pod could not be read"
}

// ready reports whether there is anything to show yet, and if not, says why.
func (d *Dashboard) ready(w http.ResponseWriter, r *http.Request, tab string, c currency) bool {
	switch {
	case !c.read.IsZero():
		return true
	case c.err != nil:
		d.unreadable(w, r, tab, c.err)
	default:
		d.wait(w, r, tab, "Reading your Pod", "The first reading can take a minute if you have many consents. This page reloads by itself.")
	}
	return false
}

type messageView struct {
	frame
	Text   string
	Detail string
	Busy   bool
	Retry  bool
}

func (d *Dashboard) unreadable(w http.ResponseWriter, r *http.Request, tab string, err error) {
	d.site.render(w, http.StatusServiceUnavailable, "message", messageView{
		frame: d.frame(r, tab, troubleTitle(err)), Detail: err.Error(), Retry: true,
		Text: "This page cannot be shown until it answers. The consents that you have given stay as they are.",
	})
}

func (d *Dashboard) wait(w http.ResponseWriter, r *http.Request, tab, title, text string) {
	w.Header().Set("Refresh", "2")
	d.site.render(w, http.StatusOK, "message", messageView{frame: d.frame(r, tab, title), Text: text, Busy: true})
}

func (d *Dashboard) say(w http.ResponseWriter, r *http.Request, status int, n notice) {
	d.site.render(w, status, "message", messageView{frame: d.frame(r, "", n.Title), Text: n.Text, Detail: n.Detail})
}

func (d *Dashboard) notFound(w http.ResponseWriter, r *http.Request) {
	d.say(w, r, http.StatusNotFound, notice{Title: "There is no such page", Text: "The address may be mistyped, or out of date."})
}

// A pager links the pages of a long list.
type pager struct {
	Page, Pages    int
	Previous, Next string
}

// paginate returns the part of a list that the request asks for.
func paginate[T any](d *Dashboard, r *http.Request, list []T, size int) ([]T, pager) {
	query := r.URL.Query()
	query.Del("done")
	asked, _ := strconv.Atoi(query.Get("page")) // anything else is the first page
	p := pager{Pages: max(1, (len(list)+size-1)/size)}
	p.Page = min(max(asked, 1), p.Pages)
	to := func(page int) string {
		if page < 1 || page > p.Pages {
			return ""
		}
		query.Set("page", strconv.Itoa(page))
		return d.here(r, query)
	}
	p.Previous, p.Next = to(p.Page-1), to(p.Page+1)
	return list[(p.Page-1)*size : min(len(list), p.Page*size)], p
}
