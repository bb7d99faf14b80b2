package dashboard

import (
	"cmp"
	"crypto/subtle"
	"net/http"
	"net/url"
	"path"
	"strings"
)

const (
	maxFormBytes = 1 << 20

	contentSecurityPolicy = "default-src 'none'; style-src 'self'; script-src 'self'; img-src 'self'; connect-src 'self'; " +
		"form-action 'self'; base-uri 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'"
)

// checkHostAndOrigin sets the security headers that every response has. It refuses a
// request for another host (DNS rebinding) or from another site (CSRF): then it
// writes the response and returns false.
func (s *site) checkHostAndOrigin(w http.ResponseWriter, r *http.Request) bool {
	h := w.Header()
	h.Set("Content-Security-Policy", contentSecurityPolicy)
	h.Set("X-Frame-Options", "DENY")
	h.Set("X-Content-Type-Options", "nosniff")
	h.Set("Referrer-Policy", "same-origin")
	h.Set("Cross-Origin-Opener-Policy", "same-origin")
	h.Set("Cross-Origin-Resource-Policy", "same-origin")
	h.Set("Cache-Control", "no-store")
	if !sameHost(s.address, r.Host) {
		http.Error(w, "The dashboard is not served under this host name.", http.StatusMisdirectedRequest)
		return false
	}
	if err := s.origins.Check(r); err != nil {
		http.Error(w, "This form was sent by another site, so nothing was done.", http.StatusForbidden)
		return false
	}
	return true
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

// stripBasePath returns a copy of r whose path is relative to the site's address. If
// r is for a path outside the site, it answers 404 and returns false.
func (s *site) stripBasePath(w http.ResponseWriter, r *http.Request) (*http.Request, bool) {
	fullPath := r.URL.Path
	if sent, err := url.ParseRequestURI(r.RequestURI); err == nil {
		fullPath = cmp.Or(sent.Path, "/") // http.StripPrefix leaves this alone
	}
	rest, ok := strings.CutPrefix(fullPath+"/", s.address.Path)
	if !ok {
		http.Error(w, "There is no such page. A proxy must pass the dashboard's path on unchanged.", http.StatusNotFound)
		return nil, false
	}
	// The path is cleaned here because ServeMux would redirect to outside the site.
	inner := r.Clone(r.Context())
	inner.URL.Path, inner.URL.RawPath = path.Clean("/"+rest), ""
	return inner, true
}

// requireLogin calls Config.Authenticate. If that returns false without writing a
// response, requireLogin answers 401.
func (d *Dashboard) requireLogin(w http.ResponseWriter, r *http.Request) bool {
	tracked := &trackingWriter{ResponseWriter: w}
	if d.authenticate(tracked, r) {
		return true
	}
	if !tracked.written {
		http.Error(w, "Log in to see this page.", http.StatusUnauthorized)
	}
	return false
}

// A trackingWriter records whether a response has been started.
type trackingWriter struct {
	http.ResponseWriter
	written bool
}

func (w *trackingWriter) WriteHeader(status int) {
	w.written = true
	w.ResponseWriter.WriteHeader(status)
}

func (w *trackingWriter) Write(p []byte) (int, error) {
	w.written = true
	return w.ResponseWriter.Write(p)
}

// parseAndCheckForm parses a posted form and checks its CSRF token. If either fails,
// it shows an error page and returns false.
func (d *Dashboard) parseAndCheckForm(w http.ResponseWriter, r *http.Request) bool {
	r.Body = http.MaxBytesReader(w, r.Body, maxFormBytes)
	if err := r.ParseForm(); err != nil {
		d.showMessage(w, r, http.StatusBadRequest, banner{Title: "This form could not be read", Text: "Nothing was done.", Detail: err.Error()})
		return false
	}
	if !sameSecret(r.PostForm.Get("token"), d.csrfToken) {
		d.showMessage(w, r, http.StatusForbidden, banner{Title: "This form is out of date", Text: "Nothing was done. Go back, reload the page and try again."})
		return false
	}
	return true
}

// sameSecret compares in constant time. An empty secret matches nothing.
func sameSecret(given, secret string) bool {
	return secret != "" && subtle.ConstantTimeCompare([]byte(given), []byte(secret)) == 1
}
