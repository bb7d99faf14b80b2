package portal

import (
	"context"
	"errors"
	"net/http"
	"net/url"

	"github.com/solid-dco/dco/consent/internal/webui"
	"github.com/solid-dco/dco/consent/portal/internal/people"
	"github.com/solid-dco/dco/internal/protocol/handoff"
	"github.com/solid-dco/dco/internal/solid/podhttp"
)

func (p *Portal) verifyInvitation(ctx context.Context, params url.Values) (handoff.Invitation, error) {
	return handoff.Verify[handoff.Invitation](ctx, params.Get(handoff.InvitationParam), p.directory, p.cfg.Now(), nil)
}

// requireInvitation returns the request's invitation. If that is not valid, it shows
// why and returns false. It sends nobody to the address in such an invitation.
func (p *Portal) requireInvitation(w http.ResponseWriter, r *http.Request) (handoff.Invitation, bool) {
	invitation, err := p.verifyInvitation(r.Context(), r.Form)
	const again = "Nothing about you was shared. Go back to the application, and press its button again."
	switch {
	case err == nil:
		return invitation, true
	case errors.Is(err, handoff.ErrExpired):
		p.showMessage(w, nil, http.StatusBadRequest, message{Heading: "This link is too old", Text: again})
	case errors.Is(err, podhttp.ErrAddress):
		p.showMessage(w, nil, http.StatusBadRequest, message{
			Heading: "This application cannot be checked", Text: "It is not at a public address that starts with https://. Nothing about you was shared.",
		})
	case podhttp.TemporaryForPublic(err):
		p.showMessage(w, nil, http.StatusBadGateway, message{
			Heading: "This application cannot be checked just now", Text: "Nothing about you was shared.", Err: err, Retry: destinationOf(r).at(p.cfg.URL),
		})
	default:
		p.showMessage(w, nil, http.StatusBadRequest, message{Heading: "This link is not valid", Text: again, Err: err})
	}
	return invitation, false
}

// showIntroduction is where an application sends the browser. Once the person is
// logged in and set up, it asks whether the application may learn who they are.
func (p *Portal) showIntroduction(w http.ResponseWriter, r *http.Request) {
	invitation, ok := p.requireInvitation(w, r)
	if !ok {
		return
	}
	app, next := webui.NewParty(invitation.App, invitation.Name), destinationOf(r)
	v, err := p.people.Visit(r.Context(), p.visitCookie.get(r))
	switch {
	case errors.Is(err, people.ErrLoggedOut):
		p.showWelcome(w, http.StatusOK, welcomeView{Next: next, App: &app})
		return
	case err != nil:
		p.showFailure(w, r, nil, err)
		return
	case v.Status().IsSetUp && !next.wasForwarded():
		if other := p.otherPortal(r.Context(), v.WebID); other != "" {
			forward(w, r, other, next)
			return
		}
	}
	if !p.requireReady(w, r, v) {
		return
	}
	webui.AllowFormsToLeave(w)
	p.site.Render(w, http.StatusOK, "introduce", struct {
		webui.Layout
		App, Website webui.Party
		Invitation   string
	}{newLayout(v, "Tell this application who you are?"), app, webui.NewParty(invitation.ReturnTo, ""), r.Form.Get(handoff.InvitationParam)})
}

// introduce sends the browser back to the application, with an introduction that is
// signed with the person's key.
func (p *Portal) introduce(w http.ResponseWriter, r *http.Request, v *people.Visit) {
	invitation, ok := p.requireInvitation(w, r)
	if !ok {
		return
	}
	lease, ok := p.acquire(w, r, v)
	if !ok {
		return
	}
	defer lease.Release()
	token, err := handoff.Sign(handoff.Introduction{
		Subject: lease.Owner.WebID(), App: invitation.App, Nonce: invitation.Nonce, ReturnTo: invitation.ReturnTo, Portal: p.cfg.URL,
	}, lease.Key, p.cfg.Now())
	if err != nil {
		p.showFailure(w, r, v, err)
		return
	}
	http.Redirect(w, r, handoff.WithParam(invitation.ReturnTo, handoff.IntroductionParam, token), http.StatusSeeOther)
}

func (p *Portal) declineIntroduction(w http.ResponseWriter, r *http.Request, _ *people.Visit) {
	if invitation, ok := p.requireInvitation(w, r); ok {
		redirectDeclined(w, r, invitation)
	}
}

func redirectDeclined(w http.ResponseWriter, r *http.Request, invitation handoff.Invitation) {
	http.Redirect(w, r, handoff.WithParam(invitation.ReturnTo, handoff.DeclinedParam, "1"), http.StatusSeeOther)
}
