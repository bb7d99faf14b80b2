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

	"github.com/solid-dco/dco/internal/solid/podhttp"
)

const (
	server = "https://pod.example/"
	alice  = server + "alice/profile/card#me"
	bob    = server + "bob/profile/card#me"
	card   = server + "alice/profile/card"

	storageType = `<` + pimStorage + `>; rel="type"`
)

// page is the answer to a read of one URL.
type page struct {
	status   int // 200 if zero
	links    []string
	location string
	body     string
}

// web serves fixed pages in memory. Every other URL is private.
type web struct {
	t *testing.T

	mu      sync.Mutex
	pages   map[string]page
	log     []string
	patches []string
	refuse  []int // the statuses of the next patches
}

func newWeb(t *testing.T) (*web, *podhttp.Client, *Directory) {
	w := &web{t: t, pages: map[string]page{}}
	c := podhttp.New(podhttp.Options{WebID: alice, Transport: w, Login: func(_ string, base http.RoundTripper) http.RoundTripper { return loggedIn{base} }})
	return w, c, NewDirectory(c, nil)
}

type loggedIn struct{ base http.RoundTripper }

func (l loggedIn) RoundTrip(r *http.Request) (*http.Response, error) {
	r = r.Clone(r.Context())
	r.Header.Set("Authorization", "yes")
	return l.base.RoundTrip(r)
}

func (w *web) RoundTrip(r *http.Request) (*http.Response, error) {
	time.Sleep(time.Millisecond) // so that concurrent callers overlap
	w.mu.Lock()
	defer w.mu.Unlock()
	line := r.Method + " " + r.URL.String()
	if r.Header.Get("Authorization") != "" {
		line += " logged in"
	}
	w.log = append(w.log, line)
	p, ok := w.pages[r.URL.String()]
	if !ok {
		p.status = http.StatusUnauthorized
	}
	if r.Method == http.MethodPatch {
		body, _ := io.ReadAll(r.Body)
		w.patches = append(w.patches, string(body))
		if p = (page{}); len(w.refuse) > 0 {
			p.status, w.refuse = w.refuse[0], w.refuse[1:]
		}
	}
	out := httptest.NewRecorder()
	out.Header()["Link"] = p.links
	out.Header().Set("Location", p.location)
	out.WriteHeader(max(p.status, http.StatusOK))
	fmt.Fprint(out, p.body)
	return out.Result(), nil
}

// pod adds a storage whose owner has run set-up.
func (w *web) pod(root, owner string) {
	w.pages[root] = page{links: []string{storageType}}
	w.pages[root+OwnerPath] = page{body: ownedBy(root, owner)}
}

func ownedBy(root, owner string) string {
	return fmt.Sprintf("<%s> <%s> <%s>.", root, OwnerLink, owner)
}

func (w *web) wantRequests(want ...string) {
	w.t.Helper()
	if !slices.Equal(w.log, want) {
		w.t.Errorf("requests:\n got %q\nwant %q", w.log, want)
	}
	w.log = nil
}

// listing returns a key's ID, and the Turtle that lists it for Alice.
func listing(tb testing.TB, pub crypto.PublicKey) (id, turtle string) {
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
