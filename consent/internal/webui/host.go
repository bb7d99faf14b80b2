package webui

import (
	"context"
	"net/http"
	"time"
)

// A Host is what a portal tells a dashboard about one request. It travels in the
// request's context, since one dashboard serves all of a person's browsers.
type Host struct {
	// WebID is that of the person who is logged in.
	WebID string
	// FormToken and IsFormToken replace the dashboard's own CSRF token, which no other
	// replica would know.
	FormToken   string
	IsFormToken func(token string) bool

	// KeepOpen keeps the portal from closing the dashboard as idle, until release is called.
	KeepOpen func() (release func())

	// Notice, if set, is shown above the page.
	Notice *Banner
	// LoginEnds is when the portal will probably lose its login, or zero if it will not.
	LoginEnds time.Time

	// Return is the token with which an application has asked to have the person back, or
	// "". It has not been verified. The dashboard only carries it through its forms and
	// redirects.
	Return string
	// ReturnAddress returns where Return leads, if the request has been answered and
	// its controller signed Return for it. Otherwise it returns "".
	ReturnAddress func(ctx context.Context, requestID string) string
}

type hostKey struct{}

// WithHost returns a shallow copy of r that carries h.
func WithHost(r *http.Request, h *Host) *http.Request {
	return r.WithContext(context.WithValue(r.Context(), hostKey{}, h))
}

// HostOf returns the request's Host, or nil if it did not come through a portal.
func HostOf(r *http.Request) *Host {
	h, _ := r.Context().Value(hostKey{}).(*Host)
	return h
}
