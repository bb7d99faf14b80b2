package dashboard_test

import (
	"net/http"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/solid-dco/dco/internal/testkit/fixture"
)

func anyRequest(*http.Request) bool { return true }

func TestASlowPodDoesNotHoldPagesUp(t *testing.T) {
	fixture.InFakeTime(t, func(t *testing.T, env *fixture.Env) {
		br := &browser{Pair: env.Pair()}
		id := br.AskAndGrant(br.Request()).ID
		br.delayPodReplies(4*time.Second, anyRequest)
		br = openDashboard(br.Pair)

		began := time.Now()
		if first := br.get("consents").wantText("Reading your Pod").wantNoText("no consent"); first.Header().Get("Refresh") == "" {
			t.Error("the page does not reload by itself")
		}
		if waited := time.Since(began); waited > time.Second {
			t.Errorf("the first page took %v", waited)
		}
		time.Sleep(2 * time.Minute)
		began = time.Now()
		br.get("consents").wantText("health/fitness.ttl", "Read from your Pod 2 minutes ago, and being read again")
		if waited := time.Since(began); waited > 0 {
			t.Errorf("a later page waited %v for the Pod", waited)
		}
		br.get("consents/"+id).wantText("Your Pod is slow to answer", "health/fitness.ttl")
	})
}

func TestAnOutageIsReportedAndNeverLooksLikeNoConsents(t *testing.T) {
	withBrowser(t, func(_ *testing.T, br *browser) {
		id := br.AskAndGrant(br.Request()).ID
		finishBackgroundWork()
		br.get("consents").wantNoText("cannot be reached")
		br.Fake.SetOffline(true)
		finishBackgroundWork()
		for _, path := range []string{"", "consents", "consents/" + id} {
			br.get(path).wantText("Your Pod cannot be reached", "what was read 30 seconds ago", "health/fitness.ttl")
		}
		cold := openDashboard(br.Pair)
		for _, path := range []string{"", "consents", "requests", "requests/" + id, "consents/" + id} {
			cold.get(path).wantStatus(http.StatusServiceUnavailable).wantText("Your Pod cannot be reached")
		}
		br.Fake.SetOffline(false)
		finishBackgroundWork()
		cold.get("consents").wantText("health/fitness.ttl").wantNoText("cannot be reached")
	})
}

func TestAConsentThatCannotBeReadStaysListed(t *testing.T) {
	withBrowser(t, func(_ *testing.T, br *browser) {
		br.AskAndGrant(br.Request())
		id := br.AskAndGrant(br.Request("diary")).ID
		finishBackgroundWork()
		br.get("consents").wantText("diary")
		br.Alice.Edit(br.Alice.ConsentURL("records/"+id), "@prefix", " @prefix")
		br.failPodRequests(func(r *http.Request) bool { return strings.HasSuffix(r.URL.Path, id) })
		finishBackgroundWork()
		br.get("consents").wantText("Part of your Pod could not be read", "diary", "health/fitness.ttl")
	})
}

func TestASlowCacheLoadDoesNotUndoAWithdrawal(t *testing.T) {
	withBrowser(t, func(_ *testing.T, br *browser) {
		first, second := br.AskAndGrant(br.Request()), br.AskAndGrant(br.Request("diary"))
		finishBackgroundWork()
		br.get("consents")
		finishBackgroundWork()
		// The cache's load reads the first as active, and then waits for the second.
		br.Alice.Edit(br.Alice.ConsentURL("records/"+second.ID), "@prefix", " @prefix")
		br.delayPodReplies(3*time.Second, func(r *http.Request) bool { return strings.HasSuffix(r.URL.Path, "records/"+second.ID) })
		br.get("consents").wantText("Active 2", "being read again")
		br.get("consents/" + first.ID + "/withdraw").press("Withdraw consent").wantText("Consent withdrawn")
		time.Sleep(3 * time.Second)
		synctest.Wait()
		br.get("consents").wantText("Active 1 Past 1").wantNoText("being read again")
	})
}

func TestASlowWithdrawalCarriesOnBehindAProgressPage(t *testing.T) {
	withBrowser(t, func(_ *testing.T, br *browser) {
		confirm := br.get("consents/" + br.AskAndGrant(br.Request()).ID + "/withdraw")
		br.delayPodReplies(8*time.Second, isAccessRuleWrite)
		progress := confirm.press("Withdraw consent").wantText("Withdrawing your consent", "not confirmed yet").wantNoText("Consent withdrawn")
		finishBackgroundWork()
		br.App.WantStatus(br.Use.Resource, http.StatusForbidden)
		progress.reload().wantText("Consent withdrawn")
	})
}
