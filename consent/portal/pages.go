package portal

import (
	"embed"
	"errors"
	"html/template"
	"net/http"
	"net/url"
	"time"

	"github.com/solid-dco/dco/consent/internal/webui"
	"github.com/solid-dco/dco/consent/portal/internal/people"
)

//go:embed templates
var templates embed.FS

func newSite(address *url.URL, cfg Config) *webui.Site {
	return webui.NewSite(address, templates, cfg.Logger, template.FuncMap{
		"operator": func() string { return cfg.Operator },
		"dateTime": func(t time.Time) string { return t.In(cfg.Location).Format("2 January 2006, 15:04 MST") },
	})
}

// newLayout returns the layout of one of the portal's own pages. v is nil for a
// visitor who is not logged in.
func newLayout(v *people.Visit, title string) webui.Layout {
	l := webui.Layout{Title: title}
	if v != nil {
		l.Subject, l.CSRFToken, l.HasLogout = webui.NewParty(v.WebID, ""), v.FormToken(), true
		l.HasTabs, l.HasAccount = v.Status().IsSetUp, true
	}
	return l
}

// A message is all that a page of the template "message" says.
type message struct {
	Heading, Text string
	Err           error  // shown as a technical detail
	Retry         string // the URL of a "Try again" button, if there is one
}

func (p *Portal) showMessage(w http.ResponseWriter, v *people.Visit, status int, m message) {
	p.site.Render(w, status, "message", struct {
		webui.Layout
		message
		Detail string
	}{newLayout(v, m.Heading), m, detailOf(m.Err)})
}

func detailOf(err error) string {
	if err == nil {
		return ""
	}
	return err.Error()
}

// showFailure explains an error from package people. v is nil if the visit could not be read.
func (p *Portal) showFailure(w http.ResponseWriter, r *http.Request, v *people.Visit, err error) {
	switch next := destinationOf(r); {
	case errors.Is(err, people.ErrLoggedOut):
		p.showWelcome(w, http.StatusUnauthorized, welcomeView{Next: next, Problem: &webui.Banner{
			Tone: webui.ToneCaution, Title: "You are not logged in", Text: "Nothing was done. Log in, and try again.",
		}})
	case errors.Is(err, people.ErrLoginEnded) && v != nil:
		p.showLoginEnded(w, r, v)
	default:
		// The error is not shown, since it may describe the operator's database.
		p.cfg.Logger.Error("a request failed", "route", r.Pattern, "error", err)
		p.showMessage(w, v, http.StatusServiceUnavailable, message{
			Heading: "That did not work", Retry: next.at(p.cfg.URL),
			Text: "Your Pod or this portal is having trouble. The consents that you have given stay as they are.",
		})
	}
}
