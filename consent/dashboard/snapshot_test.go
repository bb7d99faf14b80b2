package dashboard_test

import (
	"net/http"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/solid-dco/dco/internal/testkit/fixture"
)

func everything(*http.Request) bool { return true }

func TestASlowPodDoesNotHoldPagesUp(t *testing.T) {
	fixture.InFakeTime(t, func(t *testing.T, s *fixture.Env) {
		v := &visitor{Pair: s.Pair()}
		id := v.AskAndGrant(v.Request()).ID
		v.delaying(4*time.Second, everything)
		v = open(v.Pair)

		began := time.Now()
		if first := v.get("consents").says("Reading your Pod").omits("no consent"); first.Header().Get("Refresh") == "" {
			t.Error("the page does not reload by itself")
		}
		if waited := time.Since(began); waited > time.Second {
			t.Errorf("the first page took %v", waited)
		}
		time.Sleep(2 * time.Minute)
		began = time.Now()
		v.get("consents").says("health/fitness.ttl", "Read from your Pod 2 minutes ago, and being read again")
		if waited := time.Since(began); waited > 0 {
			t.Errorf("a later page waited %v for the Pod", waited)
		}
		v.get("consents/"+id).says("Your Pod is slow to answer", "health/fitness.ttl")
	})
}

func TestAnOutageIsSaidAndNeverLooksLikeNoConsents(t *testing.T) {
	visit(t, func(_ *testing.T, v *visitor) {
		id := v.AskAndGrant(v.Request()).ID
		settle()
		v.get("consents").omits("cannot be reached")
		v.Fake.SetOffline(true)
		settle()
		for _, path := range []string{"", "consents", "consents/" + id} {
			v.get(path).says("Your Pod cannot be reached", "what was read 30 seconds ago", "health/fitness.ttl")
		}
		cold := open(v.Pair)
		for _, path := range []string{"", "consents", "requests", "requests/" + id, "consents/" + id} {
			cold.get(path).status(http.StatusServiceUnavailable).says("Your Pod cannot be reached")
		}
		v.Fake.SetOffline(false)
		settle()
		cold.get("consents").says("health/fitness.ttl").omits("cannot be reached")
	})
}

func TestAConsentThatCannotBeReadStaysListed(t *testing.T) {
	visit(t, func(_ *testing.T, v *visitor) {
		v.AskAndGrant(v.Request())
		id := v.AskAndGrant(v.Request("diary")).ID
		settle()
		v.get("consents").says("diary")
		v.Alice.Edit(v.Alice.ConsentURL("records/"+id), "@prefix", " @prefix")
		v.failing(func(r *http.Request) bool { return strings.HasSuffix(r.URL.Path, id) })
		settle()
		v.get("consents").says("Part of your Pod could not be read", "diary", "health/fitness.ttl")
	})
}

func TestALateReadingDoesNotUndoAWithdrawal(t *testing.T) {
	visit(t, func(_ *testing.T, v *visitor) {
		first, second := v.AskAndGrant(v.Request()), v.AskAndGrant(v.Request("diary"))
		settle()
		v.get("consents")
		settle()
		// The reading has seen the first as active, and is kept waiting for the second.
		v.Alice.Edit(v.Alice.ConsentURL("records/"+second.ID), "@prefix", " @prefix")
		v.delaying(3*time.Second, func(r *http.Request) bool { return strings.HasSuffix(r.URL.Path, "records/"+second.ID) })
		v.get("consents").says("Active 2", "being read again")
		v.get("consents/" + first.ID + "/withdraw").press("Withdraw consent").says("Consent withdrawn")
		time.Sleep(3 * time.Second)
		synctest.Wait()
		v.get("consents").says("Active 1 Past 1").omits("being read again")
	})
}

func TestASlowWithdrawalCarriesOnBehindAProgressPage(t *testing.T) {
	visit(t, func(_ *testing.T, v *visitor) {
		confirm := v.get("consents/" + v.AskAndGrant(v.Request()).ID + "/withdraw")
		v.delaying(8*time.Second, ruleWrite)
		progress := confirm.press("Withdraw consent").says("Withdrawing your consent", "not confirmed yet").omits("Consent withdrawn")
		settle()
		v.App.WantStatus(v.Use.Resource, http.StatusForbidden)
		progress.reload().says("Consent withdrawn")
	})
}
