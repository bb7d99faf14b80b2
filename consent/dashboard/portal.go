package dashboard

import (
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/solid-dco/dco/consent/internal/webui"
	"github.com/solid-dco/dco/internal/protocol/handoff"
	"github.com/solid-dco/dco/vocab"
)

// This file has what a dashboard does only when a portal serves it: see [webui.Host].

// addPortalParts adds the portal's links, form token and warnings to a layout.
func (d *Dashboard) addPortalParts(l *layout, host *webui.Host) {
	l.CSRFToken, l.Return, l.Notice = host.FormToken, host.Return, host.Notice
	l.HasAccount, l.HasLogout = true, true
	if l.Notice != nil || l.Tab == "requests" { // there it would seem to be about the request
		return
	}
	if slices.ContainsFunc(d.consents.current().items, func(c *cachedConsent) bool {
		return c.inForce(d.now()) && outlastsLogin(c.Terms, host.LoginEnds)
	}) {
		l.Notice = d.loginWarning("A consent of yours", host.LoginEnds)
	}
}

// warnIfOutlastsLogin warns, on the page that confirms some terms, if the portal will
// probably be unable to close access when they expire.
func (d *Dashboard) warnIfOutlastsLogin(l *layout, r *http.Request, terms vocab.Terms) {
	if host := webui.HostOf(r); host != nil && outlastsLogin(terms, host.LoginEnds) {
		l.Notice = d.loginWarning("This consent", host.LoginEnds)
	}
}

func outlastsLogin(terms vocab.Terms, loginEnds time.Time) bool {
	return !loginEnds.IsZero() && (terms.End.After(loginEnds) || terms.Start.After(loginEnds))
}

func (d *Dashboard) loginWarning(consent string, loginEnds time.Time) *webui.Banner {
	return &webui.Banner{
		Tone: toneCaution, Title: consent + " will outlast this portal's login",
		Text: "Your provider will probably end the login on " + d.format.dateTime(loginEnds) + ". " +
			"If the consent expires after that, the application must still stop, but its access stays open until you log in here again. " +
			"One that starts after that has to wait too. To avoid this, add a lasting login on the Account page.",
	}
}

// returnToken returns the token that leads back to an application, or "".
func returnToken(r *http.Request) string {
	if host := webui.HostOf(r); host != nil {
		return host.Return
	}
	return ""
}

// requestBeingAnswered returns the ID of the request that a posted form answers, or "".
func requestBeingAnswered(r *http.Request) string {
	if strings.HasPrefix(r.URL.Path, "/"+handoff.RequestsPath) {
		return r.PathValue("id")
	}
	return ""
}

// returnToApplication sends the browser back to the application that is waiting for
// the answer to a request, if the portal agrees. It reports whether it did.
func returnToApplication(w http.ResponseWriter, r *http.Request, requestID string) bool {
	if requestID == "" || returnToken(r) == "" {
		return false
	}
	address := webui.HostOf(r).ReturnAddress(r.Context(), requestID)
	if address != "" {
		http.Redirect(w, r, address, http.StatusSeeOther)
	}
	return address != ""
}

// keepOpen keeps a portal from closing the dashboard as idle, until release is called.
func keepOpen(r *http.Request) (release func()) {
	if host := webui.HostOf(r); host != nil {
		return host.KeepOpen()
	}
	return func() {}
}
