package dashboard_test

import (
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"testing"
	"time"
)

func TestAFolderShowsWhatIsInIt(t *testing.T) {
	withBrowser(t, func(_ *testing.T, br *browser) {
		br.Alice.Put("photos/2020/beach")
		br.Alice.Put("photos/a%20%3Cimg%3E")
		for i := range 10 {
			br.Alice.Put(fmt.Sprint("photos/snap-", i))
		}
		form := br.get("requests/"+br.Ask(br.Request("photos/", "unused/")).ID).
			wantText("What is in photos/ now", "2020/", "%3Cimg%3E", "snap-5", "And 4 others", "What is in unused/ now Nothing yet").wantNoText("snap-6")
		form.follow("Look inside photos/").wantText("snap-9").follow("2020/").wantText("What is in photos/2020/", "beach")

		br.get("consents/"+br.AskAndGrant(br.Request("photos/2020/")).ID).wantText("What is in photos/2020/ now", "beach")
	})
}

func TestASlowFolderDoesNotHoldUpThePage(t *testing.T) {
	withBrowser(t, func(t *testing.T, br *browser) {
		br.Alice.Put("photos/beach")
		id := br.Ask(br.Request("photos/")).ID
		br.delayPodReplies(5*time.Second, func(r *http.Request) bool { return strings.HasSuffix(r.URL.Path, "/photos/") })
		began := time.Now()
		form := br.get("requests/"+id).wantText("Continue").wantNoText("beach", "now Nothing yet")
		if waited := time.Since(began); waited > time.Second {
			t.Errorf("the page took %v of fake time", waited)
		}
		form.follow("Look inside").wantText("beach")
	})
}

func TestOnlyThePersonsOwnFoldersAreListed(t *testing.T) {
	withBrowser(t, func(_ *testing.T, br *browser) {
		for _, address := range []string{"", br.App.Storage, br.Use.Resource} {
			br.get("folder?url=" + url.QueryEscape(address)).wantStatus(http.StatusNotFound)
		}
		br.get("folder?url=" + url.QueryEscape(br.Alice.Storage)).wantText("profile/").wantNoText("dco-consent")
	})
}
