package portal

import (
	"context"
	"errors"
	"net/http"
	"time"

	"github.com/solid-dco/dco/consent/internal/webui"
	"github.com/solid-dco/dco/consent/portal/internal/people"
	"github.com/solid-dco/dco/internal/protocol/handoff"
)

const setUpTimeout = 2 * time.Minute

// A setUpView is the page of a first visit, or of a move from another portal.
type setUpView struct {
	webui.Layout
	Next    destination
	IsSetUp bool // they have used this portal before, and are moving back
	HasGate bool
	// Other is the portal that their profile names, and OtherURL the destination there.
	Other    *webui.Party
	OtherURL string
	Problem  *webui.Banner
}

func (p *Portal) redirectToSetUp(w http.ResponseWriter, r *http.Request, next destination) {
	p.site.Redirect(w, r, "setup", nextParam, next.String())
}

func (p *Portal) newSetUpView(r *http.Request, v *people.Visit) setUpView {
	view := setUpView{
		Layout: newLayout(v, "Set up your Pod"), Next: parseDestination(r.Form.Get(nextParam)),
		IsSetUp: v.Status().IsSetUp, HasGate: p.cfg.Gate != "",
	}
	if other := p.otherPortal(r.Context(), v.WebID); other != "" {
		view.Title, view.Other, view.OtherURL = "Move to this portal", new(webui.NewParty(other, "")), view.Next.at(other)
	}
	return view
}

func (p *Portal) showSetUp(w http.ResponseWriter, r *http.Request, v *people.Visit) {
	view := p.newSetUpView(r, v)
	if view.IsSetUp && view.Other == nil {
		http.Redirect(w, r, view.Next.at(p.cfg.URL), http.StatusSeeOther)
		return
	}
	webui.AllowFormsToLeave(w)
	p.site.Render(w, http.StatusOK, "setup", view)
}

// handleSetUp sets the person's Pod up, and names this portal in their profile.
func (p *Portal) handleSetUp(w http.ResponseWriter, r *http.Request, v *people.Visit) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(r.Context()), setUpTimeout)
	defer cancel()
	setUp := v.SetUp
	if v.Status().IsSetUp {
		setUp = v.NamePortal
	}
	switch err := setUp(ctx); {
	case err == nil:
		next := parseDestination(r.Form.Get(nextParam))
		if next.page == handoff.ConnectPath {
			next.query.Set(forwardedParam, "1") // they have chosen this portal, even if their profile does not say so yet
		}
		http.Redirect(w, r, next.at(p.cfg.URL), http.StatusSeeOther)
	case errors.Is(err, people.ErrLoggedOut), errors.Is(err, people.ErrLoginEnded):
		p.showFailure(w, r, v, err)
	default:
		p.cfg.Logger.Warn("a Pod could not be set up", "error", err)
		view := p.newSetUpView(r, v)
		view.Problem = &webui.Banner{
			Tone: webui.ToneBad, Title: "Your Pod could not be set up", Detail: err.Error(),
			Text: "No application has been given anything. You can try again. If your Pod is full, delete something from it first.",
		}
		webui.AllowFormsToLeave(w)
		p.site.Render(w, http.StatusBadGateway, "setup", view)
	}
}

// declineSetUp forgets a newcomer, and sends them back to the application if one sent them.
func (p *Portal) declineSetUp(w http.ResponseWriter, r *http.Request, v *people.Visit) {
	if v.Status().IsSetUp { // in another tab
		p.site.Redirect(w, r, "account/leave")
		return
	}
	if _, err := v.Leave(r.Context()); err != nil {
		p.showFailure(w, r, v, err)
		return
	}
	p.visitCookie.clear(w)
	if invitation, err := p.verifyInvitation(r.Context(), destinationOf(r).query); err == nil {
		redirectDeclined(w, r, invitation)
		return
	}
	p.showMessage(w, nil, http.StatusOK, message{Heading: "You are not using this portal", Text: "It has forgotten your login, and no application was told about you."})
}
