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
	maxForm = 1 << 20

	contentPolicy = "default-src 'none'; style-src 'self'; script-src 'self'; img-src 'self'; connect-src 'self'; " +
		"form-action 'self'; base-uri 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'"
)

// admit sets the headers of every response, and turns away a request that is
// for another host or that another site made a browser send.
func (s *site) admit(w http.ResponseWriter, r *http.Request) bool {
	h := w.Header()
	h.Set("Content-Security-Policy", contentPolicy)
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

func sameHost(address *url.URL, host string) bool {
	standard := ":80"
	if address.Scheme == "https" {
		standard = ":443"
	}
	return strings.EqualFold(strings.TrimSuffix(address.Host, standard), strings.TrimSuffix(host, standard))
}

// within returns the request with its path made relative to the site's, or else answers it.
func (s *site) within(w http.ResponseWriter, r *http.Request) (*http.Request, bool) {
	whole := r.URL.Path
	if sent, err := url.ParseRequestURI(r.RequestURI); err == nil {
		whole = cmp.Or(sent.Path, "/") // http.StripPrefix leaves this alone
	}
	rest, ok := strings.CutPrefix(whole+"/", s.address.Path)
	if !ok {
		http.Error(w, "There is no such page. A proxy must pass the dashboard's path on unchanged.", http.StatusNotFound)
		return nil, false
	}
	// The path is cleaned here because ServeMux would redirect to outside the site.
	inner := r.Clone(r.Context())
	inner.URL.Path, inner.URL.RawPath = path.Clean("/"+rest), ""
	return inner, true
}

func (d *Dashboard) loggedIn(w http.ResponseWriter, r *http.Request) bool {
	watched := &watchedWriter{ResponseWriter: w}
	if d.authenticate(watched, r) {
		return true
	}
	if !watched.written {
		http.Error(w, "Log in to see this page.", http.StatusUnauthorized)
	}
	return false
}

type watchedWriter struct {
	http.ResponseWriter
	written bool
}

func (w *watchedWriter) WriteHeader(status int) {
	w.written = true
	w.ResponseWriter.WriteHeader(status)
}

func (w *watchedWriter) Write(p []byte) (int, error) {
	w.written = true
	return w.ResponseWriter.Write(p)
}

// ownForm parses a posted form, and turns it away unless this dashboard rendered it.
func (d *Dashboard) ownForm(w http.ResponseWriter, r *http.Request) bool {
	r.Body = http.MaxBytesReader(w, r.Body, maxForm)
	if err := r.ParseForm(); err != nil {
		d.say(w, r, http.StatusBadRequest, notice{Title: "This form could not be read", Text: "Nothing was done.", Detail: err.Error()})
		return false
	}
	if !sameSecret(r.PostForm.Get("token"), d.token) {
		d.say(w, r, http.StatusForbidden, notice{Title: "This form is out of date", Text: "Nothing was done. Go back, reload the page and try again."})
		return false
	}
	return true
}

func sameSecret(given, secret string) bool {
	return secret != "" && subtle.ConstantTimeCompare([]byte(given), []byte(secret)) == 1
}
