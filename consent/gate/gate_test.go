package gate_test

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os/exec"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/solid-dco/dco/consent/gate"
	"github.com/solid-dco/dco/internal/solid/podhttp"
	"github.com/solid-dco/dco/internal/testkit/fixture"
	"github.com/solid-dco/dco/internal/testkit/gatetest"
	"github.com/solid-dco/dco/vocab"
)

func TestARefusalIsAProblemThatABrowserCanRead(t *testing.T) {
	s := newGateFixture(t)
	a := s.Do(gatetest.Call{From: s.App.HTTP, Method: http.MethodDelete, URL: s.url, Receipt: s.issued.Receipt, Header: http.Header{"Origin": {"https://app.example"}}})
	var got map[string]any
	s.Must(json.Unmarshal([]byte(a.Body), &got))
	want := map[string]any{
		"type": "https://example.org/dco/problems/mode", "title": "Forbidden", "status": 403.0,
		"detail": "mode write is not in the terms (they allow read)", "reason": "mode", "consent": "CR-1",
	}
	if diff := cmp.Diff(want, got); diff != "" || a.Header.Get("Content-Type") != "application/problem+json" ||
		a.Header.Get("Access-Control-Allow-Origin") != "https://app.example" || !strings.Contains(a.Header.Get("Access-Control-Expose-Headers"), "Dco-Reason") {
		t.Errorf("with the headers %v (-want +got):\n%s", a.Header, diff)
	}
	if a := s.Do(gatetest.Call{URL: s.url}); a.Status != http.StatusUnauthorized || !strings.HasPrefix(a.Header.Get("WWW-Authenticate"), "DPoP") {
		t.Errorf("an anonymous request gives %d %v", a.Status, a.Header)
	}
}

func TestTheServerGetsTheNormalisedURLAndCannotSetTheGatesHeaders(t *testing.T) {
	s := newGateFixture(t)
	s.read().WantSuccess()
	req := s.Signer(s.App)(gatetest.Call{URL: s.url + "?q=1", Receipt: s.issued.Receipt, Header: http.Header{
		"Dco-Reason": {"x"}, "Forwarded": {"host=x"}, "X-Forwarded-Prefix": {"/x"}, "X-Http-Method-Override": {"DELETE"},
	}})
	got := make(chan *http.Request, 1)
	s.Gated.Fake.Intercept(func(w http.ResponseWriter, r *http.Request, _ http.Handler) {
		got <- r
		w.Header().Set("Dco-Reason", "withdrawn")
		w.Header().Set("Cache-Control", "public, max-age=600")
		w.WriteHeader(http.StatusForbidden)
	})
	req.URL.Opaque = strings.Replace(req.URL.Path, "/data/x", `//a\..\data/%78`, 1)
	a := gatetest.Send(t, s.Transport, req)
	a.WantServerStatus(http.StatusForbidden)
	r := <-got
	if url := "http://" + r.Host + r.RequestURI; url != s.url+"?q=1" || a.Header.Get("Cache-Control") != "no-store" {
		t.Errorf("the server got %s, and the client %v", url, a.Header)
	}
	for _, name := range []string{"Dco-Receipt", "Dco-Purpose", "Dco-Reason", "Forwarded", "X-Forwarded-Prefix", "X-Http-Method-Override"} {
		if r.Header[name] != nil {
			t.Errorf("the server got the header %s", name)
		}
	}
}

func TestBodiesStreamBothWays(t *testing.T) {
	s := newGateFixture(t)
	terms := s.Terms(s.url)
	terms.Modes = vocab.Write
	receipt := s.Issue(s.Alice, "CR-2", terms).Receipt
	bodyArrived, replyRead := make(chan struct{}), make(chan struct{})
	s.Gated.Fake.Intercept(func(w http.ResponseWriter, r *http.Request, next http.Handler) {
		if r.Method != http.MethodPut {
			next.ServeHTTP(w, r)
			return
		}
		_, _ = io.CopyN(io.Discard, r.Body, 1)
		close(bodyArrived)
		_, _ = io.Copy(io.Discard, r.Body)
		fmt.Fprint(w, "first")
		w.(http.Flusher).Flush()
		<-replyRead
	})
	body, upload := io.Pipe()
	go func() {
		_, _ = upload.Write(make([]byte, 64<<10))
		<-bodyArrived
		_ = upload.Close()
	}()
	req := gatetest.Call{Method: http.MethodPut, URL: s.url, Receipt: receipt}.Request(t)
	req.Body, req.GetBody, req.ContentLength = body, nil, -1
	resp, err := s.App.HTTP.HTTP(nil).Do(req)
	s.Must(err)
	defer resp.Body.Close()
	first, err := io.ReadAll(io.LimitReader(resp.Body, 5))
	close(replyRead)
	if err != nil || string(first) != "first" {
		t.Errorf("the reply began with %q, %v", first, err)
	}
}

func TestProtectAndPublicSetWhatNeedsConsent(t *testing.T) {
	s := newGateFixture(t)
	public, unprotected, page := s.Alice.Put("data/open/page.html"), s.Alice.Put("free/x"), s.Alice.Put("data/private.html")
	s.OpenOnServer(s.Alice.Storage+"free/", s.App.WebID)
	s.Must(s.Alice.HTTP.Put(t.Context(), public+".acl", "text/turtle", []byte(`@prefix : <http://www.w3.org/ns/auth/acl#> .
		<#all> a :Authorization; :agentClass <http://xmlns.com/foaf/0.1/Agent>; :accessTo <page.html>; :mode :Read, :Write .`), podhttp.Precondition{}))
	s.Do(gatetest.Call{URL: public}).WantRefused(gate.ReasonUnauthenticated)
	s.Read(unprotected, nil).WantRefused(vocab.ReasonNoConsent)

	data := strings.TrimPrefix(s.Alice.Storage, s.Server) + "data/"
	s.Gated.Start(func(c *gate.Config) { c.Protect, c.Public = []string{data}, []string{data + "**/*.html"} })
	s.Read(unprotected, nil).WantSuccess()
	s.Do(gatetest.Call{URL: public}).WantSuccess()
	s.Read(page, nil).WantServerStatus(http.StatusUnauthorized) // the application's own access does not count
	s.Alice.WantStatus(page, http.StatusOK)
	s.Do(gatetest.Call{From: s.App.HTTP, Method: http.MethodDelete, URL: public}).WantRefused(vocab.ReasonNoConsent)
	for _, path := range []string{"data/x", "DATA/x", "data", "data/.meta"} {
		s.Read(s.Alice.Storage+path, nil).WantRefused(vocab.ReasonNoConsent)
	}
	s.read().WantSuccess()
	s.Must(s.issued.Write(t, s.Alice.HTTP, vocab.Revoked)) // outside what is protected
	s.read().WantRefused(vocab.ReasonWithdrawn)
}

// A server can send a root's links with a 401 too, when the root is private.
func TestAStorageNestedInAGrantedContainerIsNotTheSubjects(t *testing.T) {
	for name, status := range map[string]int{"a public root": http.StatusOK, "a private root": http.StatusUnauthorized} {
		t.Run(name, func(t *testing.T) {
			s := newGateFixture(t)
			bob, nested := s.Party("bob"), s.Alice.Storage+"data/deep/bob/"
			bobsDocument := s.Alice.Put("data/deep/bob/x")
			s.OpenOnServer(nested, bob.WebID)
			s.Gated.Fake.Intercept(func(w http.ResponseWriter, r *http.Request, next http.Handler) {
				if r.Method != http.MethodHead || "http://"+r.Host+r.URL.Path != nested {
					next.ServeHTTP(w, r)
					return
				}
				w.Header().Set("Link", `<http://www.w3.org/ns/pim/space#Storage>; rel="type", <`+bob.WebID+`>; rel="http://www.w3.org/ns/solid/terms#owner"`)
				w.WriteHeader(status)
			})
			s.Gated.Start()
			all := s.Issue(s.Alice, "CR-2", s.Terms(s.Alice.Storage+"data/")).Receipt
			s.Read(s.url, all).WantSuccess()
			s.Read(bobsDocument, all).WantRefused(vocab.ReasonResource)
			s.Read(nested, all).WantRefused(vocab.ReasonResource)
			s.Do(gatetest.Call{From: s.Alice.HTTP, URL: bobsDocument}).WantRefused(vocab.ReasonNoConsent)
			s.Do(gatetest.Call{From: bob.HTTP, URL: bobsDocument}).WantSuccess()
			if entries := s.History(s.Alice); len(entries) != 1 {
				t.Errorf("the outer storage's history is %+v, want one entry", entries)
			}
		})
	}
}

func TestAStorageWithNoProofOfItsOwnerStaysProtected(t *testing.T) {
	for name, hide := range map[string]func(*gateFixture) error{
		"the owner document is deleted": func(s *gateFixture) error {
			return s.Alice.HTTP.Delete(t.Context(), s.Alice.ConsentURL("owner"), podhttp.Precondition{})
		},
		"the root is private": func(s *gateFixture) error {
			return s.Alice.HTTP.Put(t.Context(), s.Alice.Storage+".acl", "text/turtle", fmt.Appendf(nil,
				`@prefix : <http://www.w3.org/ns/auth/acl#> . <#o> a :Authorization; :agent <%s>; :accessTo <./>; :default <./>; :mode :Read, :Write, :Control .`,
				s.Alice.WebID), podhttp.Precondition{})
		},
	} {
		t.Run(name, func(t *testing.T) {
			s := newGateFixture(t)
			s.Must(hide(s))
			s.Gated.Start()
			s.Read(s.url, nil).WantRefused(vocab.ReasonNoConsent)
			s.read().WantRefused(gate.ReasonReceipt)
			s.Alice.WantStatus(s.url, http.StatusOK)
		})
	}
}

func TestAProfileInAStorageDoesNotOutrankItsProvenOwner(t *testing.T) {
	s := newGateFixture(t)
	s.Alice.WantStatus(s.url, http.StatusOK)
	s.Alice.Edit(s.Alice.ConsentURL("owner"), s.Alice.WebID, s.App.WebID)
	s.Do(gatetest.Call{From: s.Alice.HTTP, URL: s.url}).WantRefused(vocab.ReasonNoConsent)
}

// The real server fetches the reader's profile through the gate before it answers.
func TestColdReadsDoNotWaitForEachOther(t *testing.T) {
	s := newGateFixture(t)
	var receipts [][]byte
	for i := range 20 {
		receipts = append(receipts, s.Issue(s.Alice, fmt.Sprint("many-", i), s.Terms(s.url)).Receipt)
	}
	profile, _, _ := strings.Cut(s.Gated.Config.WebID, "#")
	var once sync.Once
	readsInFlight := make(chan struct{}, len(receipts))
	s.Gated.Fake.Intercept(func(w http.ResponseWriter, r *http.Request, next http.Handler) {
		if strings.Contains(r.URL.Path, "/records/many-") {
			readsInFlight <- struct{}{}
			once.Do(func() {
				for range 8 { // the most requests that one client has in flight
					<-readsInFlight
				}
				s.Do(gatetest.Call{URL: profile}).WantSuccess()
			})
		}
		next.ServeHTTP(w, r)
	})
	s.Gated.Start()
	var requests sync.WaitGroup
	for _, receipt := range receipts {
		requests.Go(func() { s.Read(s.url, receipt).WantSuccess() })
	}
	requests.Wait()
}

func TestCloseLeavesNothingRunning(t *testing.T) {
	fixture.InFakeTime(t, func(t *testing.T, s *fixture.Env) {
		self := s.Party("gate")
		g, err := gate.New(s.Fake, gate.Config{BaseURL: s.Server, WebID: self.WebID, Login: self.Login, Key: self.Key, Dir: t.TempDir()})
		s.Must(err)
		w := httptest.NewRecorder()
		g.ServeHTTP(w, httptest.NewRequest(http.MethodGet, self.Storage+"x", nil))
		if w.Code != http.StatusUnauthorized {
			t.Errorf("got %d %s", w.Code, w.Body)
		}
		time.Sleep(time.Minute)
		s.Must(errors.Join(g.Close(), g.Close()))
	})
}

func TestNewReportsEveryProblem(t *testing.T) {
	_, err := gate.New(nil, gate.Config{
		BaseURL: "https://pods.example/", MaxStale: -1,
		Protect: []string{"alice", "https://other.example/alice/", "*/health/", ""}, Public: []string{"a**"},
	})
	for _, want := range []string{"WebID", "Login", "Key", "Dir", "MaxStale", `"alice"`, "other.example", "*/health/", `Protect: ""`, "Public", "handler"} {
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%v does not mention %s", err, want)
		}
	}
}

func TestThePackageLinksNoDatabaseDriver(t *testing.T) {
	t.Parallel()
	out, err := exec.CommandContext(t.Context(), "go", "list", "-deps", ".").Output()
	if deps := string(out); err != nil || strings.Contains(deps, "pgx") || strings.Contains(deps, "bbolt") || strings.Contains(deps, "\ntesting\n") {
		t.Errorf("%v\n%s", err, out)
	}
}
