package podhttp

import "net/http"

const maxRedirects = 5

// credentialTransport sends a request with credentials, unless redirects have
// taken it out of the origin that the caller asked for.
type credentialTransport struct {
	guard *addressGuard
	login http.RoundTripper
}

func (t *credentialTransport) RoundTrip(req *http.Request) (*http.Response, error) {
	if !leftOrigin(req) {
		// The URL is checked here too, since a caller's login may bypass the
		// transport that it was given.
		return t.guard.sendIfAllowed(t.login, req)
	}
	// On a redirect, net/http forwards Authorization and Cookie to another port
	// or a subdomain, and DPoP and Referer to any host.
	req = req.Clone(req.Context())
	for _, name := range []string{"Authorization", "DPoP", "Cookie", "Referer"} {
		req.Header.Del(name)
	}
	return t.guard.RoundTrip(req)
}

// leftOrigin reports whether any hop before req had another origin. Coming
// back does not restore credentials: the other origin chose the URL.
func leftOrigin(req *http.Request) bool {
	for hop := req; hop.Response != nil; {
		hop = hop.Response.Request
		if hop == nil || !sameOrigin(hop.URL, req.URL) {
			return true
		}
	}
	return false
}

// roundTrip sends req and sets the reply's Request to it. That lets leftOrigin
// walk back through redirects, and hides the copy of req that has credentials.
func roundTrip(next http.RoundTripper, req *http.Request) (*http.Response, error) {
	resp, err := next.RoundTrip(req)
	if resp != nil {
		resp.Request = req
	}
	return resp, err
}

// followSafely is a redirect policy. A read may be redirected anywhere, and a
// write only if it keeps its method and origin. After a 301, 302 or 303 net/http
// would send a GET, whose success would be mistaken for the write's.
func followSafely(req *http.Request, via []*http.Request) error {
	first := via[0]
	read := first.Method == http.MethodGet || first.Method == http.MethodHead
	if !read && (req.Method != first.Method || !sameOrigin(req.URL, first.URL)) {
		return http.ErrUseLastResponse
	}
	return followUpToLimit(req, via)
}

// followUpToLimit is a redirect policy that fails after maxRedirects.
func followUpToLimit(_ *http.Request, via []*http.Request) error {
	if len(via) > maxRedirects {
		return errRedirects
	}
	return nil
}

func followNothing(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }

// HTTP returns a logged-in client for an application's own requests. It streams,
// does not retry, and ignores the per-host cap and Retry-After pauses. wrap, if
// not nil, sees every hop of a redirect, and must pass on the request that it is
// given or a clone. Another origin gets no credentials.
func (c *Client) HTTP(wrap func(next http.RoundTripper) http.RoundTripper) *http.Client {
	t := c.transport
	if wrap != nil {
		t = wrap(t)
	}
	return &http.Client{Transport: t, CheckRedirect: followUpToLimit}
}
