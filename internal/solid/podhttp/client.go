// Package podhttp speaks HTTP to Solid servers. It treats every URL and every
// reply as untrusted. A request made through a [Client] goes through these steps:
//
//  1. Its URL must be HTTPS and public, unless AllowHosts names the host
//     (address.go).
//  2. It waits for a free slot at its Pod and its host (slots.go). While the host's
//     Retry-After lasts (pauses.go), it fails at once or waits (ratelimit.go).
//  3. It gets the agent's credentials, unless a redirect has taken it to another
//     origin (redirect.go).
//  4. The address that its host resolves to is checked on dialling (guard.go).
//  5. Its reply is limited in size and time, and a status outside 2xx becomes a
//     [StatusError] (errors.go).
package podhttp

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"time"

	"github.com/go-resty/resty/v2"
)

const (
	// Timeout bounds one request, from when it gets a slot at the host to the last
	// byte of the reply.
	Timeout = 30 * time.Second
	// MaxBody is the size of the largest reply that is read by default.
	MaxBody = 8 << 20

	defaultPerHost = 8
	maxErrorBody   = 16 << 10
	userAgent      = "dco-go"
)

// Options configures a Client. The zero value is an anonymous client for
// public HTTPS servers.
type Options struct {
	WebID string
	// Login returns a transport that adds the agent's credentials to requests
	// and sends them through base. Nil means anonymous.
	Login func(webID string, base http.RoundTripper) http.RoundTripper
	// Transport carries the requests. Nil means one that checks addresses as
	// it dials and uses no proxy. An *http.Transport is cloned and guarded in
	// the same way. With any other, only the URL can be checked.
	Transport http.RoundTripper
	// AllowHosts names, as "host" or "host:port", the servers that may be
	// plain HTTP or have a private address.
	AllowHosts []string
	// PerHost caps the requests in flight to one host. The default is 8. A request
	// that has taken half a second counts only against the same cap for its Pod.
	PerHost int
	// Now is the clock that Retry-After is counted on. Nil means time.Now.
	Now func() time.Time
}

// Client makes requests as one agent. It is safe for concurrent use.
type Client struct {
	webID     string
	now       func() time.Time
	guard     *addressGuard
	hostSlots *slots
	bulkSlots *slots // in place of hostSlots; see InBulk
	podSlots  *slots
	pauses    *pauses
	home      *home // shared with the anonymous client
	transport http.RoundTripper
	following *resty.Client // follows redirects
	direct    *resty.Client // follows none
	anonymous *Client
}

// New returns a Client. It makes no request.
func New(o Options) *Client {
	if o.PerHost <= 0 {
		o.PerHost = defaultPerHost
	}
	if o.Now == nil {
		o.Now = time.Now
	}
	g := newAddressGuard(o.Transport, o.AllowHosts)
	home := new(home)
	build := func(webID string, t http.RoundTripper) *Client {
		return &Client{
			webID: webID, now: o.Now, guard: g, transport: t, home: home,
			hostSlots: newSlots(o.PerHost), bulkSlots: newSlots(BulkPerHost), podSlots: newSlots(o.PerHost),
			pauses:    &pauses{now: o.Now, byKey: map[string]pause{}},
			following: newResty(t, followSafely),
			direct:    newResty(t, followNothing),
		}
	}
	anonymous := build("", &credentialTransport{guard: g, login: g})
	anonymous.anonymous = anonymous

	var login http.RoundTripper = g
	if o.Login != nil {
		login = o.Login(o.WebID, g)
	}
	c := build(o.WebID, &credentialTransport{guard: g, login: login})
	c.anonymous = anonymous
	return c
}

// newResty starts from our own http.Client because resty's default has a
// cookie jar and an environment proxy. Its retries stay off, since they log
// URLs to standard error.
func newResty(t http.RoundTripper, redirect func(*http.Request, []*http.Request) error) *resty.Client {
	return resty.NewWithClient(&http.Client{Transport: t, CheckRedirect: redirect}).
		SetHeader("User-Agent", userAgent).
		SetDoNotParseResponse(true)
}

// Close releases idle connections. Requests in flight end with their contexts.
func (c *Client) Close() { c.guard.close() }

// Anonymous returns a client that sends no credentials. It shares c's connections,
// and needs no Close of its own. Its per-host slots and Retry-After pauses are
// separate from c's, because strangers choose what it reads and must not be able
// to delay c.
func (c *Client) Anonymous() *Client { return c.anonymous }

// WebID returns the agent that c acts as.
func (c *Client) WebID() string { return c.webID }

// Now returns the time on the client's clock.
func (c *Client) Now() time.Time { return c.now() }

// request describes one HTTP request for Client.do.
type request struct {
	method, url string
	header      http.Header
	body        []byte
	limit       int64 // of the reply's body; zero discards it
	noRedirect  bool
	truncate    bool // a longer body is cut just past the limit, and is no error
}

// do sends r, and sends it again only after a refusal that it has waited out. Any
// status outside 2xx is a *StatusError.
func (c *Client) do(ctx context.Context, r request) (*Document, error) {
	u, err := url.Parse(r.url)
	if err != nil {
		return nil, fmt.Errorf("solid: %s: %w: the URL is malformed", r.method, ErrAddress)
	}
	u.Fragment, u.RawFragment = "", ""
	if err := c.guard.checkURL(u); err != nil {
		return nil, requestError(r.method, u, err)
	}
	w := waiter{home: c.home, relation: c.home.relationOf(u)}
	pauseKey := hostPort(u)
	if w.relation == own {
		pauseKey += " own"
	}
	if err := c.checkPause(pauseKey, r.method, u); err != nil && w.relation == stranger {
		return nil, err
	}
	release, err := c.podSlots.acquire(ctx, podKey(u))
	if err != nil {
		return nil, requestError(r.method, u, err)
	}
	defer release()
	if err := c.checkPause(pauseKey, r.method, u); err != nil && !w.waitOut(ctx, err) {
		return nil, err
	}
	for {
		doc, err := c.send(ctx, r, u)
		// A reply from another host pauses nothing, or one tenant's redirect could
		// block all requests to a shared server.
		if status, ok := errors.AsType[*StatusError](err); ok && SameOrigin(status.URL, r.url) {
			c.pauses.record(pauseKey, status)
		}
		if w.relation == own {
			c.home.noteOutcome(err)
		}
		w.refusals++
		if !w.waitOut(ctx, err) {
			return doc, err
		}
	}
}

// checkPause returns nil unless a Retry-After is still running. Then it returns a
// *StatusError with the server's status code and the time that is left.
func (c *Client) checkPause(key, method string, u *url.URL) error {
	if code, left := c.pauses.get(key); left > 0 {
		return &StatusError{Method: method, URL: redactURL(u), Code: code, RetryAfter: left}
	}
	return nil
}

// send sends r to u once, when the host has a free slot.
func (c *Client) send(ctx context.Context, r request, u *url.URL) (*Document, error) {
	release, err := c.hostSlotsFor(ctx).acquire(ctx, hostPort(u))
	if err != nil {
		return nil, requestError(r.method, u, err)
	}
	defer release()
	defer time.AfterFunc(stalledAfter, release).Stop()

	ctx, cancel := context.WithTimeout(ctx, Timeout)
	defer cancel()
	client := c.following
	if r.noRedirect {
		client = c.direct
	}
	req := client.R().SetContext(ctx).SetHeaderMultiValues(r.header)
	if r.body != nil {
		req.SetBody(r.body)
	}
	reply, err := req.Execute(r.method, u.String())
	if err != nil {
		return nil, requestError(r.method, u, err)
	}
	resp := reply.RawResponse
	defer resp.Body.Close()

	if resp.StatusCode/100 != 2 {
		status := NewStatusError(resp, c.now())
		discard(resp.Body)
		return nil, status
	}
	doc := &Document{
		URL:         resp.Request.URL.String(),
		ContentType: resp.Header.Get("Content-Type"),
		ETag:        resp.Header.Get("ETag"),
		Age:         ageOf(resp.Header),
		Header:      resp.Header,
	}
	if r.limit == 0 {
		discard(resp.Body)
		return doc, nil
	}
	if r.truncate {
		doc.Body, err = io.ReadAll(io.LimitReader(resp.Body, r.limit+1))
	} else {
		doc.Body, err = ReadBody(resp, r.limit)
	}
	if err != nil {
		return nil, requestError(r.method, u, err)
	}
	return doc, nil
}

// discard reads a short body to its end, so that the connection can be reused.
func discard(body io.Reader) { _, _ = io.CopyN(io.Discard, body, maxErrorBody) }

// ReadBody reads a reply of at most limit bytes, counted after decompression.
func ReadBody(resp *http.Response, limit int64) ([]byte, error) {
	if resp.ContentLength <= limit {
		body, err := io.ReadAll(io.LimitReader(resp.Body, limit+1))
		if err != nil {
			return nil, err
		}
		if int64(len(body)) <= limit {
			return body, nil
		}
	}
	return nil, fmt.Errorf("%w: over %d bytes", ErrTooLarge, limit)
}

// requestError wraps the error of a request that got no usable reply. The result
// is Temporary unless the cause is the address, the size or a redirect loop.
func requestError(method string, u *url.URL, err error) error {
	// A *url.Error prints the query, which can hold a secret.
	if inner, ok := errors.AsType[*url.Error](err); ok {
		err = inner.Err
	}
	if !errors.Is(err, ErrAddress) && !errors.Is(err, ErrTooLarge) && !errors.Is(err, errRedirects) {
		err = MarkTemporary(err)
	}
	return fmt.Errorf("solid: %s %s: %w", method, redactURL(u), err)
}
