package portal

import (
	"context"
	"crypto/subtle"
	"encoding/json"
	"errors"
	"net/http"
	"time"

	"github.com/solid-dco/dco/consent/internal/webui"
	"github.com/solid-dco/dco/consent/portal/internal/people"
	"github.com/solid-dco/dco/internal/solid/browserlogin"
	"github.com/solid-dco/dco/internal/solid/podhttp"
)

const (
	// loginTimeout bounds each half of a login.
	loginTimeout = 45 * time.Second
	// loginPurpose is what the login cookie is sealed for.
	loginPurpose = "login"
)

// A pendingLogin is what the login cookie holds while the person is at their provider.
// So a callback works only in the browser that began, and beginning stores nothing.
type pendingLogin struct {
	Attempt browserlogin.Attempt `json:"attempt"`
	Next    string               `json:"next"`
	// Move says that the person wants this portal even if their profile names another.
	Move bool `json:"move,omitempty"`
}

// A welcomeView is the first page, which asks where the person's Pod is.
type welcomeView struct {
	webui.Layout
	Next    destination
	App     *webui.Party // the application that sent them, if one did
	Address string
	Move    bool
	Problem *webui.Banner
}

func (p *Portal) showWelcome(w http.ResponseWriter, status int, v welcomeView) {
	v.Layout = newLayout(nil, "Log in")
	if v.Address == "" {
		v.Address = p.cfg.Provider
	}
	webui.AllowFormsToLeave(w)
	p.site.Render(w, status, "welcome", v)
}

// showLoginEnded says what the portal cannot do until the person logs in again.
func (p *Portal) showLoginEnded(w http.ResponseWriter, r *http.Request, v *people.Visit) {
	status := http.StatusOK
	if r.Method == http.MethodPost {
		status = http.StatusUnauthorized
	}
	view := p.newAccountView(r, v, "Log in again")
	view.HasTabs = false // none would work, and by their absence live.js knows that an open page is out of date
	webui.AllowFormsToLeave(w)
	p.site.Render(w, status, "ended", view)
}

// beginLogin sends the browser to the provider that the person has named, or to the
// portal that their profile names.
func (p *Portal) beginLogin(w http.ResponseWriter, r *http.Request) {
	ctx, cancel := context.WithTimeout(r.Context(), loginTimeout)
	defer cancel()
	form := welcomeView{Next: destinationOf(r), Address: r.PostForm.Get("address"), Move: r.PostForm.Has("move")}
	provider, err := p.logins.Find(ctx, form.Address)
	if err != nil {
		p.showLoginError(w, form, err)
		return
	}
	if provider.WebID != "" && !form.Move && !form.Next.wasForwarded() {
		if other := p.otherPortal(ctx, provider.WebID); other != "" {
			forward(w, r, other, form.Next)
			return
		}
	}
	authURL, attempt, err := p.logins.Begin(ctx, provider)
	if err == nil {
		err = p.setLoginCookie(w, pendingLogin{Attempt: attempt, Next: form.Next.String(), Move: form.Move})
	}
	if err != nil {
		p.showLoginError(w, form, err)
		return
	}
	http.Redirect(w, r, authURL, http.StatusSeeOther)
}

func (p *Portal) setLoginCookie(w http.ResponseWriter, login pendingLogin) error {
	data, err := json.Marshal(login)
	if err != nil {
		return err
	}
	value := p.people.Seal(loginPurpose, data, login.Attempt.Expires)
	if len(value) > maxCookieValue {
		return errors.New("the link that led here is too long to keep in a cookie: log in first, and then open it again")
	}
	p.loginCookie.set(w, value)
	return nil
}

// takeLogin returns the login that a callback belongs to, once. A callback for another
// login leaves the cookie alone, so that a stray link cannot spoil one that is under way.
func (p *Portal) takeLogin(w http.ResponseWriter, r *http.Request) (login pendingLogin, err error) {
	data, err := p.people.Unseal(loginPurpose, p.loginCookie.get(r))
	if err != nil || json.Unmarshal(data, &login) != nil ||
		subtle.ConstantTimeCompare([]byte(login.Attempt.State), []byte(r.Form.Get("state"))) != 1 {
		return login, browserlogin.ErrWrongAttempt
	}
	// A provider ends a login whose code is exchanged twice.
	err = p.people.UseOnce(r.Context(), login.Attempt.State, login.Attempt.Expires)
	if errors.Is(err, people.ErrUsed) {
		return login, browserlogin.ErrWrongAttempt
	}
	if err == nil {
		p.loginCookie.clear(w)
	}
	return login, err
}

// finishLogin handles the browser's return from the provider.
func (p *Portal) finishLogin(w http.ResponseWriter, r *http.Request) {
	// The new login may end an earlier one, so it is stored even if the browser goes away.
	ctx, cancel := context.WithTimeout(context.WithoutCancel(r.Context()), loginTimeout)
	defer cancel()
	login, err := p.takeLogin(w, r)
	form := welcomeView{Next: parseDestination(login.Next), Move: login.Move}
	if err != nil && !errors.Is(err, browserlogin.ErrWrongAttempt) {
		p.showStoreError(w, form, err)
		return
	}
	var session browserlogin.Session
	if err == nil {
		session, err = p.logins.Finish(ctx, login.Attempt, r.Form)
	}
	if err != nil {
		p.showLoginError(w, form, err)
		return
	}
	value, err := p.people.LogIn(ctx, session)
	var v *people.Visit
	if err == nil {
		v, err = p.people.Visit(ctx, value)
	}
	if err != nil {
		p.showStoreError(w, form, err)
		return
	}
	p.endEarlierVisit(ctx, w, r)

	switch other := p.otherPortal(ctx, v.WebID); {
	case other == "":
		p.visitCookie.set(w, value)
		http.Redirect(w, r, form.Next.at(p.cfg.URL), http.StatusSeeOther)
	case login.Move || form.Next.wasForwarded():
		p.visitCookie.set(w, value)
		p.redirectToSetUp(w, r, form.Next)
	default:
		p.discardLogin(ctx, v, session)
		forward(w, r, other, form.Next)
	}
}

// endEarlierVisit logs out whoever was logged in on this browser.
func (p *Portal) endEarlierVisit(ctx context.Context, w http.ResponseWriter, r *http.Request) {
	earlier, err := p.people.Visit(ctx, p.visitCookie.get(r))
	if err != nil {
		return
	}
	p.visitCookie.clear(w)
	if err := earlier.LogOut(ctx); err != nil {
		p.cfg.Logger.Warn("an earlier visit could not be ended", "error", err)
	}
}

// discardLogin ends the visit of a person who belongs at another portal. It revokes
// their login too, unless this portal still acts for them.
func (p *Portal) discardLogin(ctx context.Context, v *people.Visit, session browserlogin.Session) {
	err := v.LogOut(ctx)
	if !v.Status().IsSetUp && session.RefreshToken != "" {
		err = errors.Join(err, p.logins.Revoke(ctx, session))
	}
	if err != nil {
		p.cfg.Logger.Warn("a login that is not needed could not be discarded", "error", err)
	}
}

// showLoginError shows the first page again, with the cause of an error from browserlogin.
func (p *Portal) showLoginError(w http.ResponseWriter, form welcomeView, err error) {
	status, title, text := http.StatusBadGateway, "Your provider could not log you in", "Check the address, or try again in a moment."
	switch {
	case errors.Is(err, browserlogin.ErrDeclined):
		status, title, text = http.StatusOK, "You cancelled the login", "Nothing was shared or changed."
	case errors.Is(err, browserlogin.ErrWrongAttempt):
		status, title, text = http.StatusBadRequest, "This login link cannot be used", "It has been used, is too old, or was begun in another browser. Log in again below."
	case errors.Is(err, browserlogin.ErrOtherWebID):
		status, title, text = http.StatusForbidden, "You logged in to a different account", "It is not the one whose address you gave. Switch accounts at your provider, or give just the provider's address."
	case errors.Is(err, podhttp.ErrAddress):
		// The detail would tell a stranger what a name resolves to on the operator's network.
		status, title, text, err = http.StatusUnprocessableEntity, "This portal cannot use that address", "It must be a public address that starts with https://.", nil
	case errors.Is(err, browserlogin.ErrNoProvider):
		status, title, text = http.StatusUnprocessableEntity, "No Pod provider was found at that address", "Give the web address of the site where you made your Pod, not your email address."
	}
	form.Problem = &webui.Banner{Tone: webui.ToneCaution, Title: title, Text: text, Detail: detailOf(err)}
	p.showWelcome(w, status, form)
}

func (p *Portal) showStoreError(w http.ResponseWriter, form welcomeView, err error) {
	p.cfg.Logger.Error("a login could not be stored", "error", err)
	form.Problem = &webui.Banner{Tone: webui.ToneBad, Title: "This portal is having trouble", Text: "You are not logged in. Try again in a few minutes."}
	p.showWelcome(w, http.StatusServiceUnavailable, form)
}
