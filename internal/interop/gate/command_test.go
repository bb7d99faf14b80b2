package gate_test

import (
	"net/http"
	"testing"
	"time"

	"github.com/solid-dco/dco/consent"
	"github.com/solid-dco/dco/consent/gate"
	"github.com/solid-dco/dco/internal/fakepod"
	"github.com/solid-dco/dco/internal/interop/gate/gaterig"
	"github.com/solid-dco/dco/internal/testkit/gatetest"
	"github.com/solid-dco/dco/revoke"
	"github.com/solid-dco/dco/vocab"
)

func TestTheCommandCarriesAGrantAndAWithdrawalOverWebSockets(t *testing.T) {
	t.Parallel()
	srv := gatetest.Fake(t, fakepod.Options{})
	address, _ := gaterig.Build(t, srv).Start()
	srv.Use(gatetest.Proxy(t, address))
	// With no polling, the receipt and the notice can only come by WebSocket.
	c := srv.NewParties(t, func(c *consent.Config) { c.PollInterval, c.MaxStale = time.Hour, time.Hour })
	granted := c.AskAndGrant(c.Request())
	c.Read(c.Use.Resource, granted.Receipt).WantSuccess()
	c.Read(c.Use.Resource, nil).WantRefused(vocab.ReasonNoConsent)
	c.Withdraw(granted.ID)
	c.Read(c.Use.Resource, granted.Receipt).WantRefused(vocab.ReasonWithdrawn)
	c.Eventually(func() error { return c.Handled.Are(revoke.Withdrawn, granted.ID) })
}

// checkKilledCommand runs examples/gate beside the server's own gate, kills it,
// and checks that its used proofs, withdrawals and log survive.
func checkKilledCommand(t *testing.T, srv *gatetest.GatedServer) {
	c := srv.NewParties(t, func(c *consent.Config) { c.NoPush, c.PollInterval = true, time.Hour })
	url := c.Alice.Put("data/x")
	c.OpenOnServer(url, c.App.WebID)
	kept, withdrawn := c.Issue(c.Alice, "kept", c.Terms(url)), c.Issue(c.Alice, "withdrawn", c.Terms(url))
	sign := c.Signer(c.App)
	read := func(p gatetest.ManualConsent) *http.Request { return sign(gatetest.Call{URL: url, Receipt: p.Receipt}) }

	command := gaterig.Build(t, srv)
	address, kill := command.Start()
	through, used := gatetest.TransportTo(t, address), read(kept)
	gatetest.Send(t, through, used).WantSuccess()
	gatetest.Send(t, through, read(withdrawn)).WantSuccess()
	c.Must(withdrawn.Write(t, c.Via(c.Alice, address), vocab.Revoked))
	gatetest.Send(t, through, read(withdrawn)).WantRefused(vocab.ReasonWithdrawn)
	kill()

	c.Must(withdrawn.Write(t, c.Alice.HTTP, vocab.Active))
	address, _ = command.Start()
	through = gatetest.TransportTo(t, address)
	gatetest.Send(t, through, used).WantRefused(gate.ReasonReplay)
	gatetest.Send(t, through, read(withdrawn)).WantRefused(vocab.ReasonWithdrawn)
	gatetest.Send(t, through, read(kept)).WantSuccess()
	command.Verify()
	if entries, err := gate.History(t.Context(), c.Via(c.Alice, address).HTTP(nil), c.Alice.Storage, 0); err != nil || len(entries) != 6 {
		t.Errorf("the six decisions are logged as %+v, %v", entries, err)
	}
}
