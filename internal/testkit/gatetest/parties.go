package gatetest

import (
	"fmt"
	"testing"
	"time"

	"github.com/solid-dco/dco/consent"
	"github.com/solid-dco/dco/consent/gate"
	"github.com/solid-dco/dco/consent/owner"
	"github.com/solid-dco/dco/internal/protocol/message"
	"github.com/solid-dco/dco/internal/solid/accessrules"
	"github.com/solid-dco/dco/internal/solid/podhttp"
	"github.com/solid-dco/dco/internal/testkit/accesstest"
	"github.com/solid-dco/dco/internal/testkit/fixture"
	"github.com/solid-dco/dco/vocab"
)

// Secret is in every document that fixture.Party.Put writes.
const Secret = "8042"

// Parties are a subject, Alice, who has named the gate, and an application.
type Parties struct {
	*fixture.Pair
	Gated *GatedServer
}

// NewParties sets both parties up through the public address.
func (srv *GatedServer) NewParties(tb testing.TB, changes ...func(*consent.Config)) *Parties {
	tb.Helper()
	c := &Parties{fixture.At(tb, srv.URL).Pair(changes...), srv}
	c.Owner = c.Alice.Owner(srv.NameGate)
	return c
}

// NameGate names the gate in a subject's configuration.
func (srv *GatedServer) NameGate(cfg *owner.Config) { cfg.Gate = srv.Config.WebID }

// In returns the same parties for another test.
func (c *Parties) In(tb testing.TB) *Parties {
	pair := *c.Pair
	pair.Env = fixture.At(tb, c.Server)
	return &Parties{&pair, c.Gated}
}

// OpenOnServer has the server's own rules give agents every mode on a URL and beneath
// it, so that only the gate stands in their way.
func (c *Parties) OpenOnServer(url string, agents ...string) {
	c.TB.Helper()
	for i, agent := range agents {
		g := accessrules.Grant{Tag: fmt.Sprint("unlocked-", i), Agent: agent, Resources: []string{url}, Modes: vocab.Read | vocab.Write}
		c.Must(accesstest.Open(c.TB.Context(), c.rules(), g))
	}
}

func (c *Parties) rules() *accessrules.Manager {
	return accessrules.New(c.Alice.HTTP, c.Alice.Storage, c.Alice.WebID)
}

// Terms returns terms on which the application may read the URLs for service provision.
func (c *Parties) Terms(urls ...string) vocab.Terms {
	return vocab.Terms{Subject: c.Alice.WebID, Controller: c.App.WebID, Resources: urls, Purposes: []vocab.Purpose{vocab.ServiceProvision}}
}

// A ManualConsent is a consent that a test made by hand. It has a record and a
// receipt, and opens no access rules.
type ManualConsent struct {
	ID, Record string
	Terms      vocab.Terms
	Receipt    []byte
}

// Issue has a party write an active record, and sign a receipt for it.
func (c *Parties) Issue(by *fixture.Party, id string, terms vocab.Terms) ManualConsent {
	c.TB.Helper()
	terms, err := terms.Normalize()
	c.Must(err)
	p := ManualConsent{ID: id, Record: by.ConsentURL("records/" + id), Terms: terms}
	c.Must(p.Write(c.TB, by.HTTP, vocab.Active))
	p.Receipt = p.Sign(c.TB, by, time.Now())
	return p
}

// DeliverReceipt lets the application read a consent's record, and gives its client the receipt.
func (c *Parties) DeliverReceipt(p ManualConsent) {
	c.TB.Helper()
	c.Must(c.rules().Share(c.TB.Context(), accessrules.Share{Tag: "held", URL: p.Record, Agents: []string{c.App.WebID}, Modes: vocab.Read}))
	_, err := c.Client.Add(c.TB.Context(), p.Receipt)
	c.Must(err)
}

// Sign returns a receipt that was issued at the given time.
func (p ManualConsent) Sign(tb testing.TB, by *fixture.Party, at time.Time) []byte {
	tb.Helper()
	data, err := message.Sign(message.Message{Kind: message.Receipt, ID: p.ID, Terms: p.Terms, Record: p.Record, Time: at}, by.Key)
	if err != nil {
		tb.Fatal(err)
	}
	return data
}

// Write stores the consent's record with the given status.
func (p ManualConsent) Write(tb testing.TB, through *podhttp.Client, status vocab.Status) error {
	body, err := (&vocab.Record{ID: p.ID, Terms: p.Terms, Status: status}).Turtle()
	if err != nil {
		return err
	}
	return through.Put(tb.Context(), p.Record, "text/turtle", body, podhttp.Precondition{})
}

// Via returns a client of the party's whose requests go to another address.
func (c *Parties) Via(p *fixture.Party, address string) *podhttp.Client {
	client := podhttp.New(podhttp.Options{WebID: p.WebID, Login: p.Login, Transport: TransportTo(c.TB, address), AllowHosts: c.Hosts()})
	c.TB.Cleanup(client.Close)
	return client
}

// History returns the decisions about a party's data that name a requester, newest first.
func (c *Parties) History(of *fixture.Party) []gate.Entry {
	c.TB.Helper()
	all, err := gate.History(c.TB.Context(), of.HTTP.HTTP(nil), of.Storage, 10000)
	c.Must(err)
	var named []gate.Entry
	for _, e := range all {
		if e.Agent != "" {
			named = append(named, e)
		}
	}
	return named
}
