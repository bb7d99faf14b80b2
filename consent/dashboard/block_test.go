package dashboard_test

import (
	"errors"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/solid-dco/dco/consent"
	"github.com/solid-dco/dco/internal/encoding/podurl"
)

const refuseAndBlock = "Refuse, and do not let it ask again"

func (br *browser) wantRefused(pending *consent.Pending) {
	br.TB.Helper()
	if _, err := pending.Wait(br.TB.Context()); !errors.Is(err, consent.ErrRefused) {
		br.TB.Errorf("the application got %v, want a refusal", err)
	}
}

func TestABlockedApplicationCannotAskUntilThatIsUndone(t *testing.T) {
	withBrowser(t, func(_ *testing.T, br *browser) {
		br.AskAndGrant(br.Request())
		for _, openPage := range []func(id string) page{
			func(string) page { return br.get("requests") },
			func(id string) page { return br.get("requests/" + id) },
			func(id string) page { return br.get("requests/"+id).press("Continue", "purpose=0") },
		} {
			first, second := br.Ask(br.Request("a")), br.Ask(br.Request("b"))
			finishBackgroundWork()
			openPage(first.ID).press(refuseAndBlock).wantText("Request refused", "cannot ask again", "No request is waiting")
			later := br.Ask(br.Request("c"))
			finishBackgroundWork()
			requests := br.get("requests").wantText("No request is waiting")
			for _, pending := range []*consent.Pending{first, second, later} {
				br.wantRefused(pending)
			}
			br.Must(br.Check())
			requests.follow("Blocked applications").wantText(br.App.WebID).press("Let it ask again").wantText("can ask again", "No application is blocked")
		}
	})
}

func TestTakingARequestBackDoesNotAvoidABlock(t *testing.T) {
	withBrowser(t, func(t *testing.T, br *browser) {
		pending := br.Ask(br.Request())
		form := br.get("requests/" + pending.ID)
		br.Must(pending.Cancel(t.Context()))
		form.press(refuseAndBlock).wantText("cannot ask again").wantNoText("Nothing was changed").follow("Blocked applications").wantText(br.App.WebID)
	})
}

func TestABlockOrItsUndoingThatFailsSaysSo(t *testing.T) {
	withBrowser(t, func(_ *testing.T, br *browser) {
		var failing atomic.Bool
		failing.Store(true)
		br.failPodRequests(func(r *http.Request) bool {
			return failing.Load() && r.Method != http.MethodGet && r.Method != http.MethodHead && strings.Contains(r.URL.Path, podurl.BlockedPath)
		})
		form := br.get("requests/" + br.Ask(br.Request()).ID)
		form.press(refuseAndBlock, "app=").wantStatus(http.StatusBadRequest)
		form.press(refuseAndBlock).wantText("may still be able to ask", "It asks to").wantNoText("Request refused")
		failing.Store(false)
		blocked := form.press(refuseAndBlock).follow("Blocked applications")
		failing.Store(true)
		blocked.press("Let it ask again").wantText("may still be blocked", br.App.WebID)
	})
}
