package identity

import (
	"errors"
	"fmt"
	"net/http"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/solid-dco/dco/internal/solid/podhttp"
)

func TestFiftyLookupsAtOnceFetchTheKeyOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w, _, d := newFakeWeb(t)
		id, turtle := keyListing(t, edKey(1))
		w.pages[aliceProfile] = page{body: turtle}
		var wg sync.WaitGroup
		for range 50 {
			wg.Go(func() {
				if key, err := d.Key(t.Context(), alice, id); err != nil || !edKey(1).Equal(key.Public) {
					t.Errorf("Key = %v, %v", key, err)
				}
			})
		}
		wg.Wait()
		if n := testing.AllocsPerRun(10, func() { _, _ = d.Key(t.Context(), alice, id) }); n != 0 {
			t.Errorf("a cached key takes %v allocations", n)
		}
		w.wantRequests("GET " + aliceProfile)
	})
}

func TestANewKeyIsFoundAtOnceAndARemovedOneGoesWithinTheTTL(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w, _, d := newFakeWeb(t)
		oldID, oldKey := keyListing(t, edKey(1))
		newID, newKey := keyListing(t, edKey(2))
		w.pages[aliceProfile] = page{body: oldKey}
		if _, err := d.Key(t.Context(), alice, newID); !errors.Is(err, ErrUnknownKey) || podhttp.Temporary(err) {
			t.Errorf("before it is listed: %v", err)
		}
		w.wantRequests("GET " + aliceProfile)

		w.pages[aliceProfile] = page{body: oldKey + newKey}
		began := time.Now()
		if _, err := d.Key(t.Context(), alice, newID); err != nil {
			t.Errorf("once it is listed: %v", err)
		}
		w.pages[aliceProfile] = page{body: newKey}
		time.Sleep(time.Until(began.Add(TTL)))
		if _, err := d.Key(t.Context(), alice, oldID); !errors.Is(err, ErrUnknownKey) {
			t.Errorf("after its removal: %v", err)
		}
		w.pages[aliceProfile] = page{body: oldKey}
		d.Forget(alice)
		if _, err := d.Key(t.Context(), alice, newID); !errors.Is(err, ErrUnknownKey) {
			t.Errorf("after Forget: %v", err)
		}
	})
}

func TestForgedKeyIDsCauseFewReadsAndCannotGetANewKeyRefusedForGood(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w, _, d := newFakeWeb(t)
		w.pages[aliceProfile] = page{body: "<#me> a <#Person>."}
		for i := range 100 {
			if _, err := d.Key(t.Context(), alice, fmt.Sprint("https://other.example/key", i)); !errors.Is(err, ErrUnknownKey) {
				t.Fatal(err)
			}
		}
		if len(w.requests) > 10 || strings.Contains(strings.Join(w.requests, ""), "other.example") {
			t.Errorf("requests %q", w.requests)
		}
		id, turtle := keyListing(t, edKey(1))
		w.pages[aliceProfile] = page{body: turtle}
		if _, err := d.Key(t.Context(), alice, id); !podhttp.Temporary(err) {
			t.Errorf("while reads are rate-limited: %v", err)
		}
		time.Sleep(10 * time.Second)
		if _, err := d.Key(t.Context(), alice, id); err != nil {
			t.Error(err)
		}
	})
}

func TestAnOutageIsNotAnUnknownKey(t *testing.T) {
	w, _, d := newFakeWeb(t)
	w.pages[aliceProfile] = page{body: "<#me> a <#Person>."}
	if _, err := d.Profile(t.Context(), alice); err != nil {
		t.Fatal(err)
	}
	w.pages[aliceProfile] = page{status: http.StatusBadGateway}
	if _, err := d.Key(t.Context(), alice, aliceProfile+"#k"); !podhttp.Temporary(err) || errors.Is(err, ErrUnknownKey) {
		t.Errorf("got %v", err)
	}
}

func TestAListedKeyMayLiveInItsOwnDocument(t *testing.T) {
	const id, material = "https://keys.example/1", prefixes + "<> sec:publicKeyMultibase " + rfcMultikey
	for name, tc := range map[string]struct {
		page               page
		unknown, temporary bool
	}{
		"the agent's":    {page: page{body: material + "; sec:controller <" + alice + `>; sec:expires "2040-01-01T00:00:00Z".`}},
		"someone else's": {page: page{body: material + "; sec:controller <" + bob + ">."}, unknown: true},
		"empty":          {page: page{}, unknown: true},
		"deleted":        {page: page{status: http.StatusNotFound}, unknown: true},
		"unreachable":    {page: page{status: http.StatusInternalServerError}, temporary: true},
	} {
		w, _, d := newFakeWeb(t)
		w.pages[aliceProfile] = page{body: prefixes + "<#me> sec:assertionMethod <" + id + ">. <" + id + `> sec:expires "2030-01-01T00:00:00Z".`}
		w.pages[id] = tc.page
		key, err := d.Key(t.Context(), alice, id)
		if errors.Is(err, ErrUnknownKey) != tc.unknown || podhttp.Temporary(err) != tc.temporary ||
			err == nil && (key.Public == nil || key.Retired.Year() != 2030) {
			t.Errorf("%s: %+v, %v", name, key, err)
		}
		w.wantRequests("GET "+aliceProfile, "GET "+id)
	}
}

func TestAProfileAtAnotherOriginMustNameTheWebIDItself(t *testing.T) {
	const moved = "https://other.example/card"
	w, c, d := newFakeWeb(t)
	id, turtle := keyListing(t, edKey(1))
	w.pages[aliceProfile] = page{status: http.StatusSeeOther, location: moved}
	w.pages[moved] = page{body: strings.ReplaceAll(turtle, alice, "#me")}
	if _, err := d.Key(t.Context(), alice, id); err == nil {
		t.Error("the target's own #me passed for the WebID")
	}
	w.pages[moved] = page{body: turtle}
	if _, err := d.Key(t.Context(), alice, id); err != nil {
		t.Error(err)
	}
	w.requests = nil
	if err := Publish(t.Context(), c, alice, nil, edKey(2)); err == nil || !strings.Contains(err.Error(), "another origin") {
		t.Errorf("Publish = %v", err)
	}
	w.wantRequests("GET "+aliceProfile, "GET "+moved)
}

func TestAnOversizedOrPrivateAddressedProfileIsRefusedForGood(t *testing.T) {
	w, _, d := newFakeWeb(t)
	w.pages[aliceProfile] = page{body: strings.Repeat(" ", maxProfile+1)}
	for webID, want := range map[string]error{alice: podhttp.ErrTooLarge, "http://pod.example/#me": podhttp.ErrAddress, "urn:me": podhttp.ErrAddress} {
		if _, err := d.Profile(t.Context(), webID); !errors.Is(err, want) || podhttp.Temporary(err) {
			t.Errorf("%s: %v", webID, err)
		}
	}
}

func TestTimeInAnHTTPCacheCountsTowardsTheTTL(t *testing.T) {
	const keyDocument = server + "keys"
	id, listing := keyListing(t, edKey(1))
	external := strings.ReplaceAll(listing, id, keyDocument+"#1")
	for name, tc := range map[string]struct{ keyID, profile, cachedURL string }{
		"profile":      {id, listing, aliceProfile},
		"key document": {keyDocument + "#1", fmt.Sprintf("<#me> <%s> <%s#1>.", secAssertionMethod, keyDocument), keyDocument},
	} {
		synctest.Test(t, func(t *testing.T) {
			w, _, d := newFakeWeb(t)
			w.pages[aliceProfile], w.pages[keyDocument] = page{body: tc.profile}, page{body: external}
			body := w.pages[tc.cachedURL].body
			w.pages[tc.cachedURL] = page{body: body, age: "240"}
			if _, err := d.Key(t.Context(), alice, tc.keyID); err != nil {
				t.Errorf("%s, four minutes old: %v", name, err)
			}
			time.Sleep(time.Minute)
			w.pages[tc.cachedURL] = page{body: body, age: "300"}
			if _, err := d.Key(t.Context(), alice, tc.keyID); !podhttp.Temporary(err) || errors.Is(err, ErrUnknownKey) {
				t.Errorf("%s, five minutes old: got %v, want an outage", name, err)
			}
			if _, err := d.ProfileOfAnyAge(t.Context(), alice); err != nil {
				t.Errorf("%s: the agent cannot be found: %v", name, err)
			}
			w.pages[tc.cachedURL] = page{body: body}
			if _, err := d.Key(t.Context(), alice, tc.keyID); err != nil {
				t.Errorf("%s, once the cache has revalidated: %v", name, err)
			}
		})
	}
}
