package main

import (
	"crypto/rand"
	"crypto/subtle"
	"net/http"
	"net/url"
	"sync"
)

// An authenticator returns the WebID that a request's sender has proved to be theirs.
//
// Never take the WebID from a form, a URL or a header that the sender can set:
// anyone could then name another person and be shown their data.
type authenticator func(r *http.Request) (webID string, ok bool)

// sessions stands in for a service's session store. It remembers who has connected,
// until the program ends.
type sessions struct {
	mu     sync.Mutex
	webIDs map[string]string // by the secret in the cookie
}

func (s *sessions) logIn(w http.ResponseWriter, r *http.Request, webID string) {
	secret := rand.Text()
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.webIDs == nil {
		s.webIDs = map[string]string{}
	}
	s.webIDs[secret] = webID
	http.SetCookie(w, &http.Cookie{
		Name: cookieName(r), Value: secret, Path: "/", HttpOnly: true, Secure: r.TLS != nil, SameSite: http.SameSiteLaxMode,
	})
}

// authenticate is an authenticator.
func (s *sessions) authenticate(r *http.Request) (string, bool) {
	cookie, err := r.Cookie(cookieName(r))
	if err != nil {
		return "", false
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	webID, ok := s.webIDs[cookie.Value]
	return webID, ok
}

// cookieName includes the port, since browsers share cookies between a host's ports.
func cookieName(r *http.Request) string { return "steps" + (&url.URL{Host: r.Host}).Port() }

// passwordLogin stands in for a login that a service has already. It knows one person,
// and uses HTTP Basic authentication, which without TLS is fit only for loopback.
func passwordLogin(webID, password string) authenticator {
	return func(r *http.Request) (string, bool) {
		_, given, ok := r.BasicAuth()
		if !ok || subtle.ConstantTimeCompare([]byte(given), []byte(password)) != 1 {
			return "", false
		}
		return webID, true
	}
}
