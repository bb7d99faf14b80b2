package podhttp

import (
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"
	"testing/synctest"

	"github.com/google/go-cmp/cmp"

	"github.com/solid-dco/dco/internal/encoding/rdf"
)

// lostReply, in place of a status, makes scriptedClient drop the reply.
const lostReply = -1

// scriptedClient answers writes with the given statuses in turn, and reads with
// stored. It logs the body of each write.
func scriptedClient(stored string, statuses ...int) (*Client, *[]string) {
	var bodies []string
	return memoryClient(func(w http.ResponseWriter, r *http.Request) {
		if r.Method == http.MethodGet {
			fmt.Fprint(w, stored)
			return
		}
		var body []byte
		if r.Body != nil {
			body, _ = io.ReadAll(r.Body)
		}
		bodies = append(bodies, string(body))
		status := statuses[len(bodies)-1]
		if status == lostReply {
			panic(http.ErrAbortHandler)
		}
		w.WriteHeader(status)
	}), &bodies
}

func TestAWriteIsRetriedWithTheSameBytes(t *testing.T) {
	for name, tc := range map[string]struct {
		stored   string
		statuses []int
		want     int
	}{
		"after 503":                         {"", []int{503, 201}, 0},
		"after a lost reply":                {"", []int{lostReply, 502, 201}, 0},
		"when the first attempt landed":     {"record", []int{lostReply, 412}, 0},
		"when another writer came first":    {"other", []int{lostReply, 412}, 412},
		"not when it was there from before": {"record", []int{412}, 412},
		"not after a definite answer":       {"", []int{403}, 403},
		"not for ever":                      {"", []int{503, 503, 503}, 503},
	} {
		synctest.Test(t, func(t *testing.T) {
			c, bodies := scriptedClient(tc.stored, tc.statuses...)
			err := c.Put(t.Context(), pod+"r", "text/plain", []byte("record"), Precondition{IfAbsent: true})
			if Status(err) != tc.want || tc.want == 0 && err != nil || strings.Join(*bodies, "") != strings.Repeat("record", len(tc.statuses)) {
				t.Errorf("%s: %v after sending %q", name, err, *bodies)
			}
		})
	}
}

func TestADeleteWhoseReplyWasLostSucceeds(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c, _ := scriptedClient("", lostReply, 404, 404)
		if err := c.Delete(t.Context(), pod+"r", Precondition{}); err != nil {
			t.Error(err)
		}
		if err := c.Delete(t.Context(), pod+"r", Precondition{}); Status(err) != http.StatusNotFound {
			t.Errorf("deleting what was never there: %v", err)
		}
	})
}

func TestAWeakenedETagIsSentInItsStrongForm(t *testing.T) {
	var got string
	c := memoryClient(func(_ http.ResponseWriter, r *http.Request) { got = r.Header.Get("If-Match") })
	if err := c.Put(t.Context(), pod+"r", "text/plain", nil, Precondition{IfMatch: `W/"1-text/plain"`}); err != nil || got != `"1-text/plain"` {
		t.Errorf("sent %q: %v", got, err)
	}
}

func TestPostEscapesItsSlugAndResolvesTheLocation(t *testing.T) {
	c := memoryClient(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Location", r.Header.Get("Slug"))
		w.WriteHeader(http.StatusCreated)
	})
	got, err := c.Post(t.Context(), pod+"inbox/", "a/b\r\nc", "text/plain", []byte{})
	if want := pod + "inbox/a%2Fb%0D%0Ac"; got != want || err != nil {
		t.Errorf("Post = %q, %v; want %q", got, err, want)
	}
}

func TestPatchKeepsTextAsText(t *testing.T) {
	var deletes, inserts rdf.Graph
	deletes.Add(rdf.IRI("urn:s"), "urn:p", rdf.IRI("urn:o"))
	inserts.Add(rdf.IRI("urn:s"), "urn:p", rdf.String("\" }.\n"))
	c, bodies := scriptedClient("", 205)
	if err := c.Patch(t.Context(), pod+"r", deletes, inserts, Precondition{}); err != nil {
		t.Fatal(err)
	}
	want := []string{`@prefix solid: <http://www.w3.org/ns/solid/terms#>.
_:patch a solid:InsertDeletePatch;
solid:deletes {
<urn:s> <urn:p> <urn:o> .
};
solid:inserts {
<urn:s> <urn:p> "\" }.\n" .
}.
`}
	if diff := cmp.Diff(want, *bodies); diff != "" {
		t.Error(diff)
	}
}

func TestPatchNeverInsertsBlankNodesTwiceNorDeletesThem(t *testing.T) {
	var g rdf.Graph
	g.Add(rdf.Blank("b"), "urn:p", rdf.IRI("urn:o"))
	c, bodies := scriptedClient("", lostReply, 205)
	if err := c.Patch(t.Context(), pod+"r", nil, g, Precondition{}); !Temporary(err) {
		t.Errorf("inserting: %v", err)
	}
	if err := c.Patch(t.Context(), pod+"r", g, nil, Precondition{}); err == nil {
		t.Error("deleting succeeded")
	}
	if err := c.Patch(t.Context(), pod+"r", nil, nil, Precondition{}); err != nil || len(*bodies) != 1 {
		t.Errorf("%v after %d requests, want 1", err, len(*bodies))
	}
}
