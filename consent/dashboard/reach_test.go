package dashboard_test

import (
	"net/http"
	"net/url"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/solid-dco/dco/consent/dashboard"
	"github.com/solid-dco/dco/internal/fakepod"
	"github.com/solid-dco/dco/internal/testkit/fixture"
	"github.com/solid-dco/dco/internal/testkit/othertools"
	"github.com/solid-dco/dco/vocab"
)

const (
	cannotReach  = "The application can no longer reach this data."
	canReach     = "The application can still reach this data."
	mayReach     = "The application may still be able to reach this data."
	removeButton = "Remove this access"
)

// underWACAndACP is withBrowser for each of the two access systems.
func underWACAndACP(t *testing.T, f func(*testing.T, *browser)) {
	for name, acp := range map[string]bool{"WAC": false, "ACP": true} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) { f(t, openDashboard(fixture.InMemory(t, fakepod.Options{ACP: acp}).Pair())) })
		})
	}
}

// share lets an agent read a path, as the person would with another tool.
func (br *browser) share(path, agent string) {
	br.TB.Helper()
	br.Must(othertools.New(br.Alice.HTTP).Share(br.TB.Context(), br.Alice.Storage+path, agent, othertools.Read))
}

func (br *browser) withdraw(id string) page {
	br.TB.Helper()
	return br.get("consents/" + id + "/withdraw").press("Withdraw consent")
}

// passOn passes a consent on to another application, until end if that is not zero.
func (br *browser) passOn(id string, terms vocab.Terms, to *fixture.Pair, end time.Time) {
	br.TB.Helper()
	terms.Controller, terms.Delegation, terms.End = to.App.WebID, vocab.Delegation{}, end
	_, err := br.Client.Delegate(br.TB.Context(), id, terms)
	br.Must(err)
	br.Reconcile()
}

func TestAnEndedConsentSaysWhetherTheDataCanBeReached(t *testing.T) {
	underWACAndACP(t, func(_ *testing.T, br *browser) {
		id := br.AskAndGrant(br.Request()).ID
		br.get("consents/" + id).wantNoText("reach this data")
		br.share("health/fitness.ttl", br.Party("friend").WebID) // this renames the consent's rule
		br.withdraw(id).wantText("Consent withdrawn", cannotReach).wantNoText("withdrawn, but", removeButton, "Finish withdrawing")
		br.App.WantStatus(br.Use.Resource, http.StatusForbidden)

		br.AwaitAcknowledged(id)
		br.Advance(30 * 24 * time.Hour)
		br.share("health/fitness.ttl", br.App.WebID)
		br.get("consents/"+id).wantText(canReach, "Withdrawn Access remains", "Acknowledged It still has access").wantNoText("the rest of").
			press(removeButton).wantText("Access removed", cannotReach).wantNoText("Access remains", "still has access")
		br.App.WantStatus(br.Use.Resource, http.StatusForbidden)

		br.Fake.SetOffline(true)
		br.get("consents/" + id).wantText("could not be checked just now").wantNoText(cannotReach)
	})
}

func TestAnExpiredConsentIsNotCalledClosedUntilItIs(t *testing.T) {
	withBrowser(t, func(_ *testing.T, br *browser) {
		id := br.AskAndGrant(br.Request().Until(br.Now().Add(time.Hour))).ID
		br.get("consents/" + id)
		br.Advance(2 * time.Hour)
		br.Fake.SetOffline(true)
		br.get("consents/"+id).wantText("Expired Access may remain", mayReach).wantNoText(removeButton, "Finish withdrawing")
		br.Fake.SetOffline(false)
		br.get("consents/" + id).wantText(canReach)
		br.Reconcile()
		br.get("consents/" + id).wantText(cannotReach)
	})
}

func TestRemovingSaysBeforehandThatAFolderGoesToo(t *testing.T) {
	underWACAndACP(t, func(_ *testing.T, br *browser) {
		sleep := br.Alice.Put("health/sleep.ttl")
		br.share("health/", br.App.WebID)
		br.withdraw(br.AskAndGrant(br.Request("health/sleep.ttl")).ID)
		p := br.withdraw(br.AskAndGrant(br.Request()).ID).
			wantText(canReach, "a rule names it in the sharing settings of health/", "That also takes away the rest of health/")

		p.press(removeButton, "folder=").wantText("Nothing was removed", "more than you were told", canReach)
		br.App.WantStatus(sleep, http.StatusOK)
		br.failPodRequests(func(r *http.Request) bool { return r.Method == http.MethodPut })
		p.press(removeButton).wantText("could not all be removed").wantNoText(cannotReach)
		br.Fake.Intercept(nil)
		p.press(removeButton).wantText("Access removed", cannotReach)
		br.App.WantStatus(br.Use.Resource, http.StatusForbidden)
		br.App.WantStatus(sleep, http.StatusForbidden)
		br.get("consents?show=past").wantText("Past 2").wantNoText("Access remains")
	})
}

func TestAccessAsOneOfManyIsExplainedAndNotOfferedForRemoval(t *testing.T) {
	underWACAndACP(t, func(_ *testing.T, br *browser) {
		br.share("health/", othertools.Public)
		id := br.AskAndGrant(br.Request("health/")).ID
		br.withdraw(id).wantText("some access remains", canReach, "some or all of health/, because a rule admits everyone", "cannot be removed here").wantNoText(removeButton)

		br.share("health/", br.App.WebID)
		br.get("consents/"+id).wantNoText("the rest of").press(removeButton).wantText("Not all access could be removed", canReach).wantNoText(removeButton)
	})
}

func TestOnwardRecipientsCountAsReachingTheData(t *testing.T) {
	underWACAndACP(t, func(_ *testing.T, br *browser) {
		lab := br.withNewApp("lab")
		br.share("health/fitness.ttl", lab.App.WebID)
		c := br.AskAndGrant(br.Request().Delegable(1))
		br.passOn(c.ID, c.Terms, lab, br.Now().Add(time.Hour))
		br.Advance(2 * time.Hour)
		br.Reconcile()
		br.get("consents/"+c.ID).wantText("can still reach this data, though their time is up", removeButton).wantNoText("no longer reach")

		br.withdraw(c.ID).wantText("The application can no longer reach this data, but someone that it passed the consent on to can still reach it.").
			press(removeButton).wantText("The application can no longer reach this data, nor can anyone that it passed the consent on to.")
		lab.App.WantStatus(br.Use.Resource, http.StatusForbidden)
	})
}

func TestAnotherConsentOnTheSameDataIsShownBeforeAndAfter(t *testing.T) {
	underWACAndACP(t, func(_ *testing.T, br *browser) {
		const stillReads = "Another consent lets pods.example/app read health/ for Service provision."
		first := br.AskAndGrant(br.Request())
		br.get("consents/" + first.ID)
		br.AskAndGrant(br.Request("health/"))
		br.AskAndGrant(br.Request("diary"))

		after := br.get("consents/"+first.ID+"/withdraw").wantText(stillReads, "Withdraw that too").wantNoText("diary").press("Withdraw consent").
			wantText("some access remains", canReach, stillReads).wantNoText(removeButton)
		br.AwaitAcknowledged(first.ID)
		after.reload().wantText("Acknowledged It has access by another consent")
		br.get("consents?show=past").wantText("Access by another consent Withdrawn")

		after.follow("Withdraw that too").press("Withdraw consent").wantText(cannotReach)
		br.get("consents/" + first.ID).wantText(cannotReach).wantNoText("another consent")
		br.App.WantStatus(br.Use.Resource, http.StatusForbidden)
	})
}

func TestASlowPodDoesNotHideAnotherConsent(t *testing.T) {
	withBrowser(t, func(_ *testing.T, br *browser) {
		id := br.AskAndGrant(br.Request()).ID
		br.AskAndGrant(br.Request("health/"))
		br.withdraw(id)
		br.delayPodReplies(time.Minute, func(r *http.Request) bool { return strings.HasSuffix(r.URL.Path, "/ledgers/") })
		br.get("consents/"+id).wantText("Your Pod is slow to answer", canReach)
	})
}

func TestAnotherConsentCanBeWithdrawnInTheSameStep(t *testing.T) {
	withBrowser(t, func(_ *testing.T, br *browser) {
		lab := br.withNewApp("lab")
		passed := br.AskAndGrant(br.Request().Delegable(1))
		br.passOn(passed.ID, passed.Terms, lab, time.Time{})
		own := lab.AskAndGrant(br.Request())
		finishBackgroundWork()
		const passedOn = "You gave it to pods.example/app, which passed it on"
		br.get("withdraw?app=" + url.QueryEscape(lab.App.WebID)).wantText(passedOn)
		br.get("consents/"+own.ID+"/withdraw").wantText(passedOn).press("Withdraw consent", "also="+passed.ID).
			wantText("2 consents withdrawn", "can no longer reach this data, nor can anyone", "Active 0 Past 2").wantNoText("withdrawn, but")
		lab.App.WantStatus(br.Use.Resource, http.StatusForbidden)
	})
}

func TestWithdrawingAllSaysWhatRemainsAndRemovesItInOneStep(t *testing.T) {
	underWACAndACP(t, func(_ *testing.T, br *browser) {
		diary := br.Alice.Put("diary")
		br.share("diary", br.App.WebID)
		br.share("health/", br.App.WebID)
		for _, path := range []string{"diary", "health/", "health/fitness.ttl"} {
			br.AskAndGrant(br.Request(path))
		}
		finishBackgroundWork()
		br.get("consents").follow("Withdraw all 3").wantNoText("Another consent").press("Withdraw all 3").
			wantText("3 consents withdrawn, but some access remains", canReach, "It can read diary").wantNoText("Another consent").
			press(removeButton).wantText("Access removed", cannotReach)
		br.App.WantStatus(diary, http.StatusForbidden)
		br.App.WantStatus(br.Use.Resource, http.StatusForbidden)
	})
}

func TestRemovingTakesALoginAndTheDashboardsOwnForm(t *testing.T) {
	loggedIn := true
	withBrowser(t, func(_ *testing.T, br *browser) {
		br.share("health/fitness.ttl", br.App.WebID)
		p := br.withdraw(br.AskAndGrant(br.Request()).ID)
		p.press(removeButton, "token=wrong").wantStatus(http.StatusForbidden)
		r := newFormPost(p.form(removeButton))
		r.Header.Set("Sec-Fetch-Site", "cross-site")
		br.send(r).wantStatus(http.StatusForbidden)
		p.press(removeButton, "consent=CR-NONE").wantText("Nothing was removed")
		loggedIn = false
		p.press(removeButton).wantStatus(http.StatusUnauthorized)
		br.App.WantStatus(br.Use.Resource, http.StatusOK)
	}, func(cfg *dashboard.Config) {
		cfg.Authenticate = func(http.ResponseWriter, *http.Request) bool { return loggedIn }
	})
}

func TestNamesStayTextWhereAccessRemains(t *testing.T) {
	withBrowser(t, func(t *testing.T, br *browser) {
		claim := vocab.Disclosure{ControllerName: "\u202eNobody <img src=x>"}
		br.share("health/", br.App.WebID)
		br.AskAndGrant(br.Request().Disclose(claim))
		confirm := br.get("consents/" + br.AskAndGrant(br.Request().Disclose(claim)).ID + "/withdraw")
		for _, p := range []page{confirm, confirm.press("Withdraw consent").wantText(canReach)} {
			body := p.wantText("Nobody <img src=x> read health/fitness.ttl").Body.String()
			if strings.Contains(body, "<img src=x") || strings.Contains(body, "\u202e") {
				t.Errorf("the name is not escaped:\n%s", body)
			}
		}
	})
}

// Under WAC the file then has a copy of the folder's rules.
func TestTheFolderIsNamedWhileAnotherApplicationHoldsTheFile(t *testing.T) {
	underWACAndACP(t, func(_ *testing.T, br *browser) {
		br.share("health/", br.App.WebID)
		br.withNewApp("other").AskAndGrant(br.Request())
		br.withdraw(br.AskAndGrant(br.Request()).ID).wantText("That also takes away the rest of health/")
	})
}

func TestRemovingAFolderLeavesWhatAnotherConsentGives(t *testing.T) {
	underWACAndACP(t, func(_ *testing.T, br *browser) {
		sleep := br.Alice.Put("health/sleep.ttl")
		br.share("health/", br.App.WebID)
		br.AskAndGrant(br.Request())
		br.withdraw(br.AskAndGrant(br.Request()).ID).wantText("the rest of health/", "What another consent needs stays").
			press(removeButton).wantText("Not all access could be removed", canReach, "Withdraw that too").wantNoText(removeButton)
		br.App.WantStatus(sleep, http.StatusForbidden)
		br.App.WantStatus(br.Use.Resource, http.StatusOK)
	})
}
