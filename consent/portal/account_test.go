package portal

import (
	"net/http"
	"testing"
	"time"

	"github.com/solid-dco/dco/consent"
	"github.com/solid-dco/dco/internal/solid/identity"
)

const (
	day           = 24 * time.Hour
	outlastsLogin = "will outlast this portal's login"
)

func (a *testApp) asksFor(d time.Duration) {
	a.change = func(b *consent.Builder) *consent.Builder { return b.Until(a.env.Now().Add(d)) }
}

func TestLoggingOutEndsTheVisitEvenForACopiedCookie(t *testing.T) {
	withPortal(t, func(_ *testing.T, e *testEnv) {
		alice := e.member("alice")
		copied := e.browserOf(alice.Party)
		copied.client.Jar.SetCookies(alice.url, alice.client.Jar.Cookies(alice.url))
		copied.open(portalURL).want(200, "Log out")
		alice.press("Log out").want(200, "You have logged out")
		copied.open(portalURL).want(200, "Continue to log in")
	})
}

func TestLeavingKeepsTheConsents(t *testing.T) {
	withPortal(t, func(t *testing.T, e *testEnv) {
		alice := e.member("alice").open(e.app.url).press("Yes, continue").grant()
		alice.open(portalURL+"account/leave").want(200, "withdraws nothing").press("Leave and erase").want(200, "have been erased")
		alice.open(portalURL).want(200, "Continue to log in")

		profile, err := identity.NewDirectory(alice.HTTP, e.Now).Profile(t.Context(), alice.WebID)
		e.Must(err)
		if profile.Portal != "" {
			t.Errorf("the profile still names %s", profile.Portal)
		}
		e.startPortal(otherPortalURL, consent.NewMemoryStore())
		alice.open(otherPortalURL).logIn().press("Agree and set up").open(otherPortalURL+"consents").want(200, "steps")
		e.app.WantStatus(alice.Storage+"steps/today", http.StatusOK)
	})
}

func TestAnEndedLoginIsExplainedAndCaughtUpOn(t *testing.T) {
	withPortal(t, func(_ *testing.T, e *testEnv) {
		e.app.asksFor(2 * time.Hour)
		alice := e.person("alice")
		alice.open(alice.open(e.app.url).press("Continue to log in").authorize(false)) // so the login lasts an hour
		alice.press("Agree and set up").press("Yes, continue").review().want(200, outlastsLogin).press("Grant consent")

		time.Sleep(3 * time.Hour)
		e.app.WantStatus(alice.Storage+"steps/today", http.StatusOK)
		alice.open(portalURL+"account").want(200, "Your login has ended")
		alice.open(portalURL+"consents").want(200, "Your login has ended", "close an application's access", "has not been changed yet")
		alice.open(alice.press("Log in again").authorize(true)).wantAt(portalURL + "consents")
		time.Sleep(time.Minute)
		e.app.WantStatus(alice.Storage+"steps/today", http.StatusForbidden)
	})
}

func TestAConsentThatOutlastsTheLoginIsWarnedOf(t *testing.T) {
	withPortal(t, func(t *testing.T, e *testEnv) {
		alice, longer := e.member("alice"), e.startApp("longer")
		e.app.asksFor(2 * day)
		if alice.open(e.app.url).press("Yes, continue").review().shows(outlastsLogin) || alice.press("Grant consent").open(portalURL).shows(outlastsLogin) {
			t.Error("a short consent is warned of")
		}
		longer.asksFor(30 * day)
		alice.open(longer.url).press("Yes, continue").review().want(200, outlastsLogin).press("Grant consent")
		alice.open(portalURL).want(200, outlastsLogin)

		alice.open(portalURL+"account").press("Keep this lasting login", "id", alice.ClientID, "secret", "not the secret").want(422, "do not log in as you")
		if alice.shows("not the secret") {
			t.Error("the page repeats the secret")
		}
		alice.press("Keep this lasting login", "id", alice.ClientID, "secret", alice.ClientSecret).want(200, "has a lasting login")
		if alice.open(portalURL+"consents").want(200, "steps").shows(outlastsLogin) {
			t.Error("the warning stays with client credentials")
		}
		alice.open(portalURL+"account").press("Erase the lasting login").want(200, "will probably end")
	})
}
