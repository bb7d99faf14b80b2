package dashboard

import (
	"crypto/subtle"
	"net/http"

	"github.com/solid-dco/dco/consent/internal/webui"
)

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
	if err := webui.ParseForm(w, r); err != nil {
		d.showMessage(w, r, http.StatusBadRequest, banner{Title: "This form could not be read", Text: "Nothing was done.", Detail: err.Error()})
		return false
	}
	if !d.isFormToken(r, r.PostForm.Get(webui.TokenField)) {
		d.showMessage(w, r, http.StatusForbidden, banner{Title: "This form is out of date", Text: "Nothing was done. Go back, reload the page and try again."})
		return false
	}
	return true
}

func (d *Dashboard) isFormToken(r *http.Request, token string) bool {
	if host := webui.HostOf(r); host != nil {
		return host.IsFormToken(token)
	}
	return sameSecret(token, d.csrfToken)
}

// sameSecret compares in constant time. An empty secret matches nothing.
func sameSecret(given, secret string) bool {
	return secret != "" && subtle.ConstantTimeCompare([]byte(given), []byte(secret)) == 1
}
