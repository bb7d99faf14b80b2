package owner_test

import (
	"context"
	"crypto/ed25519"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"net/http"
	"os"
	"path"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/solid-dco/dco/consent"
	"github.com/solid-dco/dco/consent/owner"
	"github.com/solid-dco/dco/internal/encoding/rdf"
	"github.com/solid-dco/dco/internal/solid/podhttp"
	"github.com/solid-dco/dco/internal/testkit/fixture"
	"github.com/solid-dco/dco/vocab"
)

// frozenAt is when the documents of version 1 were written.
var frozenAt = time.Date(2026, 1, 15, 9, 0, 0, 0, time.UTC)

// A podCopy has documents by their path in the storage.
type podCopy map[string][]byte

func frozenPod(t *testing.T, version int) podCopy {
	t.Helper()
	pod, dir := podCopy{}, os.DirFS(fmt.Sprintf("testdata/v%d/pod", version))
	err := fs.WalkDir(dir, ".", func(name string, d fs.DirEntry, err error) error {
		if err == nil && !d.IsDir() {
			pod[name], err = fs.ReadFile(dir, name)
		}
		return err
	})
	if err != nil {
		t.Fatalf("each format version needs its fixture: %v", err)
	}
	return pod
}

func isLedger(name string) bool {
	return path.Dir(name) == "dco-consent/ledgers" && path.Ext(name) == ""
}

// frozenSubject has the key that signed the fixture.
func frozenSubject(s *fixture.Env) *fixture.Party {
	alice := s.Party("alice")
	alice.Key = ed25519.NewKeyFromSeed([]byte("a public seed, for fixtures only"))
	return alice
}

// restore puts documents on a new Pod, a day after they were frozen.
func (pod podCopy) restore(s *fixture.Env) (*fixture.Party, *owner.Owner) {
	s.Advance(time.Until(frozenAt.AddDate(0, 0, 1)))
	alice := frozenSubject(s)
	o := alice.Owner()
	for _, name := range slices.Sorted(maps.Keys(pod)) {
		contentType := "text/turtle"
		if isLedger(name) {
			contentType = "application/json"
		}
		s.Must(alice.HTTP.Put(s.TB.Context(), alice.Storage+name, contentType, pod[name], podhttp.Precondition{}))
	}
	return alice, o
}

func TestVersion1PodReadsAsItDid(t *testing.T) {
	want, err := os.ReadFile("testdata/v1/outcomes.txt")
	if err != nil {
		t.Fatal(err)
	}
	fixture.InFakeTime(t, func(t *testing.T, s *fixture.Env) {
		if diff := cmp.Diff(string(want), describeFrozen(t, s, frozenPod(t, 1))); diff != "" {
			t.Errorf("(-frozen +now):\n%s", diff)
		}
	})
}

// describeFrozen tells what an Owner makes of each ledger.
func describeFrozen(t *testing.T, s *fixture.Env, pod podCopy) string {
	_, o := pod.restore(s)
	consents, err := o.Consents(t.Context())
	s.Must(err)
	stamp := func(at time.Time) string {
		if at.IsZero() {
			return "never"
		}
		return at.UTC().Format(time.RFC3339)
	}
	var text strings.Builder
	for _, name := range slices.Sorted(maps.Keys(pod)) {
		if !isLedger(name) {
			continue
		}
		id := path.Base(name)
		i := slices.IndexFunc(consents, func(c owner.Consent) bool { return c.ID == id })
		if i < 0 { // only a refusal can be given again
			switch err := o.Refuse(t.Context(), id); {
			case errors.Is(err, owner.ErrAnswered):
				fmt.Fprintln(&text, id, "cancelled")
			default:
				s.Must(err)
				fmt.Fprintln(&text, id, "refused")
			}
			continue
		}
		c := consents[i]
		fmt.Fprintf(&text, "%s asked %s, granted %s, ended %s %q\n", id, stamp(c.Asked), stamp(c.Granted), stamp(c.Ended), c.Cause)
		if c.Record == nil || !c.Record.Terms.Equal(c.Terms) {
			t.Fatalf("the record of %s is %+v, want the receipt's terms", id, c.Record)
		}
		fmt.Fprintf(&text, "\trecord %s, withdrawn %s\n", c.Record.Status, stamp(c.Record.Withdrawn))
		for _, r := range c.Recipients {
			fmt.Fprintf(&text, "\t%s from %q for %v %v\n", r.WebID, r.DelegatedBy, r.Terms.Resources, r.Terms.Purposes)
			fmt.Fprintf(&text, "\t\t%s, delivered %s, acknowledged %s in %d bytes, problem %q\n",
				r.State, stamp(r.Delivered), stamp(r.Acknowledged), len(r.Acknowledgement), r.Problem)
			for _, a := range r.Remaining {
				fmt.Fprintf(&text, "\t\tstill has %s on %s as %s, by %s\n", a.Modes, a.Resource, a.Via, a.Rules)
			}
		}
	}
	return text.String()
}

// Access rules are found again by their names, which are part of the format.
func TestVersion1ConsentCanBeWithdrawn(t *testing.T) {
	fixture.InFakeTime(t, func(t *testing.T, s *fixture.Env) {
		alice, o := frozenPod(t, 1).restore(s)
		recipients := []*fixture.Party{s.Party("app"), s.Party("partner")}
		for _, r := range recipients {
			r.Client()
		}
		s.Must(o.Reconcile(t.Context()))
		consents, err := o.Consents(t.Context())
		s.Must(err)
		live := slices.DeleteFunc(consents, func(c owner.Consent) bool { return c.Cause != "" })
		if len(live) != 1 {
			t.Fatalf("%d consents are in force, want 1", len(live))
		}
		for _, r := range recipients {
			r.WantStatus(alice.Storage+"live.ttl", http.StatusOK)
			r.WantStatus(alice.Storage+"ended.ttl", http.StatusForbidden)
		}
		c, err := o.Withdraw(t.Context(), live[0].ID)
		s.Must(err)
		for i, r := range recipients {
			r.WantStatus(alice.Storage+"live.ttl", http.StatusForbidden)
			r.WantStatus(alice.ConsentURL("records/"+c.ID), http.StatusOK)
			if got := c.Recipients[i]; got.WebID != r.WebID || got.State != owner.Delivered {
				t.Errorf("recipient %d is %s and %s, want %s with its notice delivered", i, got.WebID, got.State, r.WebID)
			}
		}
	})
}

func TestPodIsWrittenAsItsVersionWasFrozen(t *testing.T) {
	fixture.InFakeTime(t, func(t *testing.T, s *fixture.Env) {
		written := writeEveryLedger(t, s)
		var header struct{ Version int }
		for name, data := range written {
			if isLedger(name) {
				s.Must(json.Unmarshal(data, &header))
			}
		}
		if diff := cmp.Diff(frozenPod(t, header.Version).outline(t), written.outline(t)); diff != "" {
			t.Errorf("a change of format needs a new version and a new fixture (-frozen +now):\n%s", diff)
		}
	})
}

func TestOwnerRefusesALedgerOfALaterVersion(t *testing.T) {
	fixture.InFakeTime(t, func(t *testing.T, s *fixture.Env) {
		_, o := podCopy{"dco-consent/ledgers/CR-1": []byte(`{"version":1000}`)}.restore(s)
		if _, err := o.Consent(t.Context(), "CR-1"); err == nil || !strings.Contains(err.Error(), "format version 1000") {
			t.Errorf("got %v, want the version named", err)
		}
	})
}

var consentID = regexp.MustCompile(`CR-[A-Z2-7]{26}`)

// outline shows ledgers and records with what differs from run to run left out.
// The signed messages in a ledger have fixtures of their own.
func (pod podCopy) outline(t *testing.T) (list []string) {
	for name, data := range pod {
		switch {
		case isLedger(name):
			list = append(list, outlineJSON("", data))
		case path.Dir(name) == "dco-consent/records" && path.Ext(name) == "":
			graph, err := rdf.ParseTurtle(data, "https://pods.example/alice/"+name)
			if err != nil {
				t.Fatal(err)
			}
			var lines []string
			for _, triple := range graph {
				object := triple.O.Datatype
				if triple.O.Kind == rdf.KindIRI {
					object = consentID.ReplaceAllString(triple.O.Value, "ID")
				}
				lines = append(lines, triple.P.Value+" "+object)
			}
			slices.Sort(lines)
			list = append(list, strings.Join(lines, "\n"))
		}
	}
	slices.Sort(list)
	return list
}

func outlineJSON(name string, data json.RawMessage) string {
	var fields map[string]json.RawMessage
	var items []json.RawMessage
	var parts []string
	switch {
	case slices.Contains([]string{"request", "answer", "receipt", "acknowledgement", "error"}, name):
		return string(data[:1]) + "…"
	case json.Unmarshal(data, new(time.Time)) == nil:
		return "TIME"
	case json.Unmarshal(data, &fields) == nil:
		for _, name := range slices.Sorted(maps.Keys(fields)) {
			if !slices.Contains(owner.OptionalFields, name) {
				parts = append(parts, name+":"+outlineJSON(name, fields[name]))
			}
		}
		return "{" + strings.Join(parts, " ") + "}"
	case json.Unmarshal(data, &items) == nil:
		for _, item := range items {
			parts = append(parts, outlineJSON("", item))
		}
		return "[" + strings.Join(parts, " ") + "]"
	}
	return string(data)
}

// writeEveryLedger returns a Pod with a cancellation, a refusal, a delegated
// consent in force, and a withdrawn one. Of that one's recipients the first has
// acknowledged, and the second cannot be reached and can still append. Its
// record was missing when it was last looked for.
func writeEveryLedger(t *testing.T, s *fixture.Env) podCopy {
	ctx := t.Context()
	s.Advance(time.Until(frozenAt))
	p := &fixture.Pair{Env: s, Alice: frozenSubject(s), App: s.Party("app")}
	p.Owner, p.Client = p.Alice.Owner(), p.App.Client()
	partner := s.Party("partner")
	s.Must(partner.Client().Close())

	ended := p.Alice.Put("ended.ttl")
	s.Must(p.Alice.HTTP.Put(ctx, ended+".acl", "text/turtle", fmt.Appendf(nil, `@prefix acl: <http://www.w3.org/ns/auth/acl#> .
		<#owner> a acl:Authorization ; acl:accessTo <ended.ttl> ; acl:agent <%s> ; acl:mode acl:Read, acl:Write, acl:Control .
		<#friend> a acl:Authorization ; acl:accessTo <ended.ttl> ; acl:agent <%s> ; acl:mode acl:Append .`,
		p.Alice.WebID, partner.WebID), podhttp.Precondition{}))
	share := func(resource string) string {
		time.Sleep(time.Minute)
		c := p.AskAndGrant(consent.NewRequest(p.Alice.WebID).Read(resource).Append(resource).For(vocab.ServiceProvision).Delegable(1))
		time.Sleep(time.Minute)
		terms := c.Terms
		terms.Controller, terms.Delegation = partner.WebID, vocab.Delegation{}
		_, err := p.Client.Delegate(ctx, c.ID, terms)
		s.Must(err)
		p.Reconcile()
		return c.ID
	}
	s.Must(p.Ask(p.Request()).Cancel(ctx))
	s.Must(p.Owner.Refuse(ctx, p.Ask(p.Request()).ID))
	share(p.Alice.Put("live.ttl"))
	id := share(ended)

	s.Fake.Intercept(func(w http.ResponseWriter, r *http.Request, next http.Handler) {
		if strings.HasPrefix(r.URL.Path, "/partner/dco-consent/notices/") {
			w.WriteHeader(http.StatusForbidden)
			return
		}
		next.ServeHTTP(w, r)
	})
	p.Withdraw(id)
	time.Sleep(time.Second)
	_, err := p.Owner.Consent(ctx, id) // takes the acknowledgement in
	s.Must(err)

	s.Fake.Intercept(func(w http.ResponseWriter, r *http.Request, next http.Handler) {
		if strings.HasSuffix(r.URL.Path, "/records/"+id) {
			http.NotFound(w, r)
			return
		}
		next.ServeHTTP(w, r)
	})
	p.Reconcile()
	s.Fake.Intercept(nil)
	return copyPod(ctx, s, p.Alice)
}

func copyPod(ctx context.Context, s *fixture.Env, alice *fixture.Party) podCopy {
	urls := []string{alice.Storage + "live.ttl", alice.Storage + "ended.ttl"}
	for _, container := range []string{"ledgers/", "records/"} {
		children, err := alice.HTTP.List(ctx, alice.ConsentURL(container))
		s.Must(err)
		for _, child := range children {
			urls = append(urls, child.URL)
		}
	}
	pod := podCopy{}
	for _, url := range urls {
		for _, url := range []string{url, url + ".acl"} {
			if doc, err := alice.HTTP.Get(ctx, url, "*/*"); podhttp.Status(err) != http.StatusNotFound {
				s.Must(err)
				pod[strings.TrimPrefix(url, alice.Storage)] = doc.Body
			}
		}
	}
	return pod
}
