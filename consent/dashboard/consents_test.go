package dashboard_test

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/solid-dco/dco/consent"
	"github.com/solid-dco/dco/consent/dashboard"
	"github.com/solid-dco/dco/consent/gate"
	"github.com/solid-dco/dco/internal/solid/podhttp"
	"github.com/solid-dco/dco/internal/testkit/fixture"
	"github.com/solid-dco/dco/revoke"
	"github.com/solid-dco/dco/vocab"
)

// withNewApp returns the pair with a second application in place of the first.
func (br *browser) withNewApp(name string, changes ...func(*consent.Config)) *fixture.Pair {
	p := *br.Pair
	p.App = br.Party(name)
	p.Client = p.App.Client(changes...)
	return &p
}

func TestConsentsAreSearchedAndGrouped(t *testing.T) {
	withBrowser(t, func(_ *testing.T, br *browser) {
		br.get("consents").wantText("You have no consent in force")
		maps := br.withNewApp("maps")
		br.AskAndGrant(br.Request().Disclose(vocab.Disclosure{ControllerName: "Example Fitness"}))
		br.Withdraw(br.AskAndGrant(br.Request("diary")).ID)
		maps.AskAndGrant(br.Request("health/").For(vocab.Marketing))
		maps.AskAndGrant(br.Request("trips").Until(br.Now().Add(time.Hour)))
		finishBackgroundWork()

		br.get("consents").wantText("Active 3 Past 1", "Withdraw all 2").wantNoText("diary").follow("Past").wantText("diary", "Withdrawn").wantNoText("trips")
		br.get("consents?q=EXAMPLE+fitness").wantText("Active 1 Past 0").wantNoText("trips")
		br.get("consents?q=marketing").wantText(maps.App.WebID).wantNoText(br.App.WebID)
		br.get("consents?q=nothing").wantText("No active consent matches")
		// A consent for a folder covers what is in it.
		br.get("consents?by=data&data="+url.QueryEscape(br.Use.Resource)).wantText(br.App.WebID, maps.App.WebID).wantNoText("trips")
		br.Advance(2 * time.Hour)
		br.get("consents?show=past").wantText("Active 2 Past 2", "trips", "Expired")
	})
}

func TestEveryConsentOfALongListCanBeReached(t *testing.T) {
	withBrowser(t, func(t *testing.T, br *browser) {
		const n = 52
		for i := range n {
			br.AskAndGrant(br.Request(fmt.Sprintf("item-%02d", i)))
		}
		finishBackgroundWork()
		for _, p := range []page{br.get("consents").follow("Show all 52"), br.get("consents?by=data")} {
			text := p.text()
			for strings.Contains(p.Body.String(), `rel="next"`) {
				p = p.follow("Next")
				text += p.text()
			}
			for i := range n {
				if !strings.Contains(text, fmt.Sprintf("item-%02d", i)) {
					t.Errorf("item %d is on no page", i)
				}
			}
		}
		br.get("consents?by=data&page=99").wantText("Page 6 of 6")
	})
}

func TestOnwardRecipientsAreShownAndFollowed(t *testing.T) {
	withBrowser(t, func(t *testing.T, br *browser) {
		erased := make(chan struct{})
		lab := br.withNewApp("lab", func(cfg *consent.Config) {
			cfg.OnRevoke = func(ctx context.Context, _ revoke.Event) error {
				select {
				case <-erased:
				case <-ctx.Done():
				}
				return ctx.Err()
			}
		})
		c := br.AskAndGrant(br.Request("health/").Delegable(1).Disclose(vocab.Disclosure{ControllerName: "Example Fitness"}))
		terms := c.Terms
		terms.Controller, terms.Resources, terms.Delegation = lab.App.WebID, []string{br.Use.Resource}, vocab.Delegation{}
		chain, err := br.Client.Delegate(t.Context(), c.ID, terms)
		br.Must(err)
		br.Reconcile()
		_, err = lab.Client.Add(t.Context(), chain)
		br.Must(err)
		lab.AskAndGrant(br.Request("own"))
		finishBackgroundWork()

		br.get("").wantText("1 onward recipient", "health/ for Service provision", lab.App.WebID+" Gets health/fitness.ttl from Example Fitness").
			wantNoText("Example Fitness " + lab.App.WebID)
		br.get("withdraw?app=" + url.QueryEscape(lab.App.WebID)).wantText("It keeps 1 consent that other applications passed on")
		br.get("consents/" + c.ID).follow("Withdraw").press("Withdraw consent").wantText("Consent withdrawn")
		finishBackgroundWork()
		br.get("consents/"+c.ID).wantText(br.App.WebID+"Acknowledged", lab.App.WebID+"Told, not yet acknowledged")
		br.Advance(25 * time.Hour)
		br.get("").wantText("needing your attention", "Acknowledgement overdue")
		close(erased)
		finishBackgroundWork()
		br.get("consents/"+c.ID).wantText(lab.App.WebID+"Acknowledged", "had the consent passed on to it", "The consent was withdrawn", "was sent a notice")
	})
}

func TestWithdrawingAllIncludesConsentsThePageHadNotSeen(t *testing.T) {
	withBrowser(t, func(_ *testing.T, br *browser) {
		other := br.withNewApp("other")
		other.AskAndGrant(br.Request())
		ids := []string{br.AskAndGrant(br.Request()).ID, br.AskAndGrant(br.Request("diary")).ID}
		finishBackgroundWork()
		confirm := br.get("consents").follow("Withdraw all 2")
		ids = append(ids, br.AskAndGrant(br.Request("late")).ID)
		confirm.press("Withdraw all 2").wantText("3 consents withdrawn", cannotReach, "Active 1 Past 3")
		finishBackgroundWork()
		br.Must(br.Handled.Are(revoke.Withdrawn, ids...))
		br.Must(other.Check())
	})
}

func TestAWithdrawalThatFailsOrIsUnfinishedSaysSo(t *testing.T) {
	withBrowser(t, func(_ *testing.T, br *browser) {
		first, second := br.AskAndGrant(br.Request()), br.AskAndGrant(br.Request("diary"))
		finishBackgroundWork()
		all := br.get("consents").follow("Withdraw all")
		confirm := br.get("consents/" + first.ID + "/withdraw")

		br.Fake.SetOffline(true)
		confirm.press("Withdraw consent").wantText("could not be confirmed", "still in force", "Consent Active")
		br.Fake.SetOffline(false)
		br.failPodRequests(isAccessRuleWrite)
		confirm.press("Withdraw consent").wantText("access is not closed yet", "it counts", "Consent Withdrawn Access remains", canReach)
		br.failPodRequests(func(r *http.Request) bool { return r.Method == http.MethodPut || r.Header.Get("Slug") == "diary" })
		all.press("Withdraw all 2").wantText("1 consent withdrawn, but access may not be closed yet", mayReach, "Active 0")
		br.Fake.Intercept(nil)
		third := br.AskAndGrant(br.Request("notes"))
		br.App.WantStatus(second.Terms.Resources[0], http.StatusForbidden)
		confirm = br.get("consents/" + third.ID + "/withdraw")
		br.failPodRequests(func(r *http.Request) bool { return strings.Contains(r.URL.Path, "/ledgers/") })
		confirm.press("Withdraw consent").wantText("access may not be closed yet", "Consent Withdrawn Access may remain", mayReach)
	})
}

func TestAccessThatRemainsIsShown(t *testing.T) {
	withBrowser(t, func(t *testing.T, br *browser) {
		rules := fmt.Sprintf(`@prefix acl: <http://www.w3.org/ns/auth/acl#> .
			<#me> a acl:Authorization; acl:agent <%s>; acl:accessTo <fitness.ttl>; acl:mode acl:Read, acl:Write, acl:Control .
			<#it> a acl:Authorization; acl:agent <%s>; acl:accessTo <fitness.ttl>; acl:mode acl:Read .`, br.Alice.WebID, br.App.WebID)
		br.Must(br.Alice.HTTP.Put(t.Context(), br.Use.Resource+".acl", "text/turtle", []byte(rules), podhttp.Precondition{}))
		br.get("consents/"+br.AskAndGrant(br.Request()).ID+"/withdraw").press("Withdraw consent").
			wantText("some access remains", "It can read health/fitness.ttl, because a rule names it", br.Use.Resource+".acl")
		br.get("").wantText("Access remains")
		br.get("consents/"+br.AskAndGrant(br.Request("profile/card")).ID+"/withdraw").press("Withdraw consent").
			wantText("profile has to be public", "can no longer reach this data apart from your public profile").wantNoText("access remains", "still has access")
	})
}

func TestARecordThatWasEditedIsPointedOut(t *testing.T) {
	withBrowser(t, func(_ *testing.T, br *browser) {
		id := br.AskAndGrant(br.Request()).ID
		br.Alice.Edit(br.Alice.ConsentURL("records/"+id), "fitness.ttl", "other.ttl")
		br.get("consents/"+id).wantText("has been edited", "health/fitness.ttl")
		br.Alice.Edit(br.Alice.ConsentURL("records/"+id), "@prefix", "@broken")
		br.get("consents/"+id).wantText("On hold", "There is no ISO 27560 record", "Withdraw")
		br.get("consents/" + id + "/iso-27560").wantStatus(http.StatusConflict)
	})
}

func TestDownloads(t *testing.T) {
	withBrowser(t, func(t *testing.T, br *browser) {
		c := br.AskAndGrant(br.Request())
		p := br.get("consents/"+c.ID).wantText("That record is incomplete", "subject name", "retention period")
		if got := p.follow("Signed receipt"); !bytes.Equal(bytes.TrimSpace(got.Body.Bytes()), bytes.TrimSpace(c.Receipt)) {
			t.Errorf("the receipt is not the application's:\n%s", got.Body)
		}
		iso := p.follow("ISO 27560 record").wantText("ConsentGiven")
		if got, want := iso.Header().Get("Content-Disposition"), "attachment; filename="+c.ID+".iso-27560-incomplete.jsonld"; got != want || !json.Valid(iso.Body.Bytes()) {
			t.Errorf("got %q, want JSON as %q", got, want)
		}
		br.get("consents/" + c.ID + "/acknowledgement?recipient=0").wantStatus(http.StatusNotFound)

		br.Withdraw(c.ID)
		signed := br.AwaitAcknowledged(c.ID).Recipients[0].Acknowledgement
		br.Fake.SetOffline(true)
		p.follow("ISO 27560 record").wantStatus(http.StatusServiceUnavailable)
		br.Fake.SetOffline(false)
		p.follow("ISO 27560 record").wantText("ConsentWithdrawn")
		if got := br.get("consents/" + c.ID).follow("Download the acknowledgement"); !bytes.Equal(got.Body.Bytes(), signed) {
			t.Errorf("the acknowledgement is\n%s", got.Body)
		}
		br.get("consents/CR-NONE").wantStatus(http.StatusNotFound)
	})
}

func TestAccessHistory(t *testing.T) {
	fixture.InFakeTime(t, func(_ *testing.T, env *fixture.Env) {
		p := env.Pair()
		openDashboard(p).get("").wantNoText("History")
		openDashboard(p, func(cfg *dashboard.Config) {
			cfg.History = func(ctx context.Context, limit int) ([]gate.Entry, error) {
				return gate.History(ctx, p.Alice.HTTP.HTTP(nil), p.Alice.Storage, limit)
			}
		}).get("").follow("History").wantText("Your Pod keeps no access history")

		c := p.AskAndGrant(p.Request().Disclose(vocab.Disclosure{ControllerName: "Example Fitness"}))
		br := openDashboard(p, func(cfg *dashboard.Config) {
			cfg.History = func(context.Context, int) ([]gate.Entry, error) {
				return []gate.Entry{
					{Time: midsummer, Agent: p.App.WebID, Method: "GET", Resource: p.Use.Resource, Purpose: vocab.ServiceProvision, Consent: c.ID, Allowed: true},
					{Time: midsummer, Agent: p.App.WebID, Method: "DELETE", Resource: p.Use.Resource, Consent: c.ID, Reason: vocab.ReasonMode},
					{Time: midsummer, Method: "GET", Resource: p.Alice.Storage + "diary", Reason: gate.ReasonUnauthenticated},
				}, nil
			}
		})
		all := br.get("").follow("History").wantText("21 Jun 2000, 12:00 UTC Example Fitness", "Read health/fitness.ttl For Service provision", "Allowed", "Anonymous 1").wantNoText("diary")
		all.follow("Denied").wantText("Delete health/fitness.ttl", "does not allow this action").wantNoText("Allowed")
		all.follow("Anonymous").wantText("Someone not logged in", "diary").wantNoText("fitness")
	})
}
