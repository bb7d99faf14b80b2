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

// another returns the pair with a second application in place of the first.
func (v *visitor) another(name string, changes ...func(*consent.Config)) *fixture.Pair {
	p := *v.Pair
	p.App = v.Party(name)
	p.Client = p.App.Client(changes...)
	return &p
}

func TestConsentsAreSearchedAndGrouped(t *testing.T) {
	visit(t, func(_ *testing.T, v *visitor) {
		v.get("consents").says("You have no consent in force")
		maps := v.another("maps")
		v.AskAndGrant(v.Request().Disclose(vocab.Disclosure{ControllerName: "Example Fitness"}))
		v.Withdraw(v.AskAndGrant(v.Request("diary")).ID)
		maps.AskAndGrant(v.Request("health/").For(vocab.Marketing))
		maps.AskAndGrant(v.Request("trips").Until(v.Now().Add(time.Hour)))
		settle()

		v.get("consents").says("Active 3 Past 1", "Withdraw all 2").omits("diary").follow("Past").says("diary", "Withdrawn").omits("trips")
		v.get("consents?q=EXAMPLE+fitness").says("Active 1 Past 0").omits("trips")
		v.get("consents?q=marketing").says(maps.App.WebID).omits(v.App.WebID)
		v.get("consents?q=nothing").says("No active consent matches")
		// A consent for a folder covers what is in it.
		v.get("consents?by=data&data="+url.QueryEscape(v.Use.Resource)).says(v.App.WebID, maps.App.WebID).omits("trips")
		v.Advance(2 * time.Hour)
		v.get("consents?show=past").says("Active 2 Past 2", "trips", "Expired")
	})
}

func TestEveryConsentOfALongListCanBeReached(t *testing.T) {
	visit(t, func(t *testing.T, v *visitor) {
		const n = 52
		for i := range n {
			v.AskAndGrant(v.Request(fmt.Sprintf("item-%02d", i)))
		}
		settle()
		for _, p := range []page{v.get("consents").follow("Show all 52"), v.get("consents?by=data")} {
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
		v.get("consents?by=data&page=99").says("Page 6 of 6")
	})
}

func TestOnwardRecipientsAreShownAndFollowed(t *testing.T) {
	visit(t, func(t *testing.T, v *visitor) {
		erased := make(chan struct{})
		lab := v.another("lab", func(cfg *consent.Config) {
			cfg.OnRevoke = func(ctx context.Context, _ revoke.Event) error {
				select {
				case <-erased:
				case <-ctx.Done():
				}
				return ctx.Err()
			}
		})
		c := v.AskAndGrant(v.Request("health/").Delegable(1).Disclose(vocab.Disclosure{ControllerName: "Example Fitness"}))
		terms := c.Terms
		terms.Controller, terms.Resources, terms.Delegation = lab.App.WebID, []string{v.Use.Resource}, vocab.Delegation{}
		chain, err := v.Client.Delegate(t.Context(), c.ID, terms)
		v.Must(err)
		v.Reconcile()
		_, err = lab.Client.Add(t.Context(), chain)
		v.Must(err)
		lab.AskAndGrant(v.Request("own"))
		settle()

		v.get("").says("1 onward recipient", "health/ for Service provision", lab.App.WebID+" Gets health/fitness.ttl from Example Fitness").
			omits("Example Fitness " + lab.App.WebID)
		v.get("withdraw?app=" + url.QueryEscape(lab.App.WebID)).says("It keeps 1 consent that other applications passed on")
		v.get("consents/" + c.ID).follow("Withdraw").press("Withdraw consent").says("Consent withdrawn")
		settle()
		v.get("consents/"+c.ID).says(v.App.WebID+"Acknowledged", lab.App.WebID+"Told, not yet acknowledged")
		v.Advance(25 * time.Hour)
		v.get("").says("needing your attention", "Acknowledgement overdue")
		close(erased)
		settle()
		v.get("consents/"+c.ID).says(lab.App.WebID+"Acknowledged", "had the consent passed on to it", "The consent was withdrawn", "was sent a notice")
	})
}

func TestWithdrawingAllTakesInWhatThePageHadNotSeen(t *testing.T) {
	visit(t, func(_ *testing.T, v *visitor) {
		other := v.another("other")
		other.AskAndGrant(v.Request())
		ids := []string{v.AskAndGrant(v.Request()).ID, v.AskAndGrant(v.Request("diary")).ID}
		settle()
		confirm := v.get("consents").follow("Withdraw all 2")
		ids = append(ids, v.AskAndGrant(v.Request("late")).ID)
		confirm.press("Withdraw all 2").says("3 consents withdrawn", "Active 1 Past 3")
		settle()
		v.Must(v.Handled.Are(revoke.Withdrawn, ids...))
		v.Must(other.Check())
	})
}

func TestAWithdrawalThatFailsOrIsUnfinishedSaysSo(t *testing.T) {
	visit(t, func(_ *testing.T, v *visitor) {
		first, second := v.AskAndGrant(v.Request()), v.AskAndGrant(v.Request("diary"))
		settle()
		all := v.get("consents").follow("Withdraw all")
		confirm := v.get("consents/" + first.ID + "/withdraw")

		v.Fake.SetOffline(true)
		confirm.press("Withdraw consent").says("could not be confirmed", "still in force", "Consent Active")
		v.Fake.SetOffline(false)
		v.failing(ruleWrite)
		confirm.press("Withdraw consent").says("access is not closed yet", "it counts", "Consent Withdrawn")
		v.failing(func(r *http.Request) bool { return r.Method == http.MethodPut })
		all.press("Withdraw all 2").says("1 of 1 consent could not be withdrawn", "Active 1")
		v.failing(func(r *http.Request) bool { return strings.Contains(r.URL.Path, "/ledgers/") })
		v.get("consents/"+second.ID+"/withdraw").press("Withdraw consent").says("access is not closed yet", "Consent Withdrawn")
	})
}

func TestAccessThatRemainsIsShown(t *testing.T) {
	visit(t, func(t *testing.T, v *visitor) {
		rules := fmt.Sprintf(`@prefix acl: <http://www.w3.org/ns/auth/acl#> .
			<#me> a acl:Authorization; acl:agent <%s>; acl:accessTo <fitness.ttl>; acl:mode acl:Read, acl:Write, acl:Control .
			<#it> a acl:Authorization; acl:agent <%s>; acl:accessTo <fitness.ttl>; acl:mode acl:Read .`, v.Alice.WebID, v.App.WebID)
		v.Must(v.Alice.HTTP.Put(t.Context(), v.Use.Resource+".acl", "text/turtle", []byte(rules), podhttp.Precondition{}))
		v.get("consents/"+v.AskAndGrant(v.Request()).ID+"/withdraw").press("Withdraw consent").
			says("some access remains", "It can read health/fitness.ttl, because a rule names it", v.Use.Resource+".acl")
		v.get("").says("Access remains")
		v.get("consents/"+v.AskAndGrant(v.Request("profile/card")).ID+"/withdraw").press("Withdraw consent").
			says("profile has to be public").omits("access remains", "still has access")
	})
}

func TestARecordThatWasEditedIsPointedOut(t *testing.T) {
	visit(t, func(_ *testing.T, v *visitor) {
		id := v.AskAndGrant(v.Request()).ID
		v.Alice.Edit(v.Alice.ConsentURL("records/"+id), "fitness.ttl", "other.ttl")
		v.get("consents/"+id).says("has been edited", "health/fitness.ttl")
		v.Alice.Edit(v.Alice.ConsentURL("records/"+id), "@prefix", "@broken")
		v.get("consents/"+id).says("On hold", "There is no ISO 27560 record", "Withdraw")
		v.get("consents/" + id + "/iso-27560").status(http.StatusConflict)
	})
}

func TestDownloads(t *testing.T) {
	visit(t, func(t *testing.T, v *visitor) {
		c := v.AskAndGrant(v.Request())
		p := v.get("consents/"+c.ID).says("That record is incomplete", "subject name", "retention period")
		if got := p.follow("Signed receipt"); !bytes.Equal(bytes.TrimSpace(got.Body.Bytes()), bytes.TrimSpace(c.Receipt)) {
			t.Errorf("the receipt is not the application's:\n%s", got.Body)
		}
		iso := p.follow("ISO 27560 record").says("ConsentGiven")
		if got, want := iso.Header().Get("Content-Disposition"), "attachment; filename="+c.ID+".iso-27560-incomplete.jsonld"; got != want || !json.Valid(iso.Body.Bytes()) {
			t.Errorf("got %q, want JSON as %q", got, want)
		}
		v.get("consents/" + c.ID + "/acknowledgement?recipient=0").status(http.StatusNotFound)

		v.Withdraw(c.ID)
		signed := v.AwaitAcknowledged(c.ID).Recipients[0].Acknowledgement
		v.Fake.SetOffline(true)
		p.follow("ISO 27560 record").status(http.StatusServiceUnavailable)
		v.Fake.SetOffline(false)
		p.follow("ISO 27560 record").says("ConsentWithdrawn")
		if got := v.get("consents/" + c.ID).follow("Download the acknowledgement"); !bytes.Equal(got.Body.Bytes(), signed) {
			t.Errorf("the acknowledgement is\n%s", got.Body)
		}
		v.get("consents/CR-NONE").status(http.StatusNotFound)
	})
}

func TestAccessHistory(t *testing.T) {
	fixture.InFakeTime(t, func(_ *testing.T, s *fixture.Env) {
		p := s.Pair()
		open(p).get("").omits("History")
		open(p, func(cfg *dashboard.Config) {
			cfg.History = func(ctx context.Context, limit int) ([]gate.Entry, error) {
				return gate.History(ctx, p.Alice.HTTP.HTTP(nil), p.Alice.Storage, limit)
			}
		}).get("").follow("History").says("Your Pod keeps no access history")

		c := p.AskAndGrant(p.Request().Disclose(vocab.Disclosure{ControllerName: "Example Fitness"}))
		v := open(p, func(cfg *dashboard.Config) {
			cfg.History = func(context.Context, int) ([]gate.Entry, error) {
				return []gate.Entry{
					{Time: midsummer, Agent: p.App.WebID, Method: "GET", Resource: p.Use.Resource, Purpose: vocab.ServiceProvision, Consent: c.ID, Allowed: true},
					{Time: midsummer, Agent: p.App.WebID, Method: "DELETE", Resource: p.Use.Resource, Consent: c.ID, Reason: vocab.ReasonMode},
					{Time: midsummer, Method: "GET", Resource: p.Alice.Storage + "diary", Reason: gate.ReasonUnauthenticated},
				}, nil
			}
		})
		all := v.get("").follow("History").says("21 Jun 2000, 12:00 UTC Example Fitness", "Read health/fitness.ttl For Service provision", "Allowed", "Anonymous 1").omits("diary")
		all.follow("Denied").says("Delete health/fitness.ttl", "does not allow this action").omits("Allowed")
		all.follow("Anonymous").says("Someone not logged in", "diary").omits("fitness")
	})
}
