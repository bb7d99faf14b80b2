package scenario

import (
	"errors"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/solid-dco/dco/consent"
	"github.com/solid-dco/dco/consent/owner"
	"github.com/solid-dco/dco/internal/solid/podhttp"
	"github.com/solid-dco/dco/internal/testkit/fixture"
	"github.com/solid-dco/dco/revoke"
	"github.com/solid-dco/dco/vocab"
)

// containersAndPatterns checks what a grant on a container or a pattern opens,
// including documents that are created after the grant.
func containersAndPatterns(t *testing.T, env *fixture.Env) {
	p, ctx := env.Pair(), t.Context()
	hc := p.Client.HTTP(vocab.ServiceProvision)
	do := func(method, path string) error {
		_, err := send(ctx, hc, method, p.Alice.Storage+path)
		return err
	}
	p.Alice.Put("diary/2026/may.ttl")
	private := p.Alice.Put("health/private.txt")
	diary, pattern := p.AskAndGrant(p.Request("diary/").Write("diary/")), p.AskAndGrant(p.Request("health/*.ttl"))

	env.Must(do(http.MethodGet, "diary/2026/may.ttl"))
	env.Must(do(http.MethodPut, "diary/2026/june.ttl"))
	env.Must(do(http.MethodGet, "health/fitness.ttl"))
	env.WantDenied(do(http.MethodPut, "diary/2026/.acl"), vocab.ReasonReserved)
	env.WantDenied(do(http.MethodGet, "diary/%2e%2e/health/private.txt"), vocab.ReasonResource)
	env.WantDenied(do(http.MethodPut, "health/fitness.ttl"), vocab.ReasonMode)
	p.App.WantStatus(private, http.StatusForbidden)

	sleep := p.Alice.Put("health/sleep.ttl")
	p.Reconcile()
	p.App.WantStatus(sleep, http.StatusOK)

	p.Withdraw(diary.ID)
	p.Withdraw(pattern.ID)
	for _, url := range []string{sleep, p.Use.Resource, p.Alice.Storage + "diary/2026/june.ttl"} {
		p.App.WantStatus(url, http.StatusForbidden)
	}
}

// timeWindow checks that both the client and the access rules follow a consent's
// start and end.
func timeWindow(t *testing.T, env *fixture.Env) {
	p, now := env.Pair(), env.Now()
	granted := p.AskAndGrant(p.Request().From(now.Add(time.Hour)).Until(now.Add(2 * time.Hour)))
	env.WantDenied(p.Check(), vocab.ReasonNotStarted)
	p.App.WantStatus(p.Use.Resource, http.StatusForbidden)

	env.Advance(time.Hour)
	env.Must(p.Check())
	p.Reconcile()
	p.App.WantStatus(p.Use.Resource, http.StatusOK)

	env.Advance(time.Hour)
	env.WantDenied(p.Check(), vocab.ReasonExpired)
	p.Reconcile()
	p.App.WantStatus(p.Use.Resource, http.StatusForbidden)
	if c := p.AwaitAcknowledged(granted.ID); c.Cause != revoke.Expired || !c.Ended.Equal(granted.Terms.End) {
		t.Errorf("the consent ended as %q at %v", c.Cause, c.Ended)
	}
	env.Must(p.Handled.Are(revoke.Expired, granted.ID))
}

// editedRecord checks that the subject can narrow or pause a consent by editing
// its record directly, but can neither widen it nor undo a withdrawal.
func editedRecord(t *testing.T, env *fixture.Env) {
	p, ctx := env.Pair(), t.Context()
	sleep, other := p.Alice.Put("health/sleep.ttl"), p.Alice.Put("other.ttl")
	granted := p.AskAndGrant(p.Request("health/fitness.ttl", "health/sleep.ttl"))
	record := p.Alice.ConsentURL("records/" + granted.ID)
	check := func(url string) error {
		return p.Client.CheckNow(ctx, consent.Use{Resource: url, Purpose: vocab.ServiceProvision})
	}

	// Only what both the record and the receipt allow is allowed.
	p.Alice.Edit(record, sleep, other)
	p.Alice.Edit(record, "dco:status", `<http://www.w3.org/2000/01/rdf-schema#comment> "my own note" ; dco:status`)
	env.Must(check(p.Use.Resource))
	env.WantDenied(check(sleep), vocab.ReasonResource)
	env.WantDenied(check(other), vocab.ReasonNoConsent)
	p.Reconcile()
	p.App.WantStatus(p.Use.Resource, http.StatusOK)
	p.App.WantStatus(sleep, http.StatusForbidden)
	p.App.WantStatus(other, http.StatusForbidden)

	p.Alice.Edit(record, "dco:Active", "dco:Paused")
	env.WantDenied(check(p.Use.Resource), vocab.ReasonStatus)
	p.Reconcile()
	p.App.WantStatus(p.Use.Resource, http.StatusForbidden)
	env.Must(p.Handled.None())

	p.Withdraw(granted.ID)
	p.AwaitAcknowledged(granted.ID)
	doc, err := p.App.HTTP.Get(ctx, record, podhttp.AcceptRDF)
	env.Must(err)
	if !strings.Contains(string(doc.Body), "my own note") {
		t.Errorf("the withdrawal lost a property:\n%s", doc.Body)
	}

	// A withdrawal is final, whatever the record says later.
	p.Alice.Edit(record, "dco:Revoked", "dco:Active")
	env.WantDenied(check(p.Use.Resource), vocab.ReasonWithdrawn)
	p.Reconcile()
	p.App.WantStatus(p.Use.Resource, http.StatusForbidden)
	if c, err := p.Owner.Consent(ctx, granted.ID); err != nil || c.Record.Status != vocab.Revoked {
		t.Errorf("the revived record was left as %+v (%v)", c.Record, err)
	}
}

// deletedRecord checks that deleting a record denies uses at once, and ends the
// consent only after an hour.
func deletedRecord(t *testing.T, env *fixture.Env) {
	p, ctx := env.Pair(func(c *consent.Config) { c.PollInterval = time.Second / 2 }), t.Context()
	granted := p.AskAndGrant(p.Request())
	record := p.Alice.ConsentURL("records/" + granted.ID)
	env.Must(p.Alice.HTTP.Delete(ctx, record, podhttp.Precondition{}))
	env.WantDenied(p.Client.CheckNow(ctx, p.Use), vocab.ReasonRecordGone)
	env.WantDenied(p.Check(), vocab.ReasonRecordGone)
	p.Reconcile()
	p.App.WantStatus(p.Use.Resource, http.StatusForbidden)
	if c, err := p.Owner.Consent(ctx, granted.ID); err != nil || c.Cause != "" {
		t.Errorf("the consent ended at once, as %q (%v)", c.Cause, err)
	}
	env.Must(p.Handled.None())

	env.Advance(time.Hour)
	env.Eventually(func() error { return p.Handled.Are(revoke.RecordGone, granted.ID) })
	p.Reconcile()
	p.AwaitAcknowledged(granted.ID)
	p.App.WantStatus(p.Use.Resource, http.StatusForbidden)
	p.Alice.WantStatus(record, http.StatusNotFound)
}

// remainingAccess checks that a withdrawal reports the access that it cannot
// close: here, that anyone may read the profile.
func remainingAccess(t *testing.T, env *fixture.Env) {
	p := env.Pair()
	granted := p.AskAndGrant(p.Request("profile/card", "health/fitness.ttl"))
	remaining := p.Withdraw(granted.ID).Recipients[0].Remaining
	if len(remaining) != 1 || remaining[0].Resource != p.Alice.Storage+"profile/card" || remaining[0].Via != "public" || remaining[0].Modes != vocab.Read {
		t.Errorf("the owner is told of %+v, want the public profile alone", remaining)
	}
	p.App.WantStatus(p.Alice.Storage+"profile/card", http.StatusOK)
}

// delegation passes a consent from the application to a lab, and from the lab to
// an archive. One withdrawal must reach all three.
func delegation(t *testing.T, env *fixture.Env) {
	p, ctx := env.Pair(), t.Context()
	lab, archive := env.Party("lab"), env.Party("archive")
	var labHandled, archiveHandled fixture.Events
	labClient, archiveClient := lab.Client(labHandled.SetAsHandler), archive.Client(archiveHandled.SetAsHandler)
	sleep := p.Alice.Put("health/sleep.ttl")
	granted := p.AskAndGrant(p.Request("health/").Delegable(2, lab.WebID, archive.WebID))

	terms := granted.Terms
	terms.Controller, terms.Resources, terms.Delegation.Depth = lab.WebID, []string{p.Use.Resource}, 1
	for name, widen := range map[string]func(*vocab.Terms){
		"an unnamed recipient": func(t *vocab.Terms) { t.Controller = "https://other.example/#id" },
		"another purpose":      func(t *vocab.Terms) { t.Purposes = []vocab.Purpose{vocab.Marketing} },
		"as many hops":         func(t *vocab.Terms) { t.Delegation.Depth = 2 },
	} {
		wider := terms
		widen(&wider)
		if _, err := p.Client.Delegate(ctx, granted.ID, wider); !errors.Is(err, consent.ErrDenied) {
			t.Errorf("delegating with %s gives %v", name, err)
		}
	}
	chain, err := p.Client.Delegate(ctx, granted.ID, terms)
	env.Must(err)
	if _, err := archiveClient.Add(ctx, chain); err == nil {
		t.Error("the archive took the lab's receipt")
	}
	labs, err := labClient.Add(ctx, chain)
	env.Must(err)
	env.WantDenied(labClient.Check(ctx, p.Use), vocab.ReasonNotAdmitted) // the subject has not seen it yet
	p.Reconcile()
	env.Must(labClient.CheckNow(ctx, p.Use))
	lab.WantStatus(p.Use.Resource, http.StatusOK)
	lab.WantStatus(sleep, http.StatusForbidden)

	terms.Controller, terms.Delegation = archive.WebID, vocab.Delegation{}
	chain, err = labClient.Delegate(ctx, labs.ID, terms)
	env.Must(err)
	archives, err := archiveClient.Add(ctx, chain)
	env.Must(err)
	seen, err := p.Owner.Consent(ctx, granted.ID)
	env.Must(err)
	if len(seen.Recipients) != 3 || seen.Recipients[2].DelegatedBy != lab.WebID || seen.Recipients[2].State != owner.Holding {
		t.Fatalf("the subject sees %+v", seen.Recipients)
	}
	env.Must(archiveClient.CheckNow(ctx, p.Use))

	p.Withdraw(granted.ID)
	p.AwaitAcknowledged(granted.ID)
	env.Must(errors.Join(p.Handled.Are(revoke.Withdrawn, granted.ID), labHandled.Are(revoke.Withdrawn, labs.ID), archiveHandled.Are(revoke.Withdrawn, archives.ID)))
	env.WantDenied(archiveClient.Check(ctx, p.Use), vocab.ReasonWithdrawn)
	for _, party := range []*fixture.Party{p.App, lab, archive} {
		party.WantStatus(p.Use.Resource, http.StatusForbidden)
	}
	_, err = labClient.Delegate(ctx, labs.ID, terms)
	env.WantDenied(err, vocab.ReasonWithdrawn)
}
