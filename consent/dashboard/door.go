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
)

const (
	linkLife    = 15 * time.Minute
	sessionLife = 12 * time.Hour
	// linkPause keeps a visitor from flooding the terminal.
	linkPause  = 2 * time.Second
	cookieName = "dco-session"
)

// A door is the login of [Serve]: whoever can read its output may come in.
type door struct {
	inside *Dashboard
	site   *site // at the root, and knows nothing of the dashboard's path
	routes *http.ServeMux
	out    io.Writer

	mu       sync.Mutex
	link     string // the token that has not been used, if there is one
	printed  time.Time
	issued   time.Time
	sessions map[string]time.Time // expiry, by the hash of the cookie
}

func (g *door) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	secret := g.inside.site.address.Path
	if first, _, _ := strings.Cut(strings.TrimPrefix(r.URL.Path, "/"), "/"); sameSecret("/"+first+"/", secret) {
		g.inside.ServeHTTP(w, r)
	} else if g.site.admit(w, r) {
		g.routes.ServeHTTP(w, r)
	}
}

// announce prints a link. One with most of its life left is printed again, so
// that a visitor cannot keep cancelling the link that the subject is about to use.
func (g *door) announce() error {
	g.mu.Lock()
	if g.link != "" && time.Since(g.printed) < linkPause {
		g.mu.Unlock()
		return nil
	}
	if g.link == "" || time.Since(g.issued) > linkLife/2 {
		g.link, g.issued = rand.Text(), time.Now()
	}
	g.printed = time.Now()
	link := g.link
	g.mu.Unlock()
	_, err := fmt.Fprintf(g.out, "Open the dashboard with this one-time link: %slogin?token=%s\n", g.site.address, link)
	return err
}

func (g *door) anotherLink(w http.ResponseWriter, _ *http.Request) {
	if err := g.announce(); err != nil {
		g.inside.log.Warn("printing a link failed", "error", err)
		g.locked(w, http.StatusInternalServerError, "A link could not be printed. Restart the dashboard to get one.")
		return
	}
	g.locked(w, http.StatusOK, "A link has been printed. Look where the dashboard was started.")
}

func (g *door) logIn(w http.ResponseWriter, r *http.Request) {
	if r.Method == http.MethodHead { // a link checker must not use the link up
		return
	}
	session, ok := g.redeem(r.URL.Query().Get("token"))
	if !ok {
		g.locked(w, http.StatusUnauthorized, "That link has been used already, or has expired.")
		return
	}
	http.SetCookie(w, g.cookie(session, 0))
	g.inside.site.redirect(w, r, "")
}

func (g *door) redeem(token string) (session string, ok bool) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if !sameSecret(token, g.link) || time.Since(g.issued) > linkLife {
		return "", false
	}
	maps.DeleteFunc(g.sessions, func(_ string, expiry time.Time) bool { return time.Now().After(expiry) })
	g.link, session = "", rand.Text()
	g.sessions[digest([]byte(session))] = time.Now().Add(sessionLife)
	return session, true
}

func (g *door) logOut(w http.ResponseWriter, r *http.Request) {
	g.mu.Lock()
	for _, c := range r.CookiesNamed(cookieName) {
		delete(g.sessions, digest([]byte(c.Value)))
	}
	g.mu.Unlock()
	http.SetCookie(w, g.cookie("", -1))
	g.locked(w, http.StatusOK, "You have logged out.")
}

// admit is the dashboard's Config.Authenticate.
func (g *door) admit(w http.ResponseWriter, r *http.Request) bool {
	valid := false
	g.mu.Lock()
	for _, c := range r.CookiesNamed(cookieName) {
		valid = valid || time.Now().Before(g.sessions[digest([]byte(c.Value))])
	}
	g.mu.Unlock()
	if !valid {
		g.locked(w, http.StatusUnauthorized, "")
	}
	return valid
}

func (g *door) cookie(value string, maxAge int) *http.Cookie {
	return &http.Cookie{
		Name: cookieName, Value: value, Path: g.inside.site.address.EscapedPath(),
		MaxAge: maxAge, HttpOnly: true, SameSite: http.SameSiteLaxMode,
	}
}

func (g *door) locked(w http.ResponseWriter, status int, news string) {
	g.site.render(w, status, "locked", struct {
		frame
		News string
	}{frame{Title: "Locked"}, news})
}

func digest(data []byte) string { return fmt.Sprintf("%x", sha256.Sum256(data)) }
