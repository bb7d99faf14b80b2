package main

import (
	"crypto/subtle"
	"errors"
	"html/template"
	"net/http"

	"github.com/solid-dco/dco/consent"
)

// An authenticator returns the WebID that a request's sender has proved to be theirs.
//
// A real service puts its own login here, such as a Solid-OIDC session. Never
// take the WebID from a form, a URL or a header that the sender can set: anyone
// could then name another person and be shown their data.
type authenticator func(r *http.Request) (webID string, ok bool)

// passwordLogin stands in for a real login. It knows one person, and uses HTTP
// Basic authentication, which without TLS is fit only for loopback.
func passwordLogin(webID, password string) authenticator {
	return func(r *http.Request) (string, bool) {
		_, given, ok := r.BasicAuth()
		if !ok || subtle.ConstantTimeCompare([]byte(given), []byte(password)) != 1 {
			return "", false
		}
		return webID, true
	}
}

// handler returns the service's pages, all of them behind the login.
func (s *service) handler(authenticate authenticator) http.Handler {
	mux := http.NewServeMux()
	route := func(pattern string, handle func(w http.ResponseWriter, r *http.Request, webID string)) {
		mux.HandleFunc(pattern, func(w http.ResponseWriter, r *http.Request) {
			// A browser's cache is a copy that a withdrawal cannot erase.
			w.Header().Set("Cache-Control", "no-store")
			w.Header().Set("Content-Security-Policy", "default-src 'none'; frame-ancestors 'none'")
			webID, ok := authenticate(r)
			if !ok {
				w.Header().Set("WWW-Authenticate", `Basic realm="Steps"`)
				s.render(w, http.StatusUnauthorized, "Log in with the password that the service printed.")
				return
			}
			handle(w, r, webID)
		})
	}
	route("GET /{$}", s.handleSteps)
	route("POST /ask", s.handleAsk)
	return http.NewCrossOriginProtection().Handler(mux)
}

func (s *service) handleAsk(w http.ResponseWriter, r *http.Request, webID string) {
	switch err := s.ask(r.Context(), webID); {
	case err == nil:
		s.render(w, http.StatusAccepted, "We have asked. Answer in your consent dashboard.")
	case errors.Is(err, consent.ErrNotSetUp):
		s.render(w, http.StatusConflict, "Open your consent dashboard once, to set your Pod up.")
	default:
		s.log.Error("asking for consent", "error", err)
		s.render(w, http.StatusBadGateway, "We could not send the request to your Pod.")
	}
}

func (s *service) handleSteps(w http.ResponseWriter, r *http.Request, webID string) {
	steps, err := s.steps(r.Context(), webID)
	switch {
	case err == nil:
		s.render(w, http.StatusOK, "Your steps: "+string(steps))
	case errors.Is(err, errNoCopy), errors.Is(err, consent.ErrDenied):
		s.render(w, http.StatusForbidden, "We have no steps that we may show you.")
	case errors.Is(err, consent.ErrUnavailable):
		s.render(w, http.StatusServiceUnavailable, "We cannot confirm your consent just now. Try again later.")
	default:
		s.log.Error("showing steps", "error", err)
		s.render(w, http.StatusInternalServerError, "Something went wrong on our side.")
	}
}

var page = template.Must(template.New("page").Parse(`<!doctype html>
<html lang="en">
<title>Steps</title>
<h1>Steps</h1>
<p>{{.}}</p>
<p><a href="/">Show my steps</a></p>
<form method="post" action="/ask"><button>Ask for my consent</button></form>
</html>
`))

func (s *service) render(w http.ResponseWriter, status int, message string) {
	w.Header().Set("Content-Type", "text/html; charset=utf-8")
	w.WriteHeader(status)
	if err := page.Execute(w, message); err != nil {
		s.log.Warn("writing a page", "error", err)
	}
}
