package webui

import (
	"cmp"
	"net/http"
	"net/url"
	"path"
	"strings"
)

// TokenField is the field in which the template "token" posts [Tokens.CSRFToken].
const TokenField = "token"

const maxFormBytes = 1 << 20

func contentSecurityPolicy(formAction string) string {
	return "default-src 'none'; style-src 'self'; script-src 'self'; img-src 'self'; connect-src 'self'; " +
		"form-action " + formAction + "; base-uri 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'"
}

// CheckHostAndOrigin sets the security headers that every response has. It refuses a
// request for another host (DNS rebinding) or from another site (CSRF): then it
// writes the response and returns false.
func (s *Site) CheckHostAndOrigin(w http.ResponseWriter, r *http.Request) bool {
	h := w.Header()
	h.Set("Content-Security-Policy", contentSecurityPolicy("'self'"))
	h.Set("X-Frame-Options", "DENY")
	h.Set("X-Content-Type-Options", "nosniff")
	h.Set("Referrer-Policy", "same-origin")
	h.Set("Cross-Origin-Opener-Policy", "same-origin")
	h.Set("Cross-Origin-Resource-Policy", "same-origin")
	h.Set("Cache-Control", "no-store")
	if !sameHost(s.Address, r.Host) {
		http.Error(w, "These pages are not served under this host name.", http.StatusMisdirectedRequest)
		return false
	}
	if err := s.origins.Check(r); err != nil {
		http.Error(w, "This form was sent by another site, so nothing was done.", http.StatusForbidden)
		return false
	}
	return true
}

// AllowFormsToLeave is for a page whose form is answered with a redirect to another
// site. Chromium holds every redirect that follows a form to the page's form-action,
// and the other site may redirect again, so no list of origins would do.
func AllowFormsToLeave(w http.ResponseWriter) {
	w.Header().Set("Content-Security-Policy", contentSecurityPolicy("'self' https: http:"))
}

// sameHost reports whether a Host header names the host of address, ignoring case
// and the scheme's default port.
func sameHost(address *url.URL, host string) bool {
	defaultPort := ":80"
	if address.Scheme == "https" {
		defaultPort = ":443"
	}
	return strings.EqualFold(strings.TrimSuffix(address.Host, defaultPort), strings.TrimSuffix(host, defaultPort))
}

// StripBasePath returns a copy of r whose path is relative to the site's address. If
// r is for a path outside the site, it answers 404 and returns false.
func (s *Site) StripBasePath(w http.ResponseWriter, r *http.Request) (*http.Request, bool) {
	fullPath := r.URL.Path
	if sent, err := url.ParseRequestURI(r.RequestURI); err == nil {
		fullPath = cmp.Or(sent.Path, "/") // http.StripPrefix leaves this alone
	}
	rest, ok := strings.CutPrefix(fullPath+"/", s.Address.Path)
	if !ok {
		http.Error(w, "There is no such page. A proxy must pass the whole path on unchanged.", http.StatusNotFound)
		return nil, false
	}
	// The path is cleaned here because ServeMux would redirect to outside the site.
	inner := r.Clone(r.Context())
	inner.URL.Path, inner.URL.RawPath = path.Clean("/"+rest), ""
	return inner, true
}

// ParseForm is [http.Request.ParseForm] with a limit on the size of the body.
func ParseForm(w http.ResponseWriter, r *http.Request) error {
	if r.Body != nil {
		r.Body = http.MaxBytesReader(w, r.Body, maxFormBytes)
	}
	return r.ParseForm()
}
