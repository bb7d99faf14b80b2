package portal

import (
	"net/http"
	"net/url"
	"path"
	"strings"

	"github.com/solid-dco/dco/internal/protocol/handoff"
)

const (
	// nextParam carries a destination through the login and set-up.
	nextParam = "next"
	// forwardedParam marks a link by which one portal has sent a person to another.
	forwardedParam = "forwarded"
)

// A destination is the page that a person was going to when they had to log in or
// agree to set-up. It is relative to a portal's URL, so it cannot lead off the portal.
type destination struct {
	page  string // clean, with no leading slash
	query url.Values
}

// parseDestination reads what [destination.String] wrote. Anything else gives some
// page of the portal too.
func parseDestination(s string) destination {
	u, err := url.Parse(s)
	if err != nil {
		u = new(url.URL)
	}
	return newDestination(u.Path, u.Query())
}

// destinationOf returns the page to come back to after a request that could not be served.
func destinationOf(r *http.Request) destination {
	switch page := r.URL.Path[1:]; {
	case r.Form.Has(nextParam):
		return parseDestination(r.Form.Get(nextParam))
	case r.Method == http.MethodGet, strings.HasPrefix(page, handoff.RequestsPath):
		return newDestination(page, r.Form)
	case r.Form.Has(handoff.InvitationParam):
		return newDestination(handoff.ConnectPath, r.Form)
	}
	return newDestination("", nil)
}

// newDestination keeps only the parameters of the flow, so that no field of a form ends
// up in a URL.
func newDestination(page string, params url.Values) destination {
	d := destination{page: path.Clean("/" + page)[1:], query: url.Values{}}
	for _, name := range []string{handoff.InvitationParam, handoff.ReturnParam, forwardedParam} {
		if value := params.Get(name); value != "" {
			d.query.Set(name, value)
		}
	}
	return d
}

func (d destination) String() string {
	return (&url.URL{Path: "/" + d.page, RawQuery: d.query.Encode()}).String()
}

// at returns the destination's URL at a portal.
func (d destination) at(portal string) string { return handoff.PortalPage(portal, d.String()[1:]) }

func (d destination) wasForwarded() bool { return d.query.Has(forwardedParam) }
