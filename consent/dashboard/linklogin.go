package dashboard

import (
	"crypto/rand"
	"crypto/sha256"
	"fmt"
	"io"
	"maps"
	"net/http"
	"strings"
	"sync"
	"time"

	"github.com/solid-dco/dco/consent/internal/webui"
)

const (
	linkLifetime    = 15 * time.Minute
	sessionLifetime = 12 * time.Hour
	// minPrintInterval keeps a visitor from flooding the terminal with links.
	minPrintInterval = 2 * time.Second
	cookieName       = "dco-session"
)

// A linkLogin is the login of [Serve]. It prints a link with a one-time token, and
// gives a session cookie to the browser that opens the link. So only someone who can
// read the program's output can log in.
type linkLogin struct {
	dashboard *Dashboard
	site      *site // renders the locked page at "/", so that its links do not reveal the dashboard's secret path
	routes    *http.ServeMux
	out       io.Writer

	mu        sync.Mutex
	token     string // of the latest link; empty once that has been used
	printedAt time.Time
	issuedAt  time.Time
	sessions  map[string]time.Time // expiry, by the hash of the cookie
}

// ServeHTTP passes requests beneath the secret path to the dashboard, and answers
// all others itself.
func (l *linkLogin) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	secretPath := l.dashboard.site.Address.Path
	if first, _, _ := strings.Cut(strings.TrimPrefix(r.URL.Path, "/"), "/"); sameSecret("/"+first+"/", secretPath) {
		l.dashboard.ServeHTTP(w, r)
	} else if l.site.CheckHostAndOrigin(w, r) {
		l.routes.ServeHTTP(w, r)
	}
}

// printLink prints a login link, but no more often than minPrintInterval while one
// is unused. An unused link with more than half of linkLifetime left is printed
// again rather than replaced. Otherwise a visitor could keep cancelling the link
// that the subject is about to use.
func (l *linkLogin) printLink() error {
	l.mu.Lock()
	if l.token != "" && time.Since(l.printedAt) < minPrintInterval {
		l.mu.Unlock()
		return nil
	}
	if l.token == "" || time.Since(l.issuedAt) > linkLifetime/2 {
		l.token, l.issuedAt = rand.Text(), time.Now()
	}
	l.printedAt = time.Now()
	token := l.token
	l.mu.Unlock()
	_, err := fmt.Fprintf(l.out, "Open the dashboard with this one-time link: %slogin?token=%s\n", l.site.Address, token)
	return err
}

func (l *linkLogin) handleNewLink(w http.ResponseWriter, _ *http.Request) {
	if err := l.printLink(); err != nil {
		l.dashboard.log.Warn("printing a link failed", "error", err)
		l.showLocked(w, http.StatusInternalServerError, "A link could not be printed. Restart the dashboard to get one.")
		return
	}
	l.showLocked(w, http.StatusOK, "A link has been printed. Look where the dashboard was started.")
}

func (l *linkLogin) handleLogin(w http.ResponseWriter, r *http.Request) {
	if r.Method == http.MethodHead { // a link checker must not use the link up
		return
	}
	session, ok := l.redeemToken(r.URL.Query().Get("token"))
	if !ok {
		l.showLocked(w, http.StatusUnauthorized, "That link has been used already, or has expired.")
		return
	}
	http.SetCookie(w, l.sessionCookie(session, 0))
	l.dashboard.site.redirect(w, r, "")
}

// redeemToken uses up a valid token, and returns the cookie value of a new session.
func (l *linkLogin) redeemToken(token string) (session string, ok bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if !sameSecret(token, l.token) || time.Since(l.issuedAt) > linkLifetime {
		return "", false
	}
	maps.DeleteFunc(l.sessions, func(_ string, expiry time.Time) bool { return time.Now().After(expiry) })
	l.token, session = "", rand.Text()
	l.sessions[sha256Hex([]byte(session))] = time.Now().Add(sessionLifetime)
	return session, true
}

func (l *linkLogin) handleLogout(w http.ResponseWriter, r *http.Request) {
	l.mu.Lock()
	for _, c := range r.CookiesNamed(cookieName) {
		delete(l.sessions, sha256Hex([]byte(c.Value)))
	}
	l.mu.Unlock()
	http.SetCookie(w, l.sessionCookie("", -1))
	l.showLocked(w, http.StatusOK, "You have logged out.")
}

// authenticate is the dashboard's Config.Authenticate. Unless the request has the
// cookie of an unexpired session, it shows the locked page and returns false.
func (l *linkLogin) authenticate(w http.ResponseWriter, r *http.Request) bool {
	valid := false
	l.mu.Lock()
	for _, c := range r.CookiesNamed(cookieName) {
		valid = valid || time.Now().Before(l.sessions[sha256Hex([]byte(c.Value))])
	}
	l.mu.Unlock()
	if !valid {
		l.showLocked(w, http.StatusUnauthorized, "")
	}
	return valid
}

func (l *linkLogin) sessionCookie(value string, maxAge int) *http.Cookie {
	return &http.Cookie{
		Name: cookieName, Value: value, Path: l.dashboard.site.Address.EscapedPath(),
		MaxAge: maxAge, HttpOnly: true, SameSite: http.SameSiteLaxMode,
	}
}

func (l *linkLogin) showLocked(w http.ResponseWriter, status int, message string) {
	l.site.render(w, status, "locked", struct {
		layout
		Message string
	}{layout{Layout: webui.Layout{Title: "Locked"}}, message})
}

func sha256Hex(data []byte) string { return fmt.Sprintf("%x", sha256.Sum256(data)) }
