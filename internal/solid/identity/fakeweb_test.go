package identity

import (
	"crypto"
	"crypto/ed25519"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/solid-dco/dco/internal/encoding/podurl"
	"github.com/solid-dco/dco/internal/solid/podhttp"
)

const (
	server       = "https://pod.example/"
	alice        = server + "alice/profile/card#me"
	bob          = server + "bob/profile/card#me"
	aliceProfile = server + "alice/profile/card"

	storageType = `<` + pimStorage + `>; rel="type"`
)

// page is the answer to a read of one URL.
type page struct {
	status           int // 200 if zero
	links            []string
	location         string
	age, contentType string // headers
	body             string
}

// A fakeWeb is a transport that serves fixed pages from memory. Every other URL
// gives 401.
type fakeWeb struct {
	t *testing.T

	mu            sync.Mutex
	pages         map[string]page
	requests      []string
	patches       []string
	patchStatuses []int // the statuses of the next patches
}

func newFakeWeb(t *testing.T) (*fakeWeb, *podhttp.Client, *Directory) {
	w := &fakeWeb{t: t, pages: map[string]page{}}
	c := podhttp.New(podhttp.Options{WebID: alice, Transport: w, Login: func(_ string, base http.RoundTripper) http.RoundTripper { return loggedIn{base} }})
	return w, c, NewDirectory(c, nil)
}

type loggedIn struct{ base http.RoundTripper }

func (l loggedIn) RoundTrip(r *http.Request) (*http.Response, error) {
	r = r.Clone(r.Context())
	r.Header.Set("Authorization", "yes")
	return l.base.RoundTrip(r)
}

func (w *fakeWeb) RoundTrip(r *http.Request) (*http.Response, error) {
	time.Sleep(time.Millisecond) // so that concurrent callers overlap
	w.mu.Lock()
	defer w.mu.Unlock()
	line := r.Method + " " + r.URL.String()
	if r.Header.Get("Authorization") != "" {
		line += " logged in"
	}
	w.requests = append(w.requests, line)
	p, ok := w.pages[r.URL.String()]
	if !ok {
		p.status = http.StatusUnauthorized
	}
	if r.Method == http.MethodPatch {
		body, _ := io.ReadAll(r.Body)
		w.patches = append(w.patches, string(body))
		p = page{}
		if len(w.patchStatuses) > 0 {
			p.status, w.patchStatuses = w.patchStatuses[0], w.patchStatuses[1:]
		}
	}
	out := httptest.NewRecorder()
	out.Header()["Link"] = p.links
	out.Header().Set("Location", p.location)
	out.Header().Set("Age", p.age)
	out.Header().Set("Content-Type", p.contentType)
	out.WriteHeader(max(p.status, http.StatusOK))
	fmt.Fprint(out, p.body)
	return out.Result(), nil
}

// addPod adds a storage whose owner has run set-up.
func (w *fakeWeb) addPod(root, owner string) {
	w.pages[root] = page{links: []string{storageType}}
	w.pages[root+podurl.OwnerPath] = page{body: ownerStatement(root, owner)}
}

func ownerStatement(root, owner string) string {
	return fmt.Sprintf("<%s> <%s> <%s>.", root, OwnerLink, owner)
}

// wantRequests checks the requests made since its last call.
func (w *fakeWeb) wantRequests(want ...string) {
	w.t.Helper()
	if !slices.Equal(w.requests, want) {
		w.t.Errorf("requests:\n got %q\nwant %q", w.requests, want)
	}
	w.requests = nil
}

// keyListing returns a key's ID, and the Turtle that lists it for Alice.
func keyListing(tb testing.TB, pub crypto.PublicKey) (id, turtle string) {
	tb.Helper()
	g, err := KeyGraph(alice, pub)
	if err != nil {
		tb.Fatal(err)
	}
	data, err := g.Turtle(nil)
	if err != nil {
		tb.Fatal(err)
	}
	return g[0].O.Value, string(data)
}

func edKey(seed byte) ed25519.PublicKey {
	return ed25519.NewKeyFromSeed(slices.Repeat([]byte{seed}, ed25519.SeedSize)).Public().(ed25519.PublicKey)
}
