package dashboard

import (
	"errors"
	"net/http"
	"net/url"
	"strconv"

	"github.com/solid-dco/dco/consent/internal/webui"
	"github.com/solid-dco/dco/internal/solid/podhttp"
)

// A banner is a message that tells the person what happened. Detail is the text of
// the error behind it, if any.
type banner struct{ Tone, Title, Text, Detail string }

// A layout is the data of what surrounds every page.
type layout struct {
	webui.Layout

	// Outcome is the result of the task that redirected to this page, if any.
	Outcome *banner
	// ReadWarning, Age and Loading describe the cached data on the page: whether the
	// latest load failed, how old the data is, and whether a load is running.
	ReadWarning *banner
	Age         string
	Loading     bool
	// SelfURL reloads the page.
	SelfURL string
}

// newLayout returns the layout of a page for the logged-in subject.
func (d *Dashboard) newLayout(r *http.Request, tab, title string) layout {
	query := r.URL.Query()
	f := layout{Layout: webui.Layout{
		Title: title, Tab: tab, Subject: newParty(d.owner.WebID(), ""), Tokens: webui.Tokens{CSRFToken: d.csrfToken}, Zone: d.format.zoneName(d.now()),
		OpenRequests: len(d.requests.getNoWait().items), HasTabs: true, HasHistory: d.history != nil, HasLogout: d.hasLinkLogin,
	}}
	if host := webui.HostOf(r); host != nil {
		d.addPortalParts(&f, host)
	}
	if done := d.tasks.outcome(query.Get("done")); done != nil {
		f.Outcome = &done.banner
	}
	query.Del("done")
	f.SelfURL = d.currentURL(r, query)
	return f
}

// currentURL returns the URL of the requested page, with its query replaced.
func (d *Dashboard) currentURL(r *http.Request, query url.Values) string {
	return (&url.URL{Path: d.site.Address.Path + r.URL.Path[1:], RawQuery: query.Encode()}).String()
}

// layoutWithAge is newLayout for a page that shows cached data. It adds the data's
// age, and a warning if the latest load failed.
func (d *Dashboard) layoutWithAge(r *http.Request, tab, title string, fresh freshness) layout {
	f := d.newLayout(r, tab, title)
	f.Age, f.Loading, f.PollSeconds = formatAge(d.now().Sub(fresh.readAt)), fresh.loading, 5
	switch {
	case fresh.partial:
		f.ReadWarning = &banner{toneCaution, "Part of your Pod could not be read", "Some consents may be missing here, or out of date.", fresh.err.Error()}
	case fresh.err != nil:
		f.ReadWarning = &banner{toneCaution, readErrorTitle(fresh.err), "This page shows what was read " + f.Age + ", and things may have changed since.", fresh.err.Error()}
	}
	return f
}

// withoutPolling returns the layout for a page that must not change while it is read.
func (l layout) withoutPolling() layout {
	l.PollSeconds = 0
	return l
}

var errSlow = errors.New("the Pod did not answer in time")

func readErrorTitle(err error) string {
	switch {
	case errors.Is(err, errSlow):
		return "Your Pod is slow to answer"
	case podhttp.Temporary(err):
		return "Your Pod cannot be reached"
	}
	return "Your Pod could not be read"
}

// fullPodText returns a sentence and a space if err says that the Pod has no room, and
// otherwise "".
func fullPodText(err error) string {
	if code := podhttp.Status(err); code == http.StatusRequestEntityTooLarge || code == http.StatusInsufficientStorage {
		return "Your Pod is full, so delete something from it. "
	}
	return ""
}

// requireLoaded reports whether a cache has been loaded at least once. If not, it
// shows the load's error, or a page that asks the person to wait.
func (d *Dashboard) requireLoaded(w http.ResponseWriter, r *http.Request, tab string, fresh freshness) bool {
	switch {
	case !fresh.readAt.IsZero():
		return true
	case fresh.err != nil:
		d.showReadError(w, r, tab, fresh.err)
	default:
		d.showBusy(w, r, tab, "Reading your Pod", "The first reading can take a minute if you have many consents. This page reloads by itself.")
	}
	return false
}

type messageView struct {
	layout
	Text   string
	Detail string
	Busy   bool
	Retry  bool
}

func (d *Dashboard) showReadError(w http.ResponseWriter, r *http.Request, tab string, err error) {
	message := banner{Title: readErrorTitle(err), Text: "This page cannot be shown until it answers. The consents that you have given stay as they are."}
	if tab == "requests" && d.canReadConsents(r) {
		message = inboxBanner(err)
	}
	d.site.render(w, http.StatusServiceUnavailable, "message", messageView{
		layout: d.newLayout(r, tab, message.Title), Text: message.Text, Detail: err.Error(), Retry: true,
	})
}

// canReadConsents tells a fault of the inbox from one of the whole Pod.
func (d *Dashboard) canReadConsents(r *http.Request) bool {
	cached := d.consents.get(r.Context())
	return !cached.readAt.IsZero() && cached.err == nil
}

// inboxBanner reports that the requests cannot be read, though the consents can.
func inboxBanner(err error) banner {
	return banner{toneCaution, "Your requests cannot be read", "Your Pod's inbox is flooded or out of order, so new requests and acknowledgements may not show. You can still see and withdraw your consents.", err.Error()}
}

// showBusy shows a page with a spinner, which reloads itself every 2 seconds.
func (d *Dashboard) showBusy(w http.ResponseWriter, r *http.Request, tab, title, text string) {
	w.Header().Set("Refresh", "2")
	d.site.render(w, http.StatusOK, "message", messageView{layout: d.newLayout(r, tab, title), Text: text, Busy: true})
}

func (d *Dashboard) showMessage(w http.ResponseWriter, r *http.Request, status int, message banner) {
	d.site.render(w, status, "message", messageView{layout: d.newLayout(r, "", message.Title), Text: message.Text, Detail: message.Detail})
}

func (d *Dashboard) notFound(w http.ResponseWriter, r *http.Request) {
	d.showMessage(w, r, http.StatusNotFound, banner{Title: "There is no such page", Text: "The address may be mistyped, or out of date."})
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
		return d.currentURL(r, query)
	}
	p.Previous, p.Next = to(p.Page-1), to(p.Page+1)
	return list[(p.Page-1)*size : min(len(list), p.Page*size)], p
}
