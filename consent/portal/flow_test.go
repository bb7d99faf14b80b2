package portal

import (
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/solid-dco/dco/consent"
	"github.com/solid-dco/dco/internal/protocol/handoff"
	"github.com/solid-dco/dco/internal/testkit/othertools"
)

func TestSayingYesTakesFewClicks(t *testing.T) {
	withPortal(t, func(t *testing.T, e *testEnv) {
		alice := e.person("alice")
		alice.clicks = 1 // the application's button
		alice.open(e.app.url).want(200, "Steps <b>app", "Pods & Co", "can act as you", "must not be run by the application")
		if strings.Contains(alice.body, "<b>app") {
			t.Error("the application's name is markup")
		}
		alice.logIn().want(200, "What will be written", "can use them to act as you")
		alice.WantStatus(alice.ConsentURL(""), http.StatusNotFound)
		alice.press("Agree and set up").want(200, "app.example", "will learn")
		if diff := cmp.Diff([]string{e.app.url}, alice.requestsTo("https://app.example/")); diff != "" {
			t.Errorf("the application was reached before the person agreed (-want +got):\n%s", diff)
		}
		alice.press("Yes, continue").wantAt(portalURL+"requests/").grant().wantAt(e.app.url).want(200, alice.WebID+" granted: true")
		e.app.WantStatus(alice.Storage+"steps/today", http.StatusOK)
		if alice.clicks > 10 {
			t.Errorf("the first application took %d clicks", alice.clicks)
		}

		alice.clicks = 1
		alice.open(e.startApp("next").url).press("Yes, continue").grant().want(200, "granted: true")
		if alice.clicks > 6 {
			t.Errorf("the next application took %d clicks", alice.clicks)
		}
		alice.open(e.app.url).press("Yes, continue").want(200, "granted: true")
	})
}

func TestARefusalGoesBackToTheApplication(t *testing.T) {
	withPortal(t, func(_ *testing.T, e *testEnv) {
		e.member("alice").open(e.app.url).press("Yes, continue").press("Refuse").wantAt(e.app.url).want(200, "granted: false")
	})
}

func TestAPersonWithdrawsAndRemovesWhatRemains(t *testing.T) {
	withPortal(t, func(t *testing.T, e *testEnv) {
		alice := e.member("alice")
		id, file := e.app.ask(alice).ID, alice.Storage+"steps/today"
		alice.open(portalURL + "requests/" + id).grant()
		alice.open(portalURL+"consents/"+id+"/withdraw").press("Withdraw consent").want(200, "withdrawn")
		e.app.WantStatus(file, http.StatusForbidden)

		time.Sleep(time.Hour)
		e.Must(othertools.New(alice.HTTP).Share(t.Context(), file, e.app.WebID, othertools.Read))
		alice.open(portalURL+"consents/"+id).press("Remove this access").want(200, "Access removed")
		e.app.WantStatus(file, http.StatusForbidden)
	})
}

func TestDecliningTellsTheApplicationNothing(t *testing.T) {
	withPortal(t, func(t *testing.T, e *testEnv) {
		atSetUp := e.person("alice").open(e.app.url).logIn().press("No, thanks")
		atIntroduction := e.member("bob").open(e.app.url).press("No, do not tell it")
		for _, b := range []*browser{atSetUp, atIntroduction} {
			if diff := cmp.Diff([]string{e.app.url, e.app.url + "?declined=1"}, b.requestsTo("https://app.example/")); diff != "" {
				t.Errorf("(-want +got):\n%s", diff)
			}
		}
		atSetUp.open(portalURL).want(200, "Continue to log in").WantStatus(atSetUp.ConsentURL(""), http.StatusNotFound)
	})
}

func TestAnEmailedLinkWorksThroughALogin(t *testing.T) {
	withPortal(t, func(t *testing.T, e *testEnv) {
		alice := e.member("alice").open(portalURL + "requests") // so the list is cached without the request
		link, err := e.app.ask(alice).Link(t.Context())
		e.Must(err)
		e.browserOf(alice.Party).open(link).logIn().wantAt(link).grant().wantAt(portalURL+"consents/").want(200, "Consent granted")
	})
}

func TestABlockedApplicationGetsThePersonBack(t *testing.T) {
	withPortal(t, func(t *testing.T, e *testEnv) {
		alice := e.member("alice")
		e.Must(alice.Owner().Block(t.Context(), e.app.WebID))
		alice.open(e.app.url).press("Yes, continue").wantAt(e.app.url).want(200, "granted: false")
	})
}

func TestASlowGrantGoesBackToTheApplication(t *testing.T) {
	for name, changesReplica := range map[string]bool{"on one replica": false, "across two": true} {
		t.Run(name, func(t *testing.T) {
			withPortal(t, func(_ *testing.T, e *testEnv) {
				alice := e.member("alice").open(e.app.url).press("Yes, continue").review()
				slow := make(chan struct{})
				e.beforeFetch.Store(new(func(r *http.Request) {
					if r.Method == http.MethodPut {
						<-slow
					}
				}))
				progress := alice.press("Grant consent").wantAt(portalURL + "progress/").url.String()
				close(slow)
				time.Sleep(2 * time.Second) // until the page reloads
				if changesReplica {
					e.startPortal(portalURL, e.store)
				}
				alice.open(progress).wantAt(e.app.url).want(200, "granted: true")
			})
		})
	}
}

func TestAnyReplicaServesAnyStep(t *testing.T) {
	withPortal(t, func(_ *testing.T, e *testEnv) {
		replicas, served := []*Portal{e.portal, e.startPortal(portalURL, e.store)}, 0
		e.sites.Store("portal.example", http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			served++
			replicas[served%2].ServeHTTP(w, r)
		}))
		e.person("alice").open(e.app.url).logIn().press("Agree and set up").press("Yes, continue").grant().want(200, "granted: true")
	})
}

func TestAnInvitationThatIsNotTheApplicationsLeadsNowhere(t *testing.T) {
	withPortal(t, func(t *testing.T, e *testEnv) {
		alice, other := e.member("alice"), e.startApp("elsewhere")
		invitation := handoff.Invitation{App: e.app.WebID, Nonce: "n", ReturnTo: e.app.url}
		old := sign(e.app, invitation)
		time.Sleep(61 * time.Minute)
		genuine := sign(e.app, invitation)
		invitation.ReturnTo = other.url
		for name, token := range map[string]string{
			"a changed address":     withClaimsOf(genuine, sign(e.app, invitation)),
			"another's signature":   sign(other, invitation),
			"another kind of token": sign(e.app, handoff.Return{App: e.app.WebID, Request: "r", ReturnTo: other.url}),
			"an old one":            old,
			"none":                  "",
		} {
			t.Log(name)
			alice.open(portalURL+"connect?invitation="+token).want(400, "Nothing about you was shared")
			for _, button := range []string{"Yes, continue", "No, do not tell it"} {
				alice.open(portalURL+"connect?invitation="+genuine).press(button, "invitation", token).wantAt(portalURL).want(400, "Nothing about you was shared")
			}
		}
	})
}

// withClaimsOf returns a token with the claims of another, and its own signature.
func withClaimsOf(token, other string) string {
	parts := strings.Split(token, ".")
	parts[1] = strings.Split(other, ".")[1]
	return strings.Join(parts, ".")
}

func TestOnlyTheControllersReturnAddressIsFollowed(t *testing.T) {
	withPortal(t, func(t *testing.T, e *testEnv) {
		alice, other := e.member("alice"), e.startApp("elsewhere")
		for name, token := range map[string]func(handoff.Return) string{
			"a changed address": func(back handoff.Return) string {
				changed := back
				changed.ReturnTo += "/changed"
				return withClaimsOf(sign(e.app, back), sign(e.app, changed))
			},
			"another's signature":   func(back handoff.Return) string { return sign(other, back) },
			"another application's": func(back handoff.Return) string { back.App = other.WebID; return sign(other, back) },
			"another request's":     func(back handoff.Return) string { back.Request += "0"; return sign(e.app, back) },
		} {
			t.Log(name)
			back := handoff.Return{App: e.app.WebID, Request: e.app.ask(alice).ID, ReturnTo: other.url + "?declined=1"}
			page := portalURL + "requests/" + back.Request + "?return="
			alice.open(page+token(back)).press("Refuse").wantAt(portalURL).want(200, "Request refused")
			alice.open(page + token(back)).wantAt(portalURL)
			alice.open(page + sign(e.app, back)).wantAt(other.url)
		}

		never := handoff.Return{App: other.WebID, Request: "never-made", ReturnTo: other.url}
		alice.open(portalURL + "requests/never-made?return=" + sign(other, never)).wantAt(portalURL)
		alice.open(portalURL + "progress/x?request=never-made&return=" + sign(other, never)).wantAt(portalURL)
	})
}

func TestAProfileThatNamesAnotherPortalSendsThePersonThere(t *testing.T) {
	withPortal(t, func(t *testing.T, e *testEnv) {
		e.startPortal(otherPortalURL, consent.NewMemoryStore())
		alice := e.person("alice").open(otherPortalURL).logIn().press("Agree and set up")

		alice.open(e.app.url).press("Continue to log in", "address", alice.WebID).wantAt(otherPortalURL + "connect?")
		alice.open(e.app.url).logIn().wantAt(otherPortalURL+"connect?").press("Yes, continue").wantAt(otherPortalURL).grant().want(200, "granted: true")

		alice.open(portalURL).want(200, "Continue to log in")
		e.Must(e.store.Scan(t.Context(), 0, func(entry consent.Entry) error {
			if strings.HasPrefix(entry.Key, "person/") {
				t.Errorf("the first portal has kept %s", entry.Key)
			}
			return nil
		}))
	})
}

func TestAPersonCanMoveHereAndBack(t *testing.T) {
	withPortal(t, func(_ *testing.T, e *testEnv) {
		e.startPortal(otherPortalURL, consent.NewMemoryStore())
		alice := e.member("alice")
		alice.open(otherPortalURL).logIn("move", "yes").want(200, "names another portal", "portal.example").press("Agree and move here")
		alice.open(e.app.url).wantAt(otherPortalURL + "connect?")

		alice.open(portalURL+"login").logIn("move", "yes").press("Agree and move here")
		alice.open(e.app.url).wantAt(portalURL+"connect?").want(200, "Yes, continue")
	})
}

func TestAForwardedPersonIsNotForwardedAgain(t *testing.T) {
	withPortal(t, func(_ *testing.T, e *testEnv) {
		// The profile names an address that leads back to the first portal.
		e.startPortal(otherPortalURL, consent.NewMemoryStore())
		alice := e.person("alice").open(otherPortalURL).logIn().press("Agree and set up")
		e.sites.Store("other.example", http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			http.Redirect(w, r, portalURL+"connect?"+r.URL.RawQuery, http.StatusFound)
		}))
		alice.open(e.app.url).logIn().wantAt(portalURL).logIn("address", alice.WebID).press("Agree and move here").want(200, "Yes, continue")
	})
}
