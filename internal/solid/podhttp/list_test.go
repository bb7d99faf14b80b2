package podhttp

import (
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/solid-dco/dco/internal/encoding/rdf"
)

const listing = `@prefix ldp: <http://www.w3.org/ns/ldp#>.
<> ldp:contains <b>, <%62>, <a/>, <a/deep>, <../up>, <%2e%2e/up>, <>, <c?x>, <d#x>, <https://other.example/box/e>, "f", [].
<a/> ldp:contains <g>.
<b> <http://purl.org/dc/terms/modified> "2030-01-02T03:04:05.678Z"; <http://www.w3.org/ns/posix/stat#size> 12.
<a/> <http://purl.org/dc/terms/modified> "soon"; <http://www.w3.org/ns/posix/stat#size> -1.`

func TestListReturnsOnlyDirectChildren(t *testing.T) {
	c := memoryClient(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/moved/" {
			http.Redirect(w, r, "/box/", http.StatusFound)
			return
		}
		fmt.Fprint(w, listing)
	})
	got, err := c.List(t.Context(), pod+"box/")
	want := []Child{{URL: pod + "box/a/"}, {pod + "box/b", time.Date(2030, 1, 2, 3, 4, 5, 678e6, time.UTC), 12}}
	if diff := cmp.Diff(want, got); diff != "" || err != nil {
		t.Error(diff, err)
	}
	for _, url := range []string{pod + "moved/", pod + "box"} {
		if _, err := c.List(t.Context(), url); err == nil {
			t.Errorf("%s was listed", url)
		}
	}
}

func FuzzListing(f *testing.F) {
	f.Add([]byte(listing))
	f.Fuzz(func(t *testing.T, data []byte) {
		g, _ := rdf.ParseTurtle(data, pod+"box/")
		for _, child := range children(g, pod+"box/") {
			name, ok := strings.CutPrefix(strings.TrimSuffix(child.URL, "/"), pod+"box/")
			if !ok || name == "" || name == "." || name == ".." || strings.ContainsAny(name, `/\?#`) {
				t.Errorf("%q is not a child", child.URL)
			}
		}
	})
}
