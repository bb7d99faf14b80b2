package main

import (
	_ "embed" // for the page's template
	"errors"
	"html/template"
	"io/fs"
	"net/http"
	"strings"

	"github.com/solid-dco/dco/consent"
)

// A site is the service's pages. It has either a portalURL or a login.
type site struct {
	*service
	url       string        // ends in a slash
	portalURL string        // people log in by connecting through this portal
	login     authenticator // or else by this
	isDemo    bool          // this program runs the portal too
	sessions  sessions
}

func (s *site) handler() (http.Handler, error) {
	mux := http.NewServeMux()
	authenticate := s.login
	if s.portalURL != "" {
		connect, err := s.connectHandler()
		if err != nil {
			return nil, err
		}
		mux.Handle("GET /connect", connect)
		authenticate = s.sessions.authenticate
	}
	mux.Handle("GET /{$}", s.guardSteps(s.handleSteps, authenticate))
	mux.HandleFunc("POST /ask", func(w http.ResponseWriter, r *http.Request) {
		if webID, ok := authenticate(r); ok {
			s.handleAsk(w, r, webID)
		} else {
			s.handleStranger(w, r)
		}
	})
	return http.NewCrossOriginProtection().Handler(mux), nil
}

// handleStranger answers someone who is not logged in.
func (s *site) handleStranger(w http.ResponseWriter, r *http.Request) {
	switch {
	case s.portalURL == "":
		w.Header().Set("WWW-Authenticate", `Basic realm="Steps"`)
		s.render(w, http.StatusUnauthorized, view{Message: "Log in with the password that the service printed."})
	case r.Method == http.MethodPost:
		s.render(w, http.StatusForbidden, view{Message: "Connect your Pod first.", CanAsk: true})
	default:
		s.render(w, http.StatusOK, view{Message: "See how far you have walked.", CanAsk: true})
	}
}

func (s *site) handleAsk(w http.ResponseWriter, r *http.Request, webID string) {
	switch err := s.ask(r.Context(), webID); {
	case err == nil:
		s.render(w, http.StatusAccepted, view{Message: "We have asked. Answer in your consent dashboard."})
	case errors.Is(err, consent.ErrNotSetUp):
		s.render(w, http.StatusConflict, view{Message: "Open your consent dashboard once, to set your Pod up.", CanAsk: true})
	default:
		s.log.Error("asking for consent", "error", err)
		s.render(w, http.StatusBadGateway, view{Message: "We could not send the request to your Pod.", CanAsk: true})
	}
}

func (s *site) handleSteps(w http.ResponseWriter, r *http.Request) {
	doc, err := s.steps(r.Context())
	switch {
	case err == nil:
		s.render(w, http.StatusOK, view{Message: "Your steps: " + string(doc.Content), ConsentID: doc.ConsentID})
	case errors.Is(err, fs.ErrNotExist):
		s.render(w, http.StatusNotFound, view{Message: "Your Pod has no " + stepsPath + "."})
	case errors.Is(err, consent.ErrDenied):
		s.refuseSteps(w, r, http.StatusForbidden, err)
	case errors.Is(err, consent.ErrUnavailable):
		s.refuseSteps(w, r, http.StatusServiceUnavailable, err)
	default:
		s.refuseSteps(w, r, http.StatusInternalServerError, err)
	}
}

// refuseSteps explains why no steps are shown.
func (s *site) refuseSteps(w http.ResponseWriter, r *http.Request, status int, err error) {
	switch {
	case status == http.StatusUnauthorized:
		s.handleStranger(w, r)
	case errors.Is(err, errNoConsent):
		s.render(w, status, view{Message: "We hold no copy of your steps, and no consent to read them.", CanAsk: true})
	case status == http.StatusForbidden:
		s.render(w, status, view{Message: "We have no steps that we may show you.", CanAsk: true})
	case status == http.StatusServiceUnavailable:
		s.render(w, status, view{Message: "We cannot confirm your consent just now. Try again later."})
	default:
		s.log.Error("showing steps", "error", err)
		s.render(w, status, view{Message: "Something went wrong on our side."})
	}
}

//go:embed page.html
var pageSource string

var page = template.Must(template.New("page").Parse(pageSource))

// A view is what page.html shows.
type view struct {
	Message   string
	ConsentID string // of the consent under which steps are shown
	CanAsk    bool   // offer the button that leads to a request

	PortalURL string // with no final slash; render sets this and IsDemo
	IsDemo    bool
}

func (s *site) render(w http.ResponseWriter, status int, v view) {
	v.PortalURL, v.IsDemo = strings.TrimSuffix(s.portalURL, "/"), s.isDemo
	// A browser's cache is a copy that a withdrawal cannot erase.
	w.Header().Set("Cache-Control", "no-store")
	w.Header().Set("Content-Security-Policy", "default-src 'none'; style-src 'unsafe-inline'; frame-ancestors 'none'")
	w.Header().Set("Content-Type", "text/html; charset=utf-8")
	w.WriteHeader(status)
	if err := page.Execute(w, v); err != nil {
		s.log.Warn("writing a page", "error", err)
	}
}
