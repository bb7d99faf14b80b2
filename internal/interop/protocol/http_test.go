package protocol

import (
	"errors"
	"io"
	"net/http"
	"strings"
	"testing"

	"github.com/solid-dco/dco/internal/encoding/rdf"
	"github.com/solid-dco/dco/internal/interop/rig"
	"github.com/solid-dco/dco/internal/solid/login"
	"github.com/solid-dco/dco/internal/solid/podhttp"
)

var unconditional podhttp.Precondition

// loseReply sends r, and then fails as if the reply had been lost.
func loseReply(r *http.Request, next http.RoundTripper) (*http.Response, error) {
	resp, err := next.RoundTrip(r)
	if err != nil {
		return nil, err
	}
	resp.Body.Close()
	return nil, io.ErrUnexpectedEOF
}

func TestHTTP(t *testing.T) {
	rig.Each(t, func(t *testing.T, server string) {
		alice := newAgent(t, server, "alice")
		c, ctx := alice.client, t.Context()

		t.Run("logging in takes three requests, once", func(t *testing.T) {
			for range 2 {
				_, err := c.Head(ctx, alice.Storage+"private")
				wantStatus(t, err, http.StatusNotFound)
			}
			alice.wantRequests(t, "GET", "GET", "POST", "HEAD", "HEAD")
			_, err := c.Anonymous().Head(ctx, alice.Storage+"private")
			wantStatus(t, err, http.StatusUnauthorized)
		})

		t.Run("a wrong secret is named and not shown", func(t *testing.T) {
			wrong := podhttp.New(podhttp.Options{WebID: alice.WebID, AllowHosts: []string{"localhost"}, Login: login.ClientCredentials(alice.ClientID, "hunter2")})
			defer wrong.Close()
			_, err := wrong.Head(ctx, alice.Storage)
			if !errors.Is(err, podhttp.ErrLogin) || !strings.Contains(err.Error(), "invalid_client") || strings.Contains(err.Error(), "hunter2") {
				t.Errorf("got %v", err)
			}
		})

		t.Run("a refused token is renewed and the write goes through", func(t *testing.T) {
			alice.requests()
			alice.interceptNext(func(r *http.Request, next http.RoundTripper) (*http.Response, error) {
				r.Header.Set("Authorization", "DPoP expired")
				return next.RoundTrip(r)
			})
			must(t, c.Put(ctx, alice.Storage+"renewed", "text/plain", []byte("x"), unconditional))
			alice.wantRequests(t, "PUT", "POST", "PUT")
		})

		t.Run("proofs fit every spelling of a path", func(t *testing.T) {
			for _, path := range []string{"a:b", "a+b;c$d", "caf%c3%a9 é", "%7Ex(1)", "x//y/../z?q=1", "a%2fb", "it's*!"} {
				must(t, c.Put(ctx, alice.Storage+"odd/"+path, "text/plain", []byte(path), unconditional))
				if doc, err := c.Get(ctx, alice.Storage+"odd/"+path, ""); err != nil || string(doc.Body) != path {
					t.Errorf("%s: %+v, %v", path, doc, err)
				}
			}
			children, err := c.List(ctx, alice.Storage+"odd/")
			if err != nil || len(children) != 7 {
				t.Errorf("List = %v, %v", children, err)
			}
			for _, child := range children {
				_, err := c.Head(ctx, child.URL)
				must(t, err)
			}
		})

		t.Run("preconditions hold, with a weakened ETag too", func(t *testing.T) {
			url := alice.Storage + "conditional"
			must(t, c.Put(ctx, url, "text/plain", []byte("1"), podhttp.Precondition{IfAbsent: true}))
			wantStatus(t, c.Put(ctx, url, "text/plain", []byte("1"), podhttp.Precondition{IfAbsent: true}), http.StatusPreconditionFailed)
			doc, err := c.Head(ctx, url)
			must(t, err)
			must(t, c.Put(ctx, url, "text/plain", []byte("2"), podhttp.Precondition{IfMatch: "W/" + doc.ETag}))
			wantStatus(t, c.Put(ctx, url, "text/plain", []byte("3"), podhttp.Precondition{IfMatch: doc.ETag}), http.StatusPreconditionFailed)
			wantStatus(t, c.Delete(ctx, url, podhttp.Precondition{IfMatch: doc.ETag}), http.StatusPreconditionFailed)
			must(t, c.Delete(ctx, url, unconditional))
		})

		t.Run("a lost reply leaves one record", func(t *testing.T) {
			box, record := alice.Storage+"lost/", []byte("<#record> <urn:p> 1 . # kept")
			alice.requests()
			alice.interceptNext(loseReply)
			must(t, c.Put(ctx, box+"record", "text/turtle", record, podhttp.Precondition{IfAbsent: true}))
			alice.wantRequests(t, "PUT", "PUT", "GET")
			children, err := c.List(ctx, box)
			if err != nil || len(children) != 1 || children[0].Size != int64(len(record)) || children[0].Modified.IsZero() {
				t.Errorf("List = %v, %v", children, err)
			}
			alice.interceptNext(loseReply)
			must(t, c.Delete(ctx, box+"record", unconditional))
			_, err = c.Get(ctx, box+"record", "")
			wantStatus(t, err, http.StatusNotFound)
		})

		t.Run("posted JSON comes back byte for byte", func(t *testing.T) {
			const body = `{ "@context": "https://example.org/dco/v1", "a": 1.0 }`
			box := alice.Storage + "box/"
			must(t, c.Put(ctx, box, "text/turtle", nil, podhttp.Precondition{IfAbsent: true}))
			for slug, contentType := range map[string]string{"plain": "application/json", "linked": "application/ld+json"} {
				location, err := c.Post(ctx, box, slug, contentType, []byte(body))
				if location != box+slug || err != nil {
					t.Fatalf("Post = %q, %v", location, err)
				}
				if doc, err := c.Get(ctx, location, podhttp.AcceptJSON); err != nil || string(doc.Body) != body {
					t.Errorf("%s: %+v, %v", contentType, doc, err)
				}
			}
		})

		t.Run("a patch keeps text as text, and is atomic", func(t *testing.T) {
			url := alice.Storage + "patched"
			s, hostile := rdf.IRI(url+"#s"), rdf.String("\" }. <a> <b> { ?x \\ \n\r\té😀")
			var first, second rdf.Graph
			first.Add(s, "urn:p", hostile)
			second.Add(s, "urn:p", rdf.Typed("1", rdf.XSD+"integer"))
			must(t, c.Patch(ctx, url, nil, first, unconditional))
			wantStatus(t, c.Patch(ctx, url, second, second, unconditional), http.StatusConflict)
			if g, _, err := c.Graph(ctx, url); err != nil || len(g) != 1 || !g.Has(s, "urn:p", hostile) {
				t.Errorf("Graph = %v, %v", g, err)
			}
			must(t, c.Patch(ctx, url, first, second, unconditional))
			if g, _, err := c.Graph(ctx, url); err != nil || len(g) != 1 || !g.Has(s, "urn:p", second[0].O) {
				t.Errorf("Graph = %v, %v", g, err)
			}
		})
	})
}
