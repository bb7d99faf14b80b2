package portal

import (
	"errors"
	"net/http"
	"strings"

	"github.com/solid-dco/dco/consent/internal/webui"
	"github.com/solid-dco/dco/consent/portal/internal/people"
)

var credentialsRefusedBanner = webui.Banner{
	Tone: webui.ToneCaution, Title: "Your provider no longer accepts your lasting login",
	Text: "This portal has erased it, and depends on your ordinary login again. You can add another on the Account page.",
}

// An accountView is the data of the pages about a person's login.
type accountView struct {
	webui.Layout
	people.Status
	Next destination
	// IsOverdue says that a consent has expired or started, and its access has not been changed.
	IsOverdue bool
	ClientID  string // as it was typed
	Problem   *webui.Banner
}

func (p *Portal) newAccountView(r *http.Request, v *people.Visit, title string) accountView {
	view := accountView{Layout: newLayout(v, title), Status: v.Status(), Next: destinationOf(r)}
	view.IsOverdue = !view.AccessChange.IsZero() && view.AccessChange.Before(p.cfg.Now())
	if view.CredentialsRefused {
		view.Notice = &credentialsRefusedBanner
	}
	return view
}

func (p *Portal) showAccount(w http.ResponseWriter, r *http.Request, v *people.Visit) {
	if !v.Status().IsSetUp {
		p.redirectToSetUp(w, r, destinationOf(r))
		return
	}
	p.renderAccount(w, r, v, http.StatusOK, nil)
}

func (p *Portal) renderAccount(w http.ResponseWriter, r *http.Request, v *people.Visit, status int, problem *webui.Banner) {
	view := p.newAccountView(r, v, "Your account")
	view.Tab, view.Problem, view.ClientID = "account", problem, r.PostForm.Get("id")
	webui.AllowFormsToLeave(w)
	p.site.Render(w, status, "account", view)
}

func (p *Portal) useCredentials(w http.ResponseWriter, r *http.Request, v *people.Visit) {
	err := v.UseCredentials(r.Context(), strings.TrimSpace(r.PostForm.Get("id")), strings.TrimSpace(r.PostForm.Get("secret")))
	switch {
	case err == nil, errors.Is(err, people.ErrNotSetUp):
		p.site.Redirect(w, r, "account")
	case errors.Is(err, people.ErrBadCredentials):
		p.renderAccount(w, r, v, http.StatusUnprocessableEntity, &webui.Banner{
			Tone: webui.ToneBad, Title: "That identifier and secret do not log in as you",
			Text: "They were not kept. Copy both again from your provider's account page.",
		})
	default:
		p.showFailure(w, r, v, err)
	}
}

func (p *Portal) forgetCredentials(w http.ResponseWriter, r *http.Request, v *people.Visit) {
	if err := v.ForgetCredentials(r.Context()); err != nil && !errors.Is(err, people.ErrNotSetUp) {
		p.showFailure(w, r, v, err)
		return
	}
	p.site.Redirect(w, r, "account")
}

func (p *Portal) logOut(w http.ResponseWriter, r *http.Request, v *people.Visit) {
	if err := v.LogOut(r.Context()); err != nil {
		p.showFailure(w, r, v, err)
		return
	}
	p.visitCookie.clear(w)
	p.showMessage(w, nil, http.StatusOK, message{
		Heading: "You have logged out",
		Text:    "Your consents stay as they are. If this computer is shared, log out at your Pod provider too.",
	})
}

func (p *Portal) showLeave(w http.ResponseWriter, r *http.Request, v *people.Visit) {
	view := p.newAccountView(r, v, "Leave this portal?")
	view.Tab = "account"
	p.site.Render(w, http.StatusOK, "leave", view)
}

// leave erases the person here, and tells them what could not be undone elsewhere.
func (p *Portal) leave(w http.ResponseWriter, r *http.Request, v *people.Visit) {
	left, err := v.Leave(r.Context())
	if err != nil {
		p.showFailure(w, r, v, err)
		return
	}
	p.visitCookie.clear(w)
	p.site.Render(w, http.StatusOK, "left", struct {
		webui.Layout
		people.Leftovers
		Detail string
	}{newLayout(nil, "You have left this portal"), left, detailOf(errors.Join(left.Key, left.Link, left.Login))})
}
