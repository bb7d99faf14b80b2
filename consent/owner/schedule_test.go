package owner_test

import (
	"context"
	"fmt"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/solid-dco/dco/consent/owner"
	"github.com/solid-dco/dco/internal/solid/podhttp"
	"github.com/solid-dco/dco/internal/testkit/fixture"
)

// countRequests returns how many requests the server gets while f runs.
func countRequests(p *fixture.Pair, f func()) int64 {
	var n atomic.Int64
	p.Fake.Intercept(func(w http.ResponseWriter, r *http.Request, next http.Handler) {
		n.Add(1)
		next.ServeHTTP(w, r)
	})
	defer p.Fake.Intercept(nil)
	f()
	return n.Load()
}

// runForAMinute is a process that starts, reconciles, and is killed after a
// minute, on a Pod that takes a second to answer each request. It reports whether it finished.
func runForAMinute(p *fixture.Pair) bool {
	ctx, cancel := context.WithTimeout(p.TB.Context(), time.Minute)
	defer cancel()
	var slow atomic.Bool
	o := p.Alice.Owner(func(c *owner.Config) {
		c.Transport = fixture.RoundTripper(func(r *http.Request) (*http.Response, error) {
			if slow.Load() {
				time.Sleep(time.Second)
			}
			if err := ctx.Err(); err != nil {
				return nil, err
			}
			return p.Transport.RoundTrip(r)
		})
	})
	slow.Store(true)
	return o.Reconcile(ctx) == nil && ctx.Err() == nil
}

func putFiles(p *fixture.Pair, folder string, n int) (urls []string) {
	for i := range n {
		urls = append(urls, p.Alice.Put(fmt.Sprintf("%s%03d.ttl", folder, i)))
	}
	return urls
}

func TestEveryCopyIsRefreshedByAnOwnerThatRunsAMinuteADay(t *testing.T) {
	fixture.InFakeTime(t, func(t *testing.T, s *fixture.Env) {
		p, friend := s.Pair(), s.Party("friend")
		files, rules := putFiles(p, "health/", 60), p.Alice.Storage+"health/.acl"
		s.Must(p.Alice.HTTP.Put(t.Context(), rules, "text/turtle", fmt.Appendf(nil, `@prefix acl: <http://www.w3.org/ns/auth/acl#> .
			<#owner> a acl:Authorization; acl:accessTo <./>; acl:default <./>; acl:agent <%s>; acl:mode acl:Read, acl:Write, acl:Control .
			<#friend> a acl:Authorization; acl:default <./>; acl:agent <%s>; acl:mode acl:Read .`, p.Alice.WebID, friend.WebID), podhttp.Precondition{}))
		for _, url := range files {
			p.AskAndGrant(p.Request(url))
		}
		s.Must(p.Client.Close())
		for range 5 { // until the receipts have been repeated
			time.Sleep(4 * 24 * time.Hour)
			p.Reconcile()
		}
		p.Alice.Edit(rules, friend.WebID, "https://nobody.example/#me")
		for range 8 {
			time.Sleep(24 * time.Hour)
			runForAMinute(p)
		}
		for _, url := range files {
			friend.WantStatus(url, http.StatusForbidden)
			p.App.WantStatus(url, http.StatusOK)
		}
	})
}

func TestALargeConsentIsClosedByAnOwnerThatRunsAMinuteADay(t *testing.T) {
	underBothSystems(t, func(t *testing.T, p *fixture.Pair, _ string) {
		files := putFiles(p, "diary/", 400)
		p.AskAndGrant(p.Request("diary/*.ttl").Until(p.Now().Add(time.Hour)))
		p.Must(p.Client.Close())
		days := 1
		for time.Sleep(2 * time.Hour); !runForAMinute(p); days++ {
			if days == 15 {
				t.Fatal("it makes no progress")
			}
			time.Sleep(24 * time.Hour)
		}
		if days == 1 {
			t.Error("the work fitted in one run, so this shows nothing")
		}
		for _, url := range files {
			p.App.WantStatus(url, http.StatusForbidden)
		}
	})
}

func TestAnUnchangedLargeFolderCostsFewRequests(t *testing.T) {
	for _, place := range []string{"diary/", "diary/*.ttl"} {
		underBothSystems(t, func(t *testing.T, p *fixture.Pair, _ string) {
			putFiles(p, "diary/", 300)
			p.AskAndGrant(p.Request(place))
			p.Must(p.Client.Close())
			quarterOfAnHour := func() {
				for range 15 {
					time.Sleep(time.Minute)
					p.Reconcile()
				}
			}
			quarterOfAnHour()
			if n := countRequests(p, quarterOfAnHour); n > 250 {
				t.Errorf("15 minutes of reconciling %s took %d requests", place, n)
			}
			added := p.Alice.Put("diary/000-new.ttl")
			p.Reconcile()
			p.App.WantStatus(added, http.StatusOK)
		})
	}
}

func TestWhatIsFinishedCostsANewProcessNothing(t *testing.T) {
	fixture.InFakeTime(t, func(t *testing.T, s *fixture.Env) {
		p := s.Pair()
		firstReconcile := func() int64 {
			p.Owner = p.Alice.Owner()
			return countRequests(p, p.Reconcile)
		}
		s.Must(p.Client.Close())
		empty := firstReconcile()

		p.Client = p.App.Client()
		for range 20 {
			s.Must(p.Ask(p.Request()).Cancel(t.Context()))
			s.Must(p.Owner.Refuse(t.Context(), p.Ask(p.Request()).ID))
			id := p.AskAndGrant(p.Request()).ID
			p.Withdraw(id)
			p.AwaitAcknowledged(id)
		}
		s.Must(p.Client.Close())
		time.Sleep(time.Hour)
		p.Reconcile()
		time.Sleep(365 * 24 * time.Hour)
		if n := firstReconcile(); n != empty {
			t.Errorf("the first Reconcile took %d requests, and %d on an empty Pod", n, empty)
		}
		if all, err := p.Owner.Consents(t.Context()); len(all) != 20 || err != nil || p.Alice.CountDocuments("ledgers/") != 60 {
			t.Errorf("%d consents are listed (%v), and ledgers/ holds %d files, want no reserve", len(all), err, p.Alice.CountDocuments("ledgers/"))
		}
	})
}

func TestANoticeThatIsNeverAcknowledgedIsGivenUp(t *testing.T) {
	fixture.InFakeTime(t, func(t *testing.T, s *fixture.Env) {
		p := s.Pair()
		id := p.AskAndGrant(p.Request()).ID
		synctest.Wait() // for the receipt to leave the inbox
		s.Must(p.Client.Close())
		p.Withdraw(id)
		for range 100 {
			time.Sleep(24 * time.Hour)
			p.Reconcile()
		}
		c, err := p.Owner.Consent(t.Context(), id)
		if n := p.App.CountDocuments("notices/"); n != 80 || err != nil || c.Recipients[0].State != owner.Overdue {
			t.Errorf("%d notices were sent, and the recipient is %+v (%v)", n, c.Recipients, err)
		}
	})
}

func TestADamagedScheduleOnlyCostsTime(t *testing.T) {
	fixture.InFakeTime(t, func(t *testing.T, s *fixture.Env) {
		p := s.Pair()
		p.AskAndGrant(p.Request().Until(s.Now().Add(time.Hour)))
		p.Reconcile()
		for _, name := range []string{"schedule", "finished"} {
			s.Must(p.Alice.HTTP.Put(t.Context(), p.Alice.ConsentURL(name), "application/json", []byte(`{"version":1,"entries":[`), podhttp.Precondition{}))
		}
		time.Sleep(2 * time.Hour)
		p.Owner = p.Alice.Owner()
		p.Reconcile()
		p.App.WantStatus(p.Use.Resource, http.StatusForbidden)
		if doc, err := p.Alice.HTTP.Get(t.Context(), p.Alice.ConsentURL("schedule"), ""); err != nil || !strings.Contains(string(doc.Body), "searched") {
			t.Errorf("the schedule was not replaced: %v", err)
		}
	})
}
