package portal

import (
	"crypto/sha256"
	"fmt"
	"net/http"
	"net/url"
	"time"
)

// maxCookieValue keeps a cookie within the 4,096 bytes that browsers store.
const maxCookieValue = 3900

// A cookie is one of the portal's cookies, without its value.
type cookie struct {
	name, path string
	secure     bool
	lifetime   time.Duration
}

// newCookie names a cookie after the portal's address, since browsers share cookies
// between all the ports of a host.
func newCookie(address *url.URL, purpose string, lifetime time.Duration) cookie {
	c := cookie{name: fmt.Sprintf("dco-%s-%.4x", purpose, sha256.Sum256([]byte(address.String()))), path: address.EscapedPath(), lifetime: lifetime}
	if address.Scheme == "https" {
		// With this prefix, a Pod on a neighbouring subdomain cannot plant a cookie of its own.
		c.name, c.path, c.secure = "__Host-"+c.name, "/", true
	}
	return c
}

func (c cookie) get(r *http.Request) string {
	sent, err := r.Cookie(c.name)
	if err != nil {
		return ""
	}
	return sent.Value
}

func (c cookie) set(w http.ResponseWriter, value string) {
	c.write(w, value, int(c.lifetime/time.Second))
}

func (c cookie) clear(w http.ResponseWriter) { c.write(w, "", -1) }

func (c cookie) write(w http.ResponseWriter, value string, maxAge int) {
	http.SetCookie(w, &http.Cookie{
		Name: c.name, Value: value, Path: c.path, MaxAge: maxAge, Secure: c.secure, HttpOnly: true,
		SameSite: http.SameSiteLaxMode, // it must come with the redirects from providers and applications
	})
}
