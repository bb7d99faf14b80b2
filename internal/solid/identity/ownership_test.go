package identity

import (
	"errors"
	"fmt"
	"net/http"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/solid-dco/dco/internal/encoding/podurl"
	"github.com/solid-dco/dco/internal/solid/podhttp"
)

const (
	alicePod = server + "alice/"
	bobPod   = server + "bob/"
	data     = alicePod + "health/fitness.ttl"
	contains = "<> <http://www.w3.org/ns/ldp#contains> "
)

func ownerLink(webID string) string { return "<" + webID + `>; rel="` + OwnerLink + `"` }

func TestOnlyTheOwnerOfTheNearestStorageOwnsAURL(t *testing.T) {
	describedBy := func(root string) string { return "<" + root + DescriptionPath + `>; rel="` + storageDescription + `"` }
	privatePod := func(w *fakeWeb) {
		w.addPod(server, bob)
		delete(w.pages, alicePod)
		w.pages[alicePod+DescriptionPath] = page{body: "<../> a <" + pimStorage + ">."}
	}
	// Every case starts with Alice and Bob set up in their own Pods.
	for name, tc := range map[string]struct {
		arrange    func(w *fakeWeb)
		url, owner string
	}{
		"by the owner document":          {url: data, owner: alice},
		"a record":                       {url: alicePod + "dco-consent/records/CR-1", owner: alice},
		"the whole Pod":                  {url: alicePod, owner: alice},
		"another spelling":               {url: bobPod + "x/%2e%2e/../alice//a", owner: alice},
		"a name that only starts alike":  {url: server + "alice2/a"},
		"the Pod's name with no slash":   {url: server + "alice"},
		"a malformed URL":                {url: alicePod + "%zz"},
		"an address that is not allowed": {url: "http://pod.example/alice/a"},
		"absurd depth":                   {url: alicePod + strings.Repeat("a/", maxDepth)},
		"the server's link takes precedence over the document": {url: data, owner: bob, arrange: func(w *fakeWeb) {
			w.pages[alicePod] = page{links: []string{storageType, ownerLink(bob)}}
		}},
		"links on a private root": {url: data, owner: alice, arrange: func(w *fakeWeb) {
			w.pages[alicePod] = page{status: http.StatusUnauthorized, links: []string{storageType, ownerLink(alice)}}
		}},
		"a profile's claim is no proof": {url: data, arrange: func(w *fakeWeb) {
			delete(w.pages, alicePod+podurl.OwnerPath)
			w.pages[aliceProfile] = page{body: prefixes + "<#me> pim:storage <../>. <../> solid:owner <#me>."}
		}},
		"an owner document in a mere container": {url: data, owner: alice, arrange: func(w *fakeWeb) {
			w.addPod(alicePod+"health/", bob)
			w.pages[alicePod+"health/"] = page{links: []string{ownerLink(bob)}, body: "<> a <" + pimStorage + ">."}
		}},
		"an owner document about another storage": {url: data, arrange: func(w *fakeWeb) {
			w.pages[alicePod+podurl.OwnerPath] = page{body: ownerStatement(bobPod, bob)}
		}},
		"an owner document behind a redirect": {url: data, arrange: func(w *fakeWeb) {
			w.pages[alicePod+podurl.OwnerPath] = page{status: http.StatusFound, location: bobPod + "claim"}
			w.pages[bobPod+"claim"] = page{body: ownerStatement(alicePod, bob)}
		}},
		"an owner document that is not RDF": {url: data, arrange: func(w *fakeWeb) {
			w.pages[alicePod+podurl.OwnerPath] = page{body: ownerStatement(alicePod, alice) + "<html>"}
		}},
		"an owner document in a Pod named like the directory": {url: server + "a", arrange: func(w *fakeWeb) {
			w.pages[server] = page{links: []string{storageType, describedBy(server)}}
			w.pages[server+podurl.OwnerPath] = page{links: []string{describedBy(server + "dco-consent/")}, body: ownerStatement(server, bob)}
		}},
		"a container that redirects to a storage": {url: data, owner: alice, arrange: func(w *fakeWeb) {
			w.pages[alicePod+"health/"] = page{status: http.StatusFound, location: bobPod, links: []string{storageType, ownerLink(bob)}}
		}},
		"a type link about another resource": {url: data, arrange: func(w *fakeWeb) {
			w.pages[alicePod] = page{links: []string{storageType + `; anchor="/"`}}
		}},
		"a Pod under a claimed root":   {url: data, owner: alice, arrange: func(w *fakeWeb) { w.addPod(server, bob) }},
		"the rest of the claimed root": {url: server + "notes/a", owner: bob, arrange: func(w *fakeWeb) { w.addPod(server, bob) }},
		"a Pod with no set-up under a claimed root": {url: data, arrange: func(w *fakeWeb) {
			w.addPod(server, bob)
			delete(w.pages, alicePod+podurl.OwnerPath)
		}},
		"a private Pod under a claimed root": {url: data, arrange: privatePod},
		"a claimed root that holds another's Pod": {url: server, arrange: func(w *fakeWeb) {
			w.addPod(server, bob)
			w.pages[server] = page{links: []string{storageType}, body: contains + "<bob/>, <alice/>."}
		}},
		"a claimed root that holds a private Pod": {url: server, arrange: func(w *fakeWeb) {
			privatePod(w)
			w.pages[server] = page{links: []string{storageType}, body: contains + "<alice/>."}
		}},
		"a claimed root that holds only its owner's things": {url: server, owner: bob, arrange: func(w *fakeWeb) {
			w.addPod(server, bob)
			w.pages[server] = page{links: []string{storageType}, body: contains + "<bob/>, <notes/>, <dco-consent/>, <README>."}
		}},
	} {
		t.Run(name, func(t *testing.T) {
			w, _, d := newFakeWeb(t)
			w.addPod(alicePod, alice)
			w.addPod(bobPod, bob)
			if tc.arrange != nil {
				tc.arrange(w)
			}
			for _, webID := range []string{alice, bob} {
				err := d.Owns(t.Context(), webID, tc.url)
				if webID == tc.owner && err != nil || webID != tc.owner && (!errors.Is(err, ErrNotOwner) || podhttp.Temporary(err)) {
					t.Errorf("Owns(%s) = %v", webID, err)
				}
			}
			if tc.url == server { // only Owns looks at what a root holds
				return
			}
			_, owners, _ := d.NearestStorage(t.Context(), tc.url, server, false)
			if got := strings.Join(owners, " "); got != tc.owner {
				t.Errorf("NearestStorage gives the owners %q, want %q", got, tc.owner)
			}
		})
	}
}

func TestNearestStorageLooksNoHigherThanItsTop(t *testing.T) {
	w, _, d := newFakeWeb(t)
	w.addPod(alicePod, alice)
	if root, _, err := d.NearestStorage(t.Context(), data, alicePod+"health/", false); root != "" || err != nil {
		t.Errorf("got %q, %v, want no storage", root, err)
	}
	w.wantRequests("HEAD " + alicePod + "health/")
}

func TestNearestStorageSeesAChangeOnRefreshOrAfterForgetContainer(t *testing.T) {
	w, _, d := newFakeWeb(t)
	wantOwner := func(refresh bool, want string) {
		t.Helper()
		root, owners, err := d.NearestStorage(t.Context(), data, server, refresh)
		if root != alicePod || strings.Join(owners, " ") != want || err != nil {
			t.Errorf("got %q, %q, %v, want the owner %q", root, owners, err, want)
		}
	}
	w.pages[alicePod+DescriptionPath] = page{body: "<../> a <" + pimStorage + ">."}
	wantOwner(false, "") // a private Pod
	w.addPod(alicePod, alice)
	wantOwner(false, "")
	wantOwner(true, alice)
	w.addPod(alicePod, bob)
	d.ForgetContainer(alicePod)
	wantOwner(false, bob)
}

func TestOneForeignURLAmongManyIsFound(t *testing.T) {
	for _, n := range []int{1, 40} {
		w, _, d := newFakeWeb(t)
		w.addPod(alicePod, alice)
		w.addPod(bobPod, bob)
		var urls []string
		for i := range n {
			urls = append(urls, fmt.Sprint(alicePod, "photos/", i, "/a"))
		}
		if err := d.Owns(t.Context(), alice, urls...); err != nil {
			t.Error(err)
		}
		if err := d.Owns(t.Context(), alice, append(urls, bobPod+"a")...); !errors.Is(err, ErrNotOwner) {
			t.Errorf("after %d of her own: %v", n, err)
		}
	}
}

func TestOwnershipTakesFourReadsThenNoneUntilItIsStale(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w, _, d := newFakeWeb(t)
		w.addPod(alicePod, alice)
		for i := range 3 {
			if err := d.Owns(t.Context(), alice, fmt.Sprint(alicePod, "dco-consent/records/CR-", i), fmt.Sprint(data, i)); err != nil {
				t.Fatal(err)
			}
		}
		w.wantRequests("HEAD "+alicePod, "GET "+alicePod+podurl.OwnerPath, "HEAD "+alicePod+"health/", "GET "+alicePod+"health/"+DescriptionPath)
		w.addPod(alicePod, bob)
		time.Sleep(TTL)
		if err := d.Owns(t.Context(), alice, data); !errors.Is(err, ErrNotOwner) {
			t.Errorf("after the Pod got another owner: %v", err)
		}
	})
}

func TestSetUpIsSeenAtOnceAndRefusalsCauseFewReads(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w, _, d := newFakeWeb(t)
		if err := d.Owns(t.Context(), alice, alicePod+"a"); !errors.Is(err, ErrNotOwner) {
			t.Fatal(err)
		}
		w.wantRequests("HEAD "+alicePod, "HEAD "+server)
		w.addPod(alicePod, alice)
		if err := d.Owns(t.Context(), alice, alicePod+"a"); err != nil {
			t.Error(err)
		}
		for range 100 {
			if err := d.Owns(t.Context(), bob, alicePod+"a"); !errors.Is(err, ErrNotOwner) {
				t.Fatal(err)
			}
		}
		if len(w.requests) > 20 {
			t.Errorf("%d requests", len(w.requests))
		}
	})
}

func TestAnOutageIsNeverTakenForAnAnswerAboutOwnership(t *testing.T) {
	for _, down := range []string{alicePod, alicePod + podurl.OwnerPath, alicePod + "health/", alicePod + "health/" + DescriptionPath} {
		for _, status := range []int{http.StatusTooManyRequests, http.StatusInternalServerError} {
			w, _, d := newFakeWeb(t)
			w.addPod(alicePod, alice)
			w.pages[down] = page{status: status}
			if err := d.Owns(t.Context(), alice, data); !podhttp.Temporary(err) || errors.Is(err, ErrNotOwner) {
				t.Errorf("%d from %s: %v", status, down, err)
			}
			delete(w.pages, down)
			w.addPod(alicePod, alice)
			if err := d.Owns(t.Context(), alice, data); err != nil {
				t.Errorf("after recovery: %v", err)
			}
		}
	}
}

func TestStorageIsTheFirstClaimThatIsProven(t *testing.T) {
	const second = "https://other.example/alice/"
	for claims, want := range map[string]string{
		"a foaf:Person":                         alicePod,
		"pim:storage </bob/>":                   "",
		"pim:storage </bob/>, <" + second + ">": second,
		"pim:storage <" + second + ">, <../>":   alicePod,
		"pim:storage <../>, <" + second + ">; dco:subjectInbox <" + second + "dco-consent/inbox/>": second,
	} {
		w, _, d := newFakeWeb(t)
		w.addPod(alicePod, alice)
		w.addPod(second, alice)
		w.addPod(bobPod, bob)
		w.pages[aliceProfile] = page{body: prefixes + "<#me> " + claims + "."}
		if got, err := d.Storage(t.Context(), alice); got != want || errors.Is(err, ErrNotOwner) != (want == "") {
			t.Errorf("%s: got %q, %v", claims, got, err)
		}
	}
}

func TestFindStorageTakesTheClaimOrTheNearestAncestor(t *testing.T) {
	w, c, _ := newFakeWeb(t)
	w.pages[aliceProfile] = page{body: prefixes + "<#me> a foaf:Person."}
	for _, url := range []string{alicePod + "profile/", alicePod, server} {
		w.pages[url] = page{status: http.StatusForbidden}
	}
	if got, err := FindStorage(t.Context(), c, alice); err == nil || podhttp.Temporary(err) {
		t.Errorf("with no storage: %q, %v", got, err)
	}
	w.pages[server] = page{links: []string{storageType}}
	w.pages[alicePod] = page{status: http.StatusServiceUnavailable}
	if got, err := FindStorage(t.Context(), c, alice); !podhttp.Temporary(err) {
		t.Errorf("during an outage: %q, %v", got, err)
	}
	w.pages[alicePod] = w.pages[server]
	if got, err := FindStorage(t.Context(), c, alice); got != alicePod {
		t.Errorf("got %q, %v", got, err)
	}
	w.pages[aliceProfile] = page{body: prefixes + "<#me> pim:storage </elsewhere/>."}
	if got, err := FindStorage(t.Context(), c, alice); got != server+"elsewhere/" {
		t.Errorf("with a claim: %q, %v", got, err)
	}
}
