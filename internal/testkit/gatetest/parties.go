package gatetest

import (
	"io"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/solid-dco/dco/consent"
	"github.com/solid-dco/dco/consent/gate"
	"github.com/solid-dco/dco/consent/owner"
	"github.com/solid-dco/dco/internal/protocol/gateheaders"
	"github.com/solid-dco/dco/internal/protocol/message"
	"github.com/solid-dco/dco/internal/solid/accessrules"
	"github.com/solid-dco/dco/internal/solid/podhttp"
	"github.com/solid-dco/dco/internal/testkit/fixture"
	"github.com/solid-dco/dco/vocab"
)

// Secret is in every document that fixture.Party.Put writes.
const Secret = "8042"

// A Parties is a subject who has named the gate, and an application.
type Parties struct {
	*fixture.Pair
	Gated *GatedServer
}

// NewParties sets both parties up through the public address.
func (f *GatedServer) NewParties(tb testing.TB, changes ...func(*consent.Config)) *Parties {
	tb.Helper()
	c := &Parties{fixture.At(tb, f.URL).Pair(changes...), f}
	c.Owner = c.Alice.Owner(f.NameGate)
	return c
}

// NameGate names the gate in a subject's configuration.
func (f *GatedServer) NameGate(cfg *owner.Config) { cfg.Gate = f.Config.WebID }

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
	c.Must(c.rules().Open(c.TB.Context(),
		accessrules.Grant{Tag: "unlocked", Agents: agents, Resources: []string{url}, Modes: vocab.Read | vocab.Write}))
}

func (c *Parties) rules() *accessrules.Manager {
	return accessrules.New(c.Alice.HTTP, c.Alice.Storage, c.Alice.WebID)
}

// Terms returns terms on which the application may read the URLs for service provision.
func (c *Parties) Terms(urls ...string) vocab.Terms {
	return vocab.Terms{Subject: c.Alice.WebID, Controller: c.App.WebID, Resources: urls, Purposes: []vocab.Purpose{vocab.ServiceProvision}}
}

// A ManualConsent is a consent that has a record and a receipt, and no access rules.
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

// Write puts the record, with a status.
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

// A Call is a request that no client has checked. The zero Method is GET.
type Call struct {
	From        *podhttp.Client // nil is anonymous
	Method, URL string
	Receipt     []byte // with a purpose of service provision, unless Header has another
	Header      http.Header
	Body        string
}

// Request builds the request.
func (call Call) Request(tb testing.TB) *http.Request {
	tb.Helper()
	req, err := http.NewRequestWithContext(tb.Context(), call.Method, call.URL, strings.NewReader(call.Body))
	if err != nil {
		tb.Fatal(err)
	}
	req.Header.Set("Accept", "*/*")
	if call.Body != "" {
		req.Header.Set("Content-Type", "text/turtle")
	}
	if call.Receipt != nil {
		req.Header.Set(gateheaders.Receipt, gateheaders.EncodeReceipt(call.Receipt))
		gateheaders.SetUse(req.Header, vocab.ServiceProvision, nil)
	}
	for name, values := range call.Header {
		req.Header[name] = values
	}
	return req
}

// An Reply is a reply, read in full.
type Reply struct {
	Status int
	Reason vocab.Reason // empty unless the gate refused
	Header http.Header
	Body   string

	tb      testing.TB
	request string
}

// Do makes a call.
func (c *Parties) Do(call Call) Reply {
	c.TB.Helper()
	return Send(c.TB, c.transport(call), call.Request(c.TB))
}

func (c *Parties) transport(call Call) http.RoundTripper {
	if call.From == nil {
		return c.Transport
	}
	return call.From.HTTP(nil).Transport
}

// Read is the application's GET with a receipt.
func (c *Parties) Read(url string, receipt []byte) Reply {
	c.TB.Helper()
	return c.Do(Call{From: c.App.HTTP, URL: url, Receipt: receipt})
}

// Signer returns a function that gives calls the party's credentials, and does not send them.
func (c *Parties) Signer(p *fixture.Party) func(Call) *http.Request {
	const unsent = "X-Unsent"
	var signed *http.Request
	login := p.Login(p.WebID, fixture.RoundTripper(func(r *http.Request) (*http.Response, error) {
		if r.Header.Get(unsent) == "" {
			return c.Transport.RoundTrip(r)
		}
		signed = r
		signed.Header.Del(unsent)
		return &http.Response{StatusCode: http.StatusNoContent, Body: http.NoBody}, nil
	}))
	return func(call Call) *http.Request {
		c.TB.Helper()
		req := call.Request(c.TB)
		req.Header.Set(unsent, "1")
		Send(c.TB, login, req)
		return signed
	}
}

// Send sends a request as it is.
func Send(tb testing.TB, through http.RoundTripper, req *http.Request) Reply {
	tb.Helper()
	resp, err := through.RoundTrip(req)
	if err != nil {
		tb.Fatal(err)
	}
	defer resp.Body.Close()
	problem, _ := gateheaders.ReadProblem(resp)
	body, err := io.ReadAll(resp.Body)
	if err != nil {
		tb.Fatal(err)
	}
	return Reply{resp.StatusCode, problem.Reason, resp.Header, string(body), tb, req.Method + " " + req.URL.RequestURI()}
}

// WantSuccess fails the test unless the server answered with success.
func (a Reply) WantSuccess() Reply {
	a.tb.Helper()
	if a.Status/100 != 2 {
		a.tb.Errorf("%s: got %d %.300s, want success", a.request, a.Status, a.Body)
	}
	return a
}

// WantRefused fails the test unless the gate refused for the reason.
func (a Reply) WantRefused(want vocab.Reason) Reply {
	a.tb.Helper()
	if a.Reason != want {
		a.tb.Errorf("%s: got %d %.300s, want a refusal for the reason %q", a.request, a.Status, a.Body, want)
	}
	return a
}

// WantServerStatus fails the test unless the gate let the request through, and the server gave the status.
func (a Reply) WantServerStatus(status int) {
	a.tb.Helper()
	if a.Status != status || a.Reason != "" {
		a.tb.Errorf("%s: got %d %.300s, want the server's %d", a.request, a.Status, a.Body, status)
	}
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
