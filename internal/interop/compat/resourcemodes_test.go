package compat

import (
	"errors"
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/solid-dco/dco/consent"
	"github.com/solid-dco/dco/consent/gate"
	"github.com/solid-dco/dco/consent/owner"
	"github.com/solid-dco/dco/internal/fakepod"
	"github.com/solid-dco/dco/internal/interop/compat/peer"
	"github.com/solid-dco/dco/internal/testkit/fixture"
	"github.com/solid-dco/dco/internal/testkit/gatetest"
	"github.com/solid-dco/dco/receipt"
	"github.com/solid-dco/dco/vocab"
)

// wantFailure calls a method, and checks that it fails with an error that says want.
func (p *process) wantFailure(method string, arg any, want string) {
	p.t.Helper()
	if err := p.rpc.Call(p.role+"."+method, arg, nil); !strings.Contains(fmt.Sprint(err), want) {
		p.t.Errorf("%s.%s: got %v, want %q", p.role, method, err, want)
	}
}

// resourceModesAreRefused checks that the release takes no part in a consent whose
// resources have different modes, and that the current version says why.
func resourceModesAreRefused(t *testing.T, released string) {
	const unknownKey = `unknown key "resourceAccess"`
	srv, ctx := gatetest.Fake(t, fakepod.Options{}), t.Context()
	env := fixture.At(t, srv.URL)
	p := &fixture.Pair{Env: env, Alice: env.Party("alice"), App: env.Party("app")}
	store := consent.NewMemoryStore()
	p.Client = p.App.Client(func(c *consent.Config) { c.Store = store })
	health, result := p.Alice.Put("health/a"), p.Alice.Put("results/a")
	enrolment := p.Request("health/").Append("results/").Delegable(1)

	// The owner is not asked.
	oldOwner := start(t, env, released, "Owner", p.Alice)
	request, err := enrolment.Build()
	env.Must(err)
	if _, err := p.Client.Ask(ctx, request); !errors.Is(err, errors.ErrUnsupported) || !strings.Contains(err.Error(), "make two requests") {
		t.Errorf("asking the released owner gives %v", err)
	}
	// If its profile says otherwise, as after a downgrade, it sets the request aside.
	p.Owner = p.Alice.Owner(srv.NameGate)
	p.Ask(enrolment)
	wantEqual(t, "the released owner's requests", nil, call[[]owner.Request](oldOwner, "Requests", peer.None{}))
	oldOwner.stop()

	// A verifier, a reader of the record and a delegate.
	c, lab := p.AskAndGrant(enrolment), env.Party("lab")
	terms := c.Terms
	terms.Controller, terms.Delegation, terms.Modes = lab.WebID, vocab.Delegation{}, vocab.Read
	chain, err := p.Client.Delegate(ctx, c.ID, terms)
	env.Must(err)
	oldLab := start(t, env, released, "Client", lab)
	oldLab.wantFailure("Verify", c.Receipt, unknownKey)
	oldLab.wantFailure("Add", chain, unknownKey)
	if _, err := p.Client.Delegate(ctx, c.ID, terms); !errors.Is(err, errors.ErrUnsupported) {
		t.Errorf("delegating to the released client gives %v", err)
	}
	record, err := p.Alice.HTTP.Get(ctx, p.Alice.ConsentURL("records/"+c.ID), "text/turtle")
	env.Must(err)
	for _, url := range []string{health, result} {
		use := consent.Use{Resource: url, Purpose: vocab.ServiceProvision}
		oldLab.wantFailure("DecideByRecord", peer.RecordedUse{Record: record.Body, Use: use}, "dco:resourceAccess")
	}

	// A replica that is running allows nothing under the entry, and one cannot start with it.
	entry, err := store.Get(ctx, c.ID)
	env.Must(err)
	oldReplica := start(t, env, released, "Client", p.App)
	oldReplica.do("Store", []consent.Entry{entry})
	use := consent.Use{Resource: result, Purpose: vocab.ServiceProvision}
	wantEqual(t, "the released replica's reason", vocab.ReasonNoConsent, call[vocab.Reason](oldReplica, "Check", use))
	again := peer.Config{WebID: p.App.WebID, ClientID: p.App.ClientID, ClientSecret: p.App.ClientSecret, KeyFile: t.TempDir() + "/key.pem", AllowHosts: env.Hosts()}
	env.Must(receipt.SaveKey(again.KeyFile, p.App.Key))
	oldReplica.wantFailure("Start", again, unknownKey)
	oldReplica.stop()

	// A gate refuses the receipt, and still takes one with one set of modes.
	site := peer.Site{BaseURL: srv.URL, Backend: srv.Backend, Dir: t.TempDir()}
	plain := p.AskAndGrant(p.Request("health/"))
	srv.Use(gatetest.Proxy(t, call[string](start(t, env, released, "Gate", srv.Account), "Listen", site)))
	through := p.App.HTTP.HTTP(nil).Transport
	gatetest.Send(t, through, gatetest.Call{URL: health, Receipt: plain.Receipt}.Request(t)).WantSuccess()
	gatetest.Send(t, through, gatetest.Call{URL: health, Receipt: c.Receipt}.Request(t)).WantRefused(gate.ReasonReceipt)
	_, err = p.Client.HTTP(vocab.ServiceProvision).Do(gatetest.Call{Method: http.MethodPost, URL: p.Alice.Storage + "results/"}.Request(t)) //nolint:bodyclose // there is none
	if !errors.Is(err, consent.ErrDenied) || !strings.Contains(err.Error(), unknownKey) {
		t.Errorf("adding through the released gate gives %v", err)
	}
}
