package identity

import (
	"errors"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/solid-dco/dco/internal/solid/podhttp"
)

// wantPatch checks the number of triples that the only patch deletes and
// inserts, and returns each part.
func (w *fakeWeb) wantPatch(nDeletes, nInserts int) (deletes, inserts string) {
	w.t.Helper()
	if len(w.patches) != 1 {
		w.t.Fatalf("patches: %q", w.patches)
	}
	deletes, inserts, _ = strings.Cut(w.patches[0], "solid:inserts")
	if strings.Count(deletes, " .\n") != nDeletes || strings.Count(inserts, " .\n") != nInserts {
		w.t.Errorf("want %d deletes and %d inserts:\n%s", nDeletes, nInserts, w.patches[0])
	}
	w.patches = nil
	return deletes, inserts
}

func TestPublishReplacesLinksButKeepsOtherStoragesAndKeys(t *testing.T) {
	w, c, _ := newFakeWeb(t)
	_, oldKey := keyListing(t, edKey(1))
	_, newKey := keyListing(t, edKey(2))
	links := map[string]string{StorageLink: alicePod, SubjectInboxLink: alicePod + "dco-consent/inbox/"}
	w.pages[aliceProfile] = page{body: prefixes + oldKey + "<#me> pim:storage </old/>; dco:subjectInbox </old/inbox/>."}
	if err := Publish(t.Context(), c, alice, links, edKey(2)); err != nil {
		t.Fatal(err)
	}
	w.wantRequests("GET "+aliceProfile, "PATCH "+aliceProfile+" logged in")
	if deletes, _ := w.wantPatch(1, 6); !strings.Contains(deletes, "/old/inbox/") {
		t.Errorf("deleted %s", deletes)
	}

	w.pages[aliceProfile] = page{body: prefixes + oldKey + newKey + "<#me> pim:storage </old/>, <../>; dco:subjectInbox <../dco-consent/inbox/>."}
	if err := Publish(t.Context(), c, alice, links, edKey(2)); err != nil {
		t.Fatal(err)
	}
	w.wantRequests("GET " + aliceProfile)
}

func TestAConflictingEditIsReadAgainButNotForEver(t *testing.T) {
	w, c, _ := newFakeWeb(t)
	w.pages[aliceProfile] = page{body: "<#me> a <#Person>."}
	w.patchStatuses = []int{http.StatusConflict}
	if err := Publish(t.Context(), c, alice, nil, edKey(1)); err != nil || len(w.requests) != 4 {
		t.Errorf("%v after %q", err, w.requests)
	}
	w.patchStatuses = []int{http.StatusConflict, http.StatusConflict, http.StatusConflict}
	if err := Publish(t.Context(), c, alice, nil, edKey(1)); podhttp.Status(err) != http.StatusConflict {
		t.Errorf("got %v", err)
	}
}

func TestARetirementOnlyMovesEarlier(t *testing.T) {
	w, c, _ := newFakeWeb(t)
	id, turtle := keyListing(t, edKey(1))
	w.pages[aliceProfile] = page{body: prefixes + turtle + "<" + id + `> sec:expires "2030-01-01T00:00:00Z".`}
	year := func(y int) time.Time { return time.Date(y, 1, 1, 0, 0, 0, 0, time.UTC) }
	if err := errors.Join(RetireKey(t.Context(), c, alice, id, year(2031)), Publish(t.Context(), c, alice, nil, edKey(1))); err != nil || len(w.patches) != 0 {
		t.Errorf("%v, with patches %q", err, w.patches)
	}
	if err := RetireKey(t.Context(), c, alice, id, year(2029)); err != nil {
		t.Fatal(err)
	}
	if _, inserts := w.wantPatch(1, 1); !strings.Contains(inserts, "2029-01-01") {
		t.Errorf("inserted %s", inserts)
	}
	if err := RetireKey(t.Context(), c, alice, aliceProfile+"#none", year(2029)); !errors.Is(err, ErrUnknownKey) {
		t.Errorf("an unlisted key: %v", err)
	}
}

func TestRemoveKeyTouchesThatKeyAlone(t *testing.T) {
	w, c, _ := newFakeWeb(t)
	id, first := keyListing(t, edKey(1))
	otherID, second := keyListing(t, edKey(2))
	w.pages[aliceProfile] = page{body: first + second + "<#me> a <#Person>."}
	if err := errors.Join(RemoveKey(t.Context(), c, alice, id), RemoveKey(t.Context(), c, alice, alice)); err != nil {
		t.Fatal(err)
	}
	if deletes, _ := w.wantPatch(4, 0); strings.Contains(deletes, otherID) {
		t.Errorf("deleted %s", deletes)
	}
}

func TestUnpublishRemovesOnlyTheLinkThatItNames(t *testing.T) {
	const portal = "https://portal.example/"
	w, c, d := newFakeWeb(t)
	w.pages[aliceProfile] = page{body: prefixes + "<#me> a foaf:Person; dco:portal <" + portal + ">."}
	if p, err := d.Profile(t.Context(), alice); err != nil || p.Portal != portal {
		t.Errorf("Profile = %+v, %v", p, err)
	}
	for _, iri := range []string{"https://other.example/", portal} {
		if err := Unpublish(t.Context(), c, alice, PortalLink, iri); err != nil {
			t.Fatal(err)
		}
	}
	if deletes, _ := w.wantPatch(1, 0); !strings.Contains(deletes, portal) {
		t.Errorf("deleted %s", deletes)
	}
}
