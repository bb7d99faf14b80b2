package dashboard_test

import (
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/solid-dco/dco/internal/testkit/othertools"
)

func isInboxRequest(r *http.Request) bool {
	return strings.Contains(r.URL.Path, "/alice/dco-consent/inbox/")
}

// restart returns a new dashboard over a new Owner, as after a restart of the program.
func (br *browser) restart() *browser {
	p := *br.Pair
	p.Owner = br.Alice.Owner()
	restarted := openDashboard(&p)
	finishBackgroundWork()
	return restarted
}

func TestListingAndWithdrawingWorkOnADamagedPod(t *testing.T) {
	for name, damage := range map[string]func(*browser){
		"full": func(br *browser) { br.Fake.SetQuota(br.Alice.Storage, br.Fake.Usage(br.Alice.Storage)) },
		"private root": func(br *browser) {
			br.Must(othertools.New(br.Alice.HTTP).Unshare(br.TB.Context(), br.Alice.Storage, othertools.Public))
		},
		"failed set-up": func(br *browser) {
			br.Alice.Key = br.Party("other").Key // a new key, which cannot be published
			br.failPodRequests(func(r *http.Request) bool {
				return r.Method != http.MethodGet && r.Method != http.MethodHead && strings.Contains(r.URL.Path, "/alice/profile/")
			})
		},
		"broken inbox":  func(br *browser) { br.failPodRequests(isInboxRequest) },
		"hanging inbox": func(br *browser) { br.delayPodReplies(time.Hour, isInboxRequest) },
	} {
		t.Run(name, func(t *testing.T) {
			withBrowser(t, func(_ *testing.T, br *browser) {
				br.AskAndGrant(br.Request())
				damage(br)
				br = br.restart()
				br.get("").wantText("1 consent in force").wantNoText("Your Pod cannot be reached", "Your Pod could not be read")
				br.get("consents").follow("Withdraw").press("Withdraw consent").wantText("Consent withdrawn", cannotReach).wantNoText("not closed", "not be closed")
				br.App.WantStatus(br.Use.Resource, http.StatusForbidden)
			})
		})
	}
}

func TestABrokenInboxNeverLooksLikeNoRequests(t *testing.T) {
	withBrowser(t, func(_ *testing.T, br *browser) {
		br.failPodRequests(isInboxRequest)
		finishBackgroundWork()
		for _, br := range []*browser{br, br.restart()} {
			for _, path := range []string{"", "requests"} {
				br.get(path).wantText("Your requests cannot be read", "You can still see and withdraw").wantNoText("0 requests", "No request is waiting", "Your Pod cannot be reached")
			}
		}
	})
}

func TestAWithdrawalThatOnlyLacksItsMarkDoesNotCallAccessOpen(t *testing.T) {
	withBrowser(t, func(_ *testing.T, br *browser) {
		id := br.AskAndGrant(br.Request()).ID
		br.failPodRequests(func(r *http.Request) bool {
			return r.Method == http.MethodPut && strings.HasSuffix(r.URL.Path, "records/"+id)
		})
		p := br.withdraw(id).wantText("some steps still to finish", cannotReach, "not marked as withdrawn yet").wantNoText("not closed", "not be closed")
		br.App.WantStatus(br.Use.Resource, http.StatusForbidden)
		br.get("").wantText("Withdrawal unfinished")
		br.Fake.Intercept(nil)
		p.press("Finish withdrawing").wantText("Consent withdrawn", cannotReach).wantNoText("Finish withdrawing", "still to finish")
	})
}

func TestAWithdrawalThatOnlyTheOwnerRemembersCanBeTriedAgain(t *testing.T) {
	withBrowser(t, func(_ *testing.T, br *browser) {
		id := br.AskAndGrant(br.Request()).ID
		br.failPodRequests(func(r *http.Request) bool { return r.Method == http.MethodPut || r.Method == http.MethodDelete })
		p := br.withdraw(id).wantText("could not be confirmed", "It may yet be carried out", canReach)
		br.Fake.Intercept(nil)
		p.press("Finish withdrawing").wantText("Consent withdrawn", cannotReach)
		br.App.WantStatus(br.Use.Resource, http.StatusForbidden)
	})
}

func TestAPodThatIsOverItsQuotaIsSaidToBeFull(t *testing.T) {
	withBrowser(t, func(_ *testing.T, br *browser) {
		id := br.AskAndGrant(br.Request()).ID
		confirm := br.get("requests/"+br.Ask(br.Request("diary")).ID).press("Continue", "purpose=0")
		br.Fake.SetQuota(br.Alice.Storage, 0)
		confirm.press("Grant consent").wantText("Nothing was granted", "Your Pod is full")
		br.withdraw(id).wantText("Consent withdrawn", "Your Pod is full", "it counts", cannotReach)
		br.App.WantStatus(br.Use.Resource, http.StatusForbidden)
	})
}

func TestAGrantThatIsRefusedBeforehandShowsItsCause(t *testing.T) {
	withBrowser(t, func(_ *testing.T, br *browser) {
		br.get("requests/"+br.Ask(br.Request("health")).ID).press("Continue", "purpose=0").press("Grant consent").
			wantText("Nothing was granted", "The reason: the request names "+br.Alice.Storage+"health, but that is a folder", "Refuse").wantNoText("could not be confirmed")
	})
}
