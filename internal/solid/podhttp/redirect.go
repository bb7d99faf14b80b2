package podhttp

import "net/http"

const maxRedirects = 5

// agent sends a request with credentials, unless redirects have taken it out
// of the origin that the caller asked for.
type agent struct {
	guard *guard
	login http.RoundTripper
}

func (a *agent) RoundTrip(req *http.Request) (*http.Response, error) {
	if !leftOrigin(req) {
		// Checked here too, since a caller's login may ignore its base.
		return a.guard.send(a.login, req)
	}
	// net/http keeps some of these for another port or a subdomain, and the
	// rest for any host.
	req = req.Clone(req.Context())
	for _, name := range []string{"Authorization", "DPoP", "Cookie", "Referer"} {
		req.Header.Del(name)
	}
	return a.guard.RoundTrip(req)
}

// leftOrigin reports whether any hop before req had another origin. Coming
// back does not restore credentials: the other origin chose the URL.
func leftOrigin(req *http.Request) bool {
	for hop := req; hop.Response != nil; {
		if hop = hop.Response.Request; hop == nil || !sameOrigin(hop.URL, req.URL) {
			return true
		}
	}
	return false
}

// roundTrip makes the reply name req as its request. That links the hops of a
// redirect, and hides the copy to which a login added credentials.
func roundTrip(next http.RoundTripper, req *http.Request) (*http.Response, error) {
	resp, err := next.RoundTrip(req)
	if resp != nil {
		resp.Request = req
	}
	return resp, err
}

// followSafely lets a read go anywhere, and a write only where it stays the
// same write in the same origin. After a 301, 302 or 303 net/http would send a
// GET, whose success would pass for the write's.
func followSafely(req *http.Request, via []*http.Request) error {
	first := via[0]
	read := first.Method == http.MethodGet || first.Method == http.MethodHead
	if !read && (req.Method != first.Method || !sameOrigin(req.URL, first.URL)) {
		return http.ErrUseLastResponse
	}
	return followFew(req, via)
}

func followFew(_ *http.Request, via []*http.Request) error {
	if len(via) > maxRedirects {
		return errRedirects
	}
	return nil
}

func followNothing(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }

// HTTP returns a logged-in client for an application's own requests. It
// streams, does not retry, and is outside the cap and pauses per host. wrap,
// if not nil, sees every hop of a redirect, and must pass on the request that
// it is given or a clone. Another origin gets no credentials.
func (c *Client) HTTP(wrap func(next http.RoundTripper) http.RoundTripper) *http.Client {
	t := c.transport
	if wrap != nil {
		t = wrap(t)
	}
	return &http.Client{Transport: t, CheckRedirect: followFew}
}
