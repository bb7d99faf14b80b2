package gatetest

import (
	"errors"
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"

	"github.com/solid-dco/dco/consent"
	"github.com/solid-dco/dco/consent/gate"
	"github.com/solid-dco/dco/consent/owner"
	"github.com/solid-dco/dco/internal/encoding/rdf"
	"github.com/solid-dco/dco/internal/protocol/gateheaders"
	"github.com/solid-dco/dco/internal/solid/podhttp"
	"github.com/solid-dco/dco/internal/testkit/fixture"
	"github.com/solid-dco/dco/revoke"
	"github.com/solid-dco/dco/vocab"
)

// A world is a cast whose data only the gate protects: the server's own rules
// let the application and a stranger do anything under data/.
type world struct {
	*Parties
	eve *fixture.Party
	// The application may read shared under paper, and nothing else.
	data, shared, secret string
	paper                ManualConsent
}

// Run runs the checks that need only what every server offers, against a started gate.
func Run(t *testing.T, f *GatedServer) {
	t.Run("the whole story", func(t *testing.T) {
		t.Parallel()
		story(t, f)
	})
	t.Run("only the gate protects", func(t *testing.T) {
		t.Parallel()
		w := world{Parties: f.NewParties(t, quiet)}
		w.eve = w.Party("eve")
		w.eve.Owner(f.NameGate)
		w.data, w.shared, w.secret = w.Alice.Storage+"data/", w.Alice.Put("data/shared/x"), w.Alice.Put("data/secret")
		w.OpenOnServer(w.data, w.App.WebID, w.eve.WebID)
		w.paper = w.Issue(w.Alice, "shared", w.Terms(w.shared))
		w.Do(Call{From: w.Via(w.eve, f.Backend), URL: w.secret}).WantSuccess()

		for _, check := range []struct {
			name string
			run  func(*testing.T, world)
		}{
			{"leaving the headers out", missingHeaders},
			{"receipts that are not the requester's or the owner's", wrongReceipts},
			{"chains of receipts", chains},
			{"a proof is used twice", replay},
			{"path spellings", spellings},
			{"forwarding headers", forwarding},
			{"auxiliary documents", auxiliaries},
			{"open paths open nothing else", openPaths},
			{"purpose, mode, time and conditions", terms},
			{"the client writes as far as it may", clientWrites},
			{"a withdrawal through the gate counts at once", withdrawals},
			{"subscriptions", subscriptions},
			{"a socket ends with its consent", socket},
			{"each subject has their own history", histories},
		} {
			t.Run(check.name, func(t *testing.T) {
				w := w
				w.Parties = w.In(t)
				check.run(t, w)
			})
		}
	})
}

// quiet keeps a client from learning of a withdrawal, so that the gate has to refuse.
func quiet(c *consent.Config) { c.NoPush, c.PollInterval, c.MaxStale = true, time.Hour, time.Hour }

func story(t *testing.T, f *GatedServer) {
	// With no polling, the receipt and the notice can only come by socket.
	c := f.NewParties(t, func(c *consent.Config) { c.PollInterval, c.MaxStale = time.Hour, time.Hour })
	ctx, url := t.Context(), c.Use.Resource
	began := time.Now()
	c.Do(Call{From: c.App.HTTP, URL: url}).WantRefused(vocab.ReasonNoConsent)
	granted := c.AskAndGrant(c.Request().Until(time.Now().Add(time.Hour)).Delegable(1))
	if a := Send(t, c.Client.HTTP(vocab.ServiceProvision).Transport, Call{URL: url}.Request(t)).WantSuccess(); !strings.Contains(a.Body, Secret) {
		t.Errorf("the application read %q", a.Body)
	}
	c.Eventually(func() error {
		if state := c.Client.Stats().Push; state.Sockets != 2 {
			return fmt.Errorf("push is %+v, want 2 sockets", state)
		}
		return nil
	})

	partner, passed := c.Party("partner"), granted.Terms
	passed.Controller, passed.Delegation = partner.WebID, vocab.Delegation{}
	chain, err := c.Client.Delegate(ctx, granted.ID, passed)
	c.Must(err)
	c.Reconcile()
	delegate := partner.Client(quiet)
	_, err = delegate.Add(ctx, chain)
	c.Must(err)
	Send(t, delegate.HTTP(vocab.ServiceProvision).Transport, Call{URL: url}.Request(t)).WantSuccess()
	c.Read(url, chain).WantRefused(gate.ReasonRecipient)

	c.Withdraw(granted.ID)
	c.Read(url, granted.Receipt).WantRefused(vocab.ReasonWithdrawn)
	c.Do(Call{From: partner.HTTP, URL: url, Receipt: chain}).WantRefused(vocab.ReasonWithdrawn)
	c.Eventually(func() error {
		ended, err := c.Owner.Consent(ctx, granted.ID)
		if err == nil && ended.Recipients[0].State != owner.Acknowledged {
			return fmt.Errorf("the application is %s", ended.Recipients[0].State)
		}
		return err
	})
	c.Must(c.Handled.Are(revoke.Withdrawn, granted.ID))
	c.Alice.WantStatus(url, http.StatusOK)

	entry := func(agent string, reason vocab.Reason) gate.Entry {
		return gate.Entry{
			Agent: agent, Subject: c.Alice.WebID, Storage: c.Alice.Storage, Method: http.MethodGet, Resource: url,
			Purpose: vocab.ServiceProvision, Consent: granted.ID, Allowed: reason == "", Reason: reason,
		}
	}
	bare := entry(c.App.WebID, vocab.ReasonNoConsent)
	bare.Purpose, bare.Consent = "", ""
	want := []gate.Entry{
		entry(partner.WebID, vocab.ReasonWithdrawn), entry(c.App.WebID, vocab.ReasonWithdrawn),
		entry(c.App.WebID, gate.ReasonRecipient), entry(partner.WebID, ""), entry(c.App.WebID, ""), bare,
	}
	got := c.History(c.Alice)
	if diff := cmp.Diff(want, got, cmpopts.IgnoreFields(gate.Entry{}, "Sequence", "Time")); diff != "" {
		t.Errorf("the history (-want +got):\n%s", diff)
	}
	for _, e := range got {
		if e.Time.Before(began) || e.Time.After(time.Now()) {
			t.Errorf("entry %d has the time %v, in a test that began at %v", e.Sequence, e.Time, began)
		}
	}
}

func terms(t *testing.T, w world) {
	with := func(id string, change func(*vocab.Terms)) []byte {
		terms := w.Terms(w.shared)
		change(&terms)
		return w.Issue(w.Alice, id, terms).Receipt
	}
	declaring := func(receipt []byte, purpose vocab.Purpose, meets ...vocab.Condition) Reply {
		h := http.Header{}
		gateheaders.SetUse(h, purpose, meets)
		return w.Do(Call{From: w.App.HTTP, URL: w.shared, Receipt: receipt, Header: h})
	}
	declaring(w.paper.Receipt, vocab.Marketing).WantRefused(vocab.ReasonPurpose)
	for _, method := range []string{http.MethodPut, http.MethodPatch, http.MethodPost, http.MethodDelete, "COPY"} {
		w.Do(Call{From: w.App.HTTP, Method: method, URL: w.shared, Receipt: w.paper.Receipt}).WantRefused(vocab.ReasonMode)
	}
	w.Read(w.shared, with("past", func(t *vocab.Terms) { t.End = time.Now().Add(-time.Hour) })).WantRefused(vocab.ReasonExpired)
	w.Read(w.shared, with("future", func(t *vocab.Terms) { t.Start = time.Now().Add(time.Hour) })).WantRefused(vocab.ReasonNotStarted)
	health := func(t *vocab.Terms) { t.Categories = []vocab.Category{"https://w3id.org/dpv/pd#Health"} }
	w.Read(w.shared, with("implied", health)).WantRefused(vocab.ReasonExplicit)
	w.Read(w.shared, with("explicit", func(t *vocab.Terms) { health(t); t.Explicit = true })).WantSuccess()
	kept := with("kept", func(t *vocab.Terms) { t.Conditions = []vocab.Condition{vocab.Retention(time.Hour)} })
	w.Read(w.shared, kept).WantRefused(vocab.ReasonCondition)
	declaring(kept, vocab.ServiceProvision, vocab.Retention(2*time.Hour)).WantRefused(vocab.ReasonCondition)
	declaring(kept, vocab.ServiceProvision, vocab.Retention(time.Minute)).WantSuccess()

	// Only what both the receipt and the record allow is allowed.
	both := w.Issue(w.Alice, "narrowed", w.Terms(w.shared, w.secret))
	w.Read(w.secret, both.Receipt).WantSuccess()
	both.Terms.Resources = []string{w.shared, w.data + "added"}
	w.Must(both.Write(t, w.Alice.HTTP, vocab.Active))
	w.Read(w.secret, both.Receipt).WantRefused(vocab.ReasonResource)
	w.Read(w.data+"added", both.Receipt).WantRefused(vocab.ReasonResource)
	w.Read(w.shared, both.Receipt).WantSuccess()

	// The gate only narrows.
	w.Read(w.Use.Resource, w.Issue(w.Alice, "locked", w.Terms(w.Use.Resource)).Receipt).WantServerStatus(http.StatusForbidden)
}

func clientWrites(t *testing.T, w world) {
	terms := w.Terms(w.data + "written/")
	terms.Modes = vocab.Write
	w.Alice.Put("data/written/first")
	p := w.Issue(w.Alice, "writing", terms)
	w.DeliverReceipt(p)
	through := w.Client.HTTP(vocab.ServiceProvision).Transport
	Send(t, through, Call{Method: http.MethodPut, URL: w.data + "written/a:b", Body: triple}.Request(t)).WantSuccess()
	Send(t, through, Call{Method: http.MethodPost, URL: w.data + "written/", Body: triple, Header: http.Header{"Slug": {"c"}}}.Request(t)).WantSuccess()
	w.Alice.WantStatus(w.data+"written/c", http.StatusOK)

	w.Must(p.Write(t, w.Alice.HTTP, vocab.Revoked))
	_, err := through.RoundTrip(Call{Method: http.MethodDelete, URL: w.data + "written/a:b"}.Request(t)) //nolint:bodyclose // there is none
	w.WantDenied(err, vocab.ReasonWithdrawn)
	w.Alice.WantStatus(w.data+"written/a:b", http.StatusOK)
}

func withdrawals(t *testing.T, w world) {
	ctx := t.Context()
	status := func(p ManualConsent, s vocab.Status) (g rdf.Graph) {
		doc, _, err := w.Alice.HTTP.Graph(ctx, p.Record)
		w.Must(err)
		for _, triple := range doc {
			if triple.O == rdf.IRI(string(vocab.Active)) {
				g.Add(triple.S, triple.P.Value, rdf.IRI(string(s)))
			}
		}
		return g
	}
	for _, way := range []struct {
		id   string
		want vocab.Reason
		end  func(ManualConsent) error
	}{
		{"put", vocab.ReasonWithdrawn, func(p ManualConsent) error { return p.Write(t, w.Alice.HTTP, vocab.Revoked) }},
		{"patch", vocab.ReasonWithdrawn, func(p ManualConsent) error {
			return w.Alice.HTTP.Patch(ctx, p.Record, status(p, vocab.Active), status(p, vocab.Revoked), podhttp.Precondition{})
		}},
		{"delete", vocab.ReasonRecordGone, func(p ManualConsent) error { return w.Alice.HTTP.Delete(ctx, p.Record, podhttp.Precondition{}) }},
		{"rules", vocab.ReasonRecordGone, func(p ManualConsent) error { return w.closeToGate(p) }},
	} {
		p := w.Issue(w.Alice, way.id, w.Terms(w.shared))
		w.Read(w.shared, p.Receipt).WantSuccess()
		w.Must(way.end(p))
		w.Read(w.shared, p.Receipt).WantRefused(way.want)
		if way.want == vocab.ReasonWithdrawn {
			w.Must(p.Write(t, w.Alice.HTTP, vocab.Active))
			w.Read(w.shared, p.Receipt).WantRefused(way.want)
		}
	}
}

// closeToGate gives a record rules of its own that keep the gate out.
func (c *Parties) closeToGate(p ManualConsent) error {
	rules := c.rulesOf(p.Record)
	body := fmt.Sprintf(`@prefix acl: <http://www.w3.org/ns/auth/acl#> .
		<#owner> a acl:Authorization; acl:agent <%s>; acl:accessTo <%s>; acl:mode acl:Read, acl:Write, acl:Control .`, c.Alice.WebID, p.Record)
	if strings.HasSuffix(rules, ".acr") {
		body = fmt.Sprintf(`@prefix acp: <http://www.w3.org/ns/solid/acp#> .
			<#root> acp:resource <%s>; acp:accessControl <#c> . <#c> acp:apply <#p> .
			<#p> acp:deny <http://www.w3.org/ns/auth/acl#Read>; acp:anyOf <#m> . <#m> acp:agent <%s> .`, p.Record, c.Gated.Config.WebID)
	}
	return c.Alice.HTTP.Put(c.TB.Context(), rules, "text/turtle", []byte(body), podhttp.Precondition{})
}

func (c *Parties) rulesOf(url string) string {
	c.TB.Helper()
	doc, err := c.Alice.HTTP.Head(c.TB.Context(), url)
	c.Must(err)
	return doc.Links("acl")[0]
}

func histories(t *testing.T, w world) {
	theirs := w.eve.Put("notes")
	w.Read(theirs, w.paper.Receipt).WantRefused(vocab.ReasonResource)
	got := w.History(w.eve)
	want := []gate.Entry{{
		Agent: w.App.WebID, Subject: w.eve.WebID, Storage: w.eve.Storage, Method: http.MethodGet, Resource: theirs,
		Purpose: vocab.ServiceProvision, Reason: vocab.ReasonResource,
	}}
	if diff := cmp.Diff(want, got[:min(len(got), 1)], cmpopts.IgnoreFields(gate.Entry{}, "Sequence", "Time")); diff != "" {
		t.Errorf("the newest entry (-want +got):\n%s", diff)
	}
	for party, entries := range map[*fixture.Party][]gate.Entry{w.eve: got, w.Alice: w.History(w.Alice)} {
		for _, e := range entries {
			if !strings.HasPrefix(e.Resource, party.Storage) {
				t.Errorf("%s was shown %+v", party.WebID, e)
			}
		}
	}
	for _, client := range []*podhttp.Client{w.eve.HTTP, w.eve.HTTP.Anonymous()} {
		for _, storage := range []string{w.Alice.Storage, w.data, w.Server} {
			if entries, err := gate.History(t.Context(), client.HTTP(nil), storage, 10); err == nil {
				t.Errorf("%q read the history of %s: %+v", client.WebID(), storage, entries)
			}
		}
	}
	if _, err := gate.History(t.Context(), w.Via(w.Alice, w.Gated.Backend).HTTP(nil), w.Alice.Storage, 10); !errors.Is(err, gate.ErrNoGate) {
		t.Errorf("with no gate, the error is %v", err)
	}
}
