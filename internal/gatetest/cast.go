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
	"github.com/solid-dco/dco/internal/access"
	"github.com/solid-dco/dco/internal/message"
	"github.com/solid-dco/dco/internal/solid"
	"github.com/solid-dco/dco/internal/stage"
	"github.com/solid-dco/dco/internal/wire"
	"github.com/solid-dco/dco/vocab"
)

// Secret is in every document that stage.Party.Put writes.
const Secret = "8042"

// A Cast is a subject who has named the gate, and an application.
type Cast struct {
	*stage.Pair
	Front *Front
}

// Cast sets both parties up through the public address.
func (f *Front) Cast(tb testing.TB, changes ...func(*consent.Config)) *Cast {
	tb.Helper()
	c := &Cast{stage.At(tb, f.URL).Pair(changes...), f}
	c.Owner = c.Alice.Owner(f.Named)
	return c
}

// Named names the gate in a subject's configuration.
func (f *Front) Named(cfg *owner.Config) { cfg.Gate = f.Config.WebID }

// In returns the same parties for another test.
func (c *Cast) In(tb testing.TB) *Cast {
	pair := *c.Pair
	pair.Stage = stage.At(tb, c.Server)
	return &Cast{&pair, c.Front}
}

// Unlock has the server's own rules give agents every mode on a URL and beneath
// it, so that only the gate stands in their way.
func (c *Cast) Unlock(url string, agents ...string) {
	c.TB.Helper()
	c.Must(c.rules().Open(c.TB.Context(),
		access.Grant{Tag: "unlocked", Agents: agents, Resources: []string{url}, Modes: vocab.Read | vocab.Write}))
}

func (c *Cast) rules() *access.Manager {
	return access.New(c.Alice.HTTP, c.Alice.Storage, c.Alice.WebID)
}

// Terms returns terms on which the application may read the URLs for service provision.
func (c *Cast) Terms(urls ...string) vocab.Terms {
	return vocab.Terms{Subject: c.Alice.WebID, Controller: c.App.WebID, Resources: urls, Purposes: []vocab.Purpose{vocab.ServiceProvision}}
}

// A Paper is a consent that has a record and a receipt, and no access rules.
type Paper struct {
	ID, Record string
	Terms      vocab.Terms
	Receipt    []byte
}

// Issue has a party write an active record, and sign a receipt for it.
func (c *Cast) Issue(by *stage.Party, id string, terms vocab.Terms) Paper {
	c.TB.Helper()
	terms, err := terms.Normalize()
	c.Must(err)
	p := Paper{ID: id, Record: by.Dir("records/" + id), Terms: terms}
	c.Must(p.Write(c.TB, by.HTTP, vocab.Active))
	p.Receipt = p.Sign(c.TB, by, time.Now())
	return p
}

// Hold lets the application read a consent's record, and gives its client the receipt.
func (c *Cast) Hold(p Paper) {
	c.TB.Helper()
	c.Must(c.rules().Share(c.TB.Context(), access.Share{Tag: "held", URL: p.Record, Agents: []string{c.App.WebID}, Modes: vocab.Read}))
	_, err := c.Client.Add(c.TB.Context(), p.Receipt)
	c.Must(err)
}

// Sign returns a receipt that was issued at the given time.
func (p Paper) Sign(tb testing.TB, by *stage.Party, at time.Time) []byte {
	tb.Helper()
	data, err := message.Sign(message.Message{Kind: message.Receipt, ID: p.ID, Terms: p.Terms, Record: p.Record, Time: at}, by.Key)
	if err != nil {
		tb.Fatal(err)
	}
	return data
}

// Write puts the record, with a status.
func (p Paper) Write(tb testing.TB, through *solid.Client, status vocab.Status) error {
	body, err := (&vocab.Record{ID: p.ID, Terms: p.Terms, Status: status}).Turtle()
	if err != nil {
		return err
	}
	return through.Put(tb.Context(), p.Record, "text/turtle", body, solid.Precondition{})
}

// Via returns a client of the party's whose requests go to another address.
func (c *Cast) Via(p *stage.Party, address string) *solid.Client {
	client := solid.New(solid.Options{WebID: p.WebID, Login: p.Login, Transport: To(c.TB, address), AllowHosts: c.Hosts()})
	c.TB.Cleanup(client.Close)
	return client
}

// A Call is a request that no client has checked. The zero Method is GET.
type Call struct {
	From        *solid.Client // nil is anonymous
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
		req.Header.Set(wire.Receipt, wire.EncodeReceipt(call.Receipt))
		wire.Declare(req.Header, vocab.ServiceProvision, nil)
	}
	for name, values := range call.Header {
		req.Header[name] = values
	}
	return req
}

// An Answer is a reply, read in full.
type Answer struct {
	Status int
	Reason vocab.Reason // empty unless the gate refused
	Header http.Header
	Body   string

	tb      testing.TB
	request string
}

// Do makes a call.
func (c *Cast) Do(call Call) Answer {
	c.TB.Helper()
	return Send(c.TB, c.transport(call), call.Request(c.TB))
}

func (c *Cast) transport(call Call) http.RoundTripper {
	if call.From == nil {
		return c.Transport
	}
	return call.From.HTTP(nil).Transport
}

// Read is the application's GET with a receipt.
func (c *Cast) Read(url string, receipt []byte) Answer {
	c.TB.Helper()
	return c.Do(Call{From: c.App.HTTP, URL: url, Receipt: receipt})
}

// Signer returns a function that gives calls the party's credentials, and does not send them.
func (c *Cast) Signer(p *stage.Party) func(Call) *http.Request {
	const unsent = "X-Unsent"
	var signed *http.Request
	login := p.Login(p.WebID, stage.RoundTripper(func(r *http.Request) (*http.Response, error) {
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
func Send(tb testing.TB, through http.RoundTripper, req *http.Request) Answer {
	tb.Helper()
	resp, err := through.RoundTrip(req)
	if err != nil {
		tb.Fatal(err)
	}
	defer resp.Body.Close()
	problem, _ := wire.Refusal(resp)
	body, err := io.ReadAll(resp.Body)
	if err != nil {
		tb.Fatal(err)
	}
	return Answer{resp.StatusCode, problem.Reason, resp.Header, string(body), tb, req.Method + " " + req.URL.RequestURI()}
}

// Served fails the test unless the server answered with success.
func (a Answer) Served() Answer {
	a.tb.Helper()
	if a.Status/100 != 2 {
		a.tb.Errorf("%s: got %d %.300s, want success", a.request, a.Status, a.Body)
	}
	return a
}

// Refused fails the test unless the gate refused for the reason.
func (a Answer) Refused(want vocab.Reason) Answer {
	a.tb.Helper()
	if a.Reason != want {
		a.tb.Errorf("%s: got %d %.300s, want a refusal for the reason %q", a.request, a.Status, a.Body, want)
	}
	return a
}

// Declined fails the test unless the gate let the request through, and the server gave the status.
func (a Answer) Declined(status int) {
	a.tb.Helper()
	if a.Status != status || a.Reason != "" {
		a.tb.Errorf("%s: got %d %.300s, want the server's %d", a.request, a.Status, a.Body, status)
	}
}

// History returns the decisions about a party's data that name a requester, newest first.
func (c *Cast) History(of *stage.Party) []gate.Entry {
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
