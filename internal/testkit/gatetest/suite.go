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

// A suiteEnv has data that only the gate protects: the server's own rules let the
// application and a stranger, Eve, do anything under data/.
type suiteEnv struct {
	*Parties
	eve *fixture.Party
	// The consent in issued lets the application read shared, and nothing else.
	data, shared, secret string
	issued               ManualConsent
}

// Run runs the checks that need only what every server offers, against a started gate.
func Run(t *testing.T, srv *GatedServer) {
	t.Run("from a grant to its withdrawal", func(t *testing.T) {
		t.Parallel()
		checkGrantToWithdrawal(t, srv)
	})
	t.Run("only the gate protects", func(t *testing.T) {
		t.Parallel()
		env := suiteEnv{Parties: srv.NewParties(t, withoutUpdates)}
		env.eve = env.Party("eve")
		env.eve.Owner(srv.NameGate)
		env.data, env.shared, env.secret = env.Alice.Storage+"data/", env.Alice.Put("data/shared/x"), env.Alice.Put("data/secret")
		env.OpenOnServer(env.data, env.App.WebID, env.eve.WebID)
		env.issued = env.Issue(env.Alice, "shared", env.Terms(env.shared))
		env.Do(Call{From: env.Via(env.eve, srv.Backend), URL: env.secret}).WantSuccess()

		for _, check := range []struct {
			name string
			run  func(*testing.T, suiteEnv)
		}{
			{"leaving the headers out", checkMissingHeaders},
			{"receipts that are not the requester's or the owner's", checkWrongReceipts},
			{"chains of receipts", checkChains},
			{"a proof is used twice", checkReplay},
			{"path spellings", checkPathSpellings},
			{"forwarding headers", checkForwardingHeaders},
			{"auxiliary documents", checkAuxiliaryDocuments},
			{"open paths open nothing else", checkOpenPaths},
			{"purpose, mode, time and conditions", checkTerms},
			{"the client writes as far as it may", checkClientWrites},
			{"a withdrawal through the gate counts at once", checkWithdrawals},
			{"the client acts on refusals", checkClientActsOnRefusals},
			{"subscriptions", checkSubscriptions},
			{"a socket ends with its consent", checkSocketEnds},
			{"each subject has their own history", checkHistories},
		} {
			t.Run(check.name, func(t *testing.T) {
				env := env
				env.Parties = env.In(t)
				check.run(t, env)
			})
		}
	})
}

// withoutUpdates keeps a client from learning of a withdrawal, so that the gate
// has to refuse.
func withoutUpdates(c *consent.Config) {
	c.NoPush, c.PollInterval, c.MaxStale = true, time.Hour, time.Hour
}

func checkGrantToWithdrawal(t *testing.T, srv *GatedServer) {
	// With no polling, the receipt and the notice can only come by socket.
	c := srv.NewParties(t, func(c *consent.Config) { c.PollInterval, c.MaxStale = time.Hour, time.Hour })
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
	delegate := partner.Client(withoutUpdates)
	_, err = delegate.Add(ctx, chain)
	c.Must(err)
	c.WantDenied(delegate.Check(ctx, consent.Use{Resource: url, Purpose: vocab.ServiceProvision}), vocab.ReasonNotAdmitted)
	c.Reconcile()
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
	withoutReceipt := entry(c.App.WebID, vocab.ReasonNoConsent)
	withoutReceipt.Purpose, withoutReceipt.Consent = "", ""
	want := []gate.Entry{
		entry(partner.WebID, vocab.ReasonWithdrawn), entry(c.App.WebID, vocab.ReasonWithdrawn),
		entry(c.App.WebID, gate.ReasonRecipient), entry(partner.WebID, ""), entry(c.App.WebID, ""), withoutReceipt,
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

func checkTerms(t *testing.T, env suiteEnv) {
	issueWith := func(id string, change func(*vocab.Terms)) []byte {
		terms := env.Terms(env.shared)
		change(&terms)
		return env.Issue(env.Alice, id, terms).Receipt
	}
	readDeclaring := func(receipt []byte, purpose vocab.Purpose, meets ...vocab.Condition) Reply {
		h := http.Header{}
		gateheaders.SetUse(h, purpose, meets)
		return env.Do(Call{From: env.App.HTTP, URL: env.shared, Receipt: receipt, Header: h})
	}
	readDeclaring(env.issued.Receipt, vocab.Marketing).WantRefused(vocab.ReasonPurpose)
	for _, method := range []string{http.MethodPut, http.MethodPatch, http.MethodPost, http.MethodDelete, "COPY"} {
		env.Do(Call{From: env.App.HTTP, Method: method, URL: env.shared, Receipt: env.issued.Receipt}).WantRefused(vocab.ReasonMode)
	}
	env.Read(env.shared, issueWith("past", func(t *vocab.Terms) { t.End = time.Now().Add(-time.Hour) })).WantRefused(vocab.ReasonExpired)
	env.Read(env.shared, issueWith("future", func(t *vocab.Terms) { t.Start = time.Now().Add(time.Hour) })).WantRefused(vocab.ReasonNotStarted)
	health := func(t *vocab.Terms) { t.Categories = []vocab.Category{"https://w3id.org/dpv/pd#Health"} }
	env.Read(env.shared, issueWith("implied", health)).WantRefused(vocab.ReasonExplicit)
	env.Read(env.shared, issueWith("explicit", func(t *vocab.Terms) { health(t); t.Explicit = true })).WantSuccess()
	kept := issueWith("kept", func(t *vocab.Terms) { t.Conditions = []vocab.Condition{vocab.Retention(time.Hour)} })
	env.Read(env.shared, kept).WantRefused(vocab.ReasonCondition)
	readDeclaring(kept, vocab.ServiceProvision, vocab.Retention(2*time.Hour)).WantRefused(vocab.ReasonCondition)
	readDeclaring(kept, vocab.ServiceProvision, vocab.Retention(time.Minute)).WantSuccess()

	// Only what both the receipt and the record allow is allowed.
	both := env.Issue(env.Alice, "narrowed", env.Terms(env.shared, env.secret))
	env.Read(env.secret, both.Receipt).WantSuccess()
	both.Terms.Resources = []string{env.shared, env.data + "added"}
	env.Must(both.Write(t, env.Alice.HTTP, vocab.Active))
	env.Read(env.secret, both.Receipt).WantRefused(vocab.ReasonResource)
	env.Read(env.data+"added", both.Receipt).WantRefused(vocab.ReasonResource)
	env.Read(env.shared, both.Receipt).WantSuccess()

	// The gate only narrows.
	env.Read(env.Use.Resource, env.Issue(env.Alice, "locked", env.Terms(env.Use.Resource)).Receipt).WantServerStatus(http.StatusForbidden)
}

func checkClientWrites(t *testing.T, env suiteEnv) {
	terms := env.Terms(env.data + "written/")
	terms.Modes = vocab.Write
	env.Alice.Put("data/written/first")
	p := env.Issue(env.Alice, "writing", terms)
	env.DeliverReceipt(p)
	through := env.Client.HTTP(vocab.ServiceProvision).Transport
	Send(t, through, Call{Method: http.MethodPut, URL: env.data + "written/a:b", Body: triple}.Request(t)).WantSuccess()
	Send(t, through, Call{Method: http.MethodPost, URL: env.data + "written/", Body: triple, Header: http.Header{"Slug": {"c"}}}.Request(t)).WantSuccess()
	env.Alice.WantStatus(env.data+"written/c", http.StatusOK)

	env.Must(p.Write(t, env.Alice.HTTP, vocab.Revoked))
	_, err := through.RoundTrip(Call{Method: http.MethodDelete, URL: env.data + "written/a:b"}.Request(t)) //nolint:bodyclose // there is none
	env.WantDenied(err, vocab.ReasonWithdrawn)
	env.Alice.WantStatus(env.data+"written/a:b", http.StatusOK)
}

func checkWithdrawals(t *testing.T, env suiteEnv) {
	ctx := t.Context()
	statusTriples := func(p ManualConsent, s vocab.Status) (g rdf.Graph) {
		doc, _, err := env.Alice.HTTP.Graph(ctx, p.Record)
		env.Must(err)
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
		{"put", vocab.ReasonWithdrawn, func(p ManualConsent) error { return p.Write(t, env.Alice.HTTP, vocab.Revoked) }},
		{"patch", vocab.ReasonWithdrawn, func(p ManualConsent) error {
			return env.Alice.HTTP.Patch(ctx, p.Record, statusTriples(p, vocab.Active), statusTriples(p, vocab.Revoked), podhttp.Precondition{})
		}},
		{"delete", vocab.ReasonRecordGone, func(p ManualConsent) error { return env.Alice.HTTP.Delete(ctx, p.Record, podhttp.Precondition{}) }},
		{"rules", vocab.ReasonRecordGone, func(p ManualConsent) error { return env.hideRecordFromGate(p) }},
	} {
		p := env.Issue(env.Alice, way.id, env.Terms(env.shared))
		env.Read(env.shared, p.Receipt).WantSuccess()
		env.Must(way.end(p))
		env.Read(env.shared, p.Receipt).WantRefused(way.want)
		if way.want == vocab.ReasonWithdrawn {
			env.Must(p.Write(t, env.Alice.HTTP, vocab.Active))
			env.Read(env.shared, p.Receipt).WantRefused(way.want)
		}
	}
}

// hideRecordFromGate gives a record access rules of its own that keep the gate
// from reading it.
func (c *Parties) hideRecordFromGate(p ManualConsent) error {
	rules := c.rulesURL(p.Record)
	body := fmt.Sprintf(`@prefix acl: <http://www.w3.org/ns/auth/acl#> .
		<#owner> a acl:Authorization; acl:agent <%s>; acl:accessTo <%s>; acl:mode acl:Read, acl:Write, acl:Control .`, c.Alice.WebID, p.Record)
	if strings.HasSuffix(rules, ".acr") {
		body = fmt.Sprintf(`@prefix acp: <http://www.w3.org/ns/solid/acp#> .
			<#root> acp:resource <%s>; acp:accessControl <#c> . <#c> acp:apply <#p> .
			<#p> acp:deny <http://www.w3.org/ns/auth/acl#Read>; acp:anyOf <#m> . <#m> acp:agent <%s> .`, p.Record, c.Gated.Config.WebID)
	}
	return c.Alice.HTTP.Put(c.TB.Context(), rules, "text/turtle", []byte(body), podhttp.Precondition{})
}

func (c *Parties) rulesURL(url string) string {
	c.TB.Helper()
	doc, err := c.Alice.HTTP.Head(c.TB.Context(), url)
	c.Must(err)
	return doc.Links("acl")[0]
}

func checkHistories(t *testing.T, env suiteEnv) {
	theirs := env.eve.Put("notes")
	env.Read(theirs, env.issued.Receipt).WantRefused(vocab.ReasonResource)
	got := env.History(env.eve)
	want := []gate.Entry{{
		Agent: env.App.WebID, Subject: env.eve.WebID, Storage: env.eve.Storage, Method: http.MethodGet, Resource: theirs,
		Purpose: vocab.ServiceProvision, Reason: vocab.ReasonResource,
	}}
	if diff := cmp.Diff(want, got[:min(len(got), 1)], cmpopts.IgnoreFields(gate.Entry{}, "Sequence", "Time")); diff != "" {
		t.Errorf("the newest entry (-want +got):\n%s", diff)
	}
	for party, entries := range map[*fixture.Party][]gate.Entry{env.eve: got, env.Alice: env.History(env.Alice)} {
		for _, e := range entries {
			if !strings.HasPrefix(e.Resource, party.Storage) {
				t.Errorf("%s was shown %+v", party.WebID, e)
			}
		}
	}
	for _, client := range []*podhttp.Client{env.eve.HTTP, env.eve.HTTP.Anonymous()} {
		for _, storage := range []string{env.Alice.Storage, env.data, env.Server} {
			if entries, err := gate.History(t.Context(), client.HTTP(nil), storage, 10); err == nil {
				t.Errorf("%q read the history of %s: %+v", client.WebID(), storage, entries)
			}
		}
	}
	if _, err := gate.History(t.Context(), env.Via(env.Alice, env.Gated.Backend).HTTP(nil), env.Alice.Storage, 10); !errors.Is(err, gate.ErrNoGate) {
		t.Errorf("with no gate, the error is %v", err)
	}
}
