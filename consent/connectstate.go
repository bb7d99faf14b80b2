package consent

import (
	"crypto/sha256"
	"fmt"
	"net/http"
	"strings"
	"sync"
	"time"
)

// flowLifetime is how long a browser has for each step of [Client.Connect].
const flowLifetime = time.Hour

// A flowCookie holds a browser's place in the flow of one Connect handler.
type flowCookie struct {
	name   string
	secure bool
}

func newFlowCookie(handlerURL string) flowCookie {
	c := flowCookie{name: fmt.Sprintf("dco-connect-%.4x", sha256.Sum256([]byte(handlerURL)))}
	if strings.HasPrefix(strings.ToLower(handlerURL), "https:") {
		// With this prefix, a neighbouring subdomain cannot plant a cookie of its own.
		c.name, c.secure = "__Host-"+c.name, true
	}
	return c
}

func (c flowCookie) get(r *http.Request) string {
	cookie, err := r.Cookie(c.name)
	if err != nil {
		return ""
	}
	return cookie.Value
}

func (c flowCookie) set(w http.ResponseWriter, value string) {
	c.write(w, value, int(flowLifetime/time.Second))
}
func (c flowCookie) clear(w http.ResponseWriter) { c.write(w, "", -1) }

func (c flowCookie) write(w http.ResponseWriter, value string, maxAge int) {
	http.SetCookie(w, &http.Cookie{
		Name: c.name, Value: value, Path: "/", MaxAge: maxAge, Secure: c.secure, HttpOnly: true,
		SameSite: http.SameSiteLaxMode, // it must come back with the redirect from the portal
	})
}

// nonceOf returns the public nonce for a cookie's secret.
func nonceOf(secret string) string { return fmt.Sprintf("%x", sha256.Sum256([]byte(secret))) }

// usedNonces lets each step work once on a replica, even for someone who has kept
// the cookie that the step replaces. It holds two generations, and drops the older
// one when that has expired or the newer one is full.
type usedNonces struct {
	mu           sync.Mutex
	newer, older map[string]bool
	since        time.Time // when newer was started
}

const maxUsedNonces = 100_000

// add reports whether the nonce was unused.
func (u *usedNonces) add(nonce string, now time.Time) bool {
	u.mu.Lock()
	defer u.mu.Unlock()
	if u.newer[nonce] || u.older[nonce] {
		return false
	}
	if u.newer == nil || now.Sub(u.since) > flowLifetime || len(u.newer) >= maxUsedNonces {
		u.older, u.newer, u.since = u.newer, map[string]bool{}, now
	}
	u.newer[nonce] = true
	return true
}
