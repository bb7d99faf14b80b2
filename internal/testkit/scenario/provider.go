package scenario

import (
	"errors"
	"net/http"
	"testing"

	"github.com/solid-dco/dco/consent"
	"github.com/solid-dco/dco/consent/owner"
	"github.com/solid-dco/dco/internal/solid/podhttp"
	"github.com/solid-dco/dco/internal/testkit/fixture"
	"github.com/solid-dco/dco/internal/testkit/othertools"
	"github.com/solid-dco/dco/revoke"
	"github.com/solid-dco/dco/vocab"
)

// A Provider is a server, and what its operator can do to a Pod.
type Provider interface {
	URL() string
	// SetQuota limits a storage's Usage. A negative limit lifts that.
	SetQuota(storage string, bytes int64)
	Usage(storage string) int64
	Backup(storage string) (restore func())
}

// RunWithProvider runs the scenarios in which a Pod is full, or is restored from a backup.
func RunWithProvider(t *testing.T, provider Provider) {
	useCases{
		"full to the brim":             func(p *podInUse) { withdrawWhenFull(p, provider, 0, false) },
		"over the limit":               func(p *podInUse) { withdrawWhenFull(p, provider, 16<<10, false) },
		"full, with renamed rules":     func(p *podInUse) { withdrawWhenFull(p, provider, 0, true) },
		"too full to grant":            func(p *podInUse) { grantWhenFull(p, provider) },
		"a backup undoes a withdrawal": func(p *podInUse) { restoredBackup(p, provider) },
	}.run(t, provider.URL())
}

// fill sets the quota so that the Pod holds excess bytes too many, until the test ends.
func (p *podInUse) fill(provider Provider, excess int64) {
	p.t.Helper()
	storage := p.Alice.Storage
	provider.SetQuota(storage, provider.Usage(storage)-excess)
	p.t.Cleanup(func() { provider.SetQuota(storage, -1) })
	err := p.Alice.HTTP.Put(p.t.Context(), p.url("more"), "text/plain", []byte("x"), podhttp.Precondition{})
	if podhttp.Status(err) != http.StatusRequestEntityTooLarge {
		p.t.Fatalf("writing to a full Pod gives %v", err)
	}
}

func withdrawWhenFull(p *podInUse, provider Provider, excess int64, shared bool) {
	p.put("a/file")
	ctx, id := p.t.Context(), p.grant("a/")
	var readers []*fixture.Party
	if shared {
		p.share("a/", p.friend, othertools.Read)
		readers = append(readers, p.friend)
	}
	p.fill(provider, excess)

	c, err := p.Owner.Withdraw(ctx, id)
	if err != nil && (excess == 0 || !errors.Is(err, owner.ErrUnfinished)) {
		p.t.Fatal(err)
	}
	if c.Recipients[0].Delivered.IsZero() {
		p.t.Errorf("the application was not told: %s", c.Recipients[0].Problem)
	}
	wantEnded := func() {
		p.t.Helper()
		p.wantReaders(paths("a/", "a/file"), readers...)
		if err := p.check("a/file"); !errors.Is(err, consent.ErrDenied) {
			p.t.Errorf("the check gives %v, want a denial", err)
		}
		if r := p.controller(id); r.State == owner.Holding {
			p.t.Errorf("the application is shown as %s", r.State)
		}
	}
	wantEnded()

	p.Owner = p.Alice.Owner()
	_ = p.Owner.Reconcile(ctx) // it may have no room to finish
	wantEnded()

	provider.SetQuota(p.Alice.Storage, -1)
	p.Owner = p.Alice.Owner()
	p.Reconcile()
	wantEnded()
	p.wantRecordWithdrawn(id)
}

func (p *podInUse) wantRecordWithdrawn(id string) {
	p.t.Helper()
	c, err := p.Owner.Consent(p.t.Context(), id)
	if err != nil || c.Record == nil || c.Record.Status != vocab.Revoked || c.Cause != revoke.Withdrawn {
		p.t.Errorf("the consent has the cause %q and the record %+v (%v), want both withdrawn", c.Cause, c.Record, err)
	}
}

func grantWhenFull(p *podInUse, provider Provider) {
	p.put("file")
	ctx, pending := p.t.Context(), p.Ask(p.request("file"))
	p.fill(provider, 0)
	if _, err := p.Owner.Grant(ctx, pending.ID, pending.Terms); err == nil || errors.Is(err, owner.ErrUnfinished) {
		p.t.Errorf("granting gives %v, want a refusal", err)
	}
	p.wantReaders(paths("file"))

	provider.SetQuota(p.Alice.Storage, -1)
	_, err := p.Owner.Grant(ctx, pending.ID, pending.Terms)
	p.Must(err)
	p.wantReaders(paths("file"), p.App)
}

func restoredBackup(p *podInUse, provider Provider) {
	p.put("file")
	id := p.grant("file")
	restore := provider.Backup(p.Alice.Storage)
	p.withdrawAll(id)
	p.AwaitAcknowledged(id)
	restore()
	p.wantReaders(paths("file"), p.App)

	p.Reconcile()
	p.wantReaders(paths("file"))
	p.wantRecordWithdrawn(id)
	p.WantDenied(p.check("file"), vocab.ReasonWithdrawn)
}
