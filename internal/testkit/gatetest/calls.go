package gatetest

import (
	"io"
	"net/http"
	"strings"
	"testing"

	"github.com/solid-dco/dco/internal/protocol/gateheaders"
	"github.com/solid-dco/dco/internal/solid/podhttp"
	"github.com/solid-dco/dco/internal/testkit/fixture"
	"github.com/solid-dco/dco/vocab"
)

// A Call describes a request that is sent without consent.Client's checks. The
// zero Method is GET.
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

// A Reply is a response whose body has been read.
type Reply struct {
	Status int
	Reason vocab.Reason // empty unless the gate refused
	Header http.Header
	Body   string

	tb      testing.TB
	request string
}

// Do sends a call to the public URL.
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

// Signer returns a function that builds a call's request with the party's token
// and a new proof, without sending it.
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
func (r Reply) WantSuccess() Reply {
	r.tb.Helper()
	if r.Status/100 != 2 {
		r.tb.Errorf("%s: got %d %.300s, want success", r.request, r.Status, r.Body)
	}
	return r
}

// WantRefused fails the test unless the gate refused for the reason.
func (r Reply) WantRefused(want vocab.Reason) Reply {
	r.tb.Helper()
	if r.Reason != want {
		r.tb.Errorf("%s: got %d %.300s, want a refusal for the reason %q", r.request, r.Status, r.Body, want)
	}
	return r
}

// WantServerStatus fails the test unless the gate let the request through, and the server gave the status.
func (r Reply) WantServerStatus(status int) {
	r.tb.Helper()
	if r.Status != status || r.Reason != "" {
		r.tb.Errorf("%s: got %d %.300s, want the server's %d", r.request, r.Status, r.Body, status)
	}
}
