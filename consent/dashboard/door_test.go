package dashboard

import (
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/solid-dco/dco/internal/testkit/fixture"
)

const doorHost = "127.0.0.1:8080"

// A caller knocks at a door in memory. Nothing listens at doorHost.
type caller struct {
	t       *testing.T
	door    *door
	printed strings.Builder
}

func atDoor(t *testing.T, f func(*testing.T, *caller)) {
	fixture.InFakeTime(t, func(t *testing.T, s *fixture.Env) {
		c := &caller{t: t}
		var err error
		c.door, err = newDoor(doorHost, Config{Owner: s.Party("alice").Owner()}, &c.printed)
		s.Must(err)
		defer func() { _ = c.door.inside.Close() }()
		s.Must(c.door.announce())
		f(t, c)
	})
}

func (c *caller) link() string {
	words := strings.Fields(c.printed.String())
	return strings.TrimPrefix(words[len(words)-1], "http://"+doorHost)
}

func (c *caller) expect(status int, method, path string, cookies ...*http.Cookie) *httptest.ResponseRecorder {
	c.t.Helper()
	r := httptest.NewRequest(method, "http://"+doorHost+path, strings.NewReader("token="+c.door.inside.token))
	r.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	for _, cookie := range cookies {
		r.AddCookie(cookie)
	}
	w := httptest.NewRecorder()
	if c.door.ServeHTTP(w, r); w.Code != status {
		c.t.Fatalf("%s %s: status %d, want %d", method, path, w.Code, status)
	}
	return w
}

func (c *caller) logIn() (home string, cookie *http.Cookie) {
	c.t.Helper()
	h := c.expect(http.StatusSeeOther, "GET", c.link()).Header()
	cookie, err := http.ParseSetCookie(h.Get("Set-Cookie"))
	if err != nil {
		c.t.Fatal(err)
	}
	return h.Get("Location"), cookie
}

func TestTheLinkWorksOnce(t *testing.T) {
	atDoor(t, func(t *testing.T, c *caller) {
		c.expect(http.StatusUnauthorized, "GET", "/login")
		c.expect(http.StatusUnauthorized, "GET", c.link()+"x")
		c.expect(http.StatusOK, "HEAD", c.link())
		home, cookie := c.logIn()
		if cookie.Path != home || len(home) < 26 || !cookie.HttpOnly || cookie.SameSite != http.SameSiteLaxMode {
			t.Errorf("the cookie is %v for %s", cookie, home)
		}
		c.expect(http.StatusOK, "GET", home, cookie)
		c.expect(http.StatusUnauthorized, "GET", c.link())
		c.expect(http.StatusUnauthorized, "GET", "/login?token=")
		c.expect(http.StatusUnauthorized, "GET", home)
		c.expect(http.StatusUnauthorized, "GET", home, &http.Cookie{Name: cookieName, Value: "guess"})

		locked := c.expect(http.StatusUnauthorized, "GET", "/").Body.String() + c.expect(http.StatusOK, "POST", "/link").Body.String()
		for _, secret := range []string{home, c.door.inside.token, c.door.link, "alice"} {
			if strings.Contains(locked, secret) {
				t.Errorf("the locked page shows %q", secret)
			}
		}
	})
}

func TestLinksAndLoginsEnd(t *testing.T) {
	atDoor(t, func(_ *testing.T, c *caller) {
		time.Sleep(linkLife + time.Second)
		c.expect(http.StatusUnauthorized, "GET", c.link())
		c.expect(http.StatusOK, "POST", "/link")
		home, cookie := c.logIn()
		c.expect(http.StatusOK, "POST", home+"logout", cookie)
		c.expect(http.StatusUnauthorized, "GET", home, cookie)

		c.expect(http.StatusOK, "POST", "/link")
		home, cookie = c.logIn()
		time.Sleep(sessionLife - time.Second)
		c.expect(http.StatusOK, "GET", home, cookie)
		time.Sleep(2 * time.Second)
		c.expect(http.StatusUnauthorized, "GET", home, cookie)
	})
}

func TestAVisitorCanNeitherFloodNorCancelLinks(t *testing.T) {
	atDoor(t, func(t *testing.T, c *caller) {
		first := c.link()
		time.Sleep(time.Minute)
		for range 20 {
			c.expect(http.StatusOK, "POST", "/link")
		}
		if lines := strings.Count(c.printed.String(), "\n"); lines != 2 || c.link() != first {
			t.Errorf("printed:\n%s", &c.printed)
		}
	})
}

func TestOnlyLoopbackIsServed(t *testing.T) {
	for addr, want := range map[string]string{
		"": "127.0.0.1:0", ":8080": "127.0.0.1:8080", "localhost:8080": "127.0.0.1:8080", "[::1]:8080": "[::1]:8080",
		"0.0.0.0:8080": "", "[::]:8080": "", "192.0.2.1:8080": "", "app.example:8080": "", "8080": "",
	} {
		if got, err := loopback(addr); got != want || (err == nil) != (want != "") {
			t.Errorf("loopback(%q) = %q, %v; want %q", addr, got, err, want)
		}
	}
	if err := Serve(t.Context(), "", Config{URL: "https://app.example/"}, io.Discard); err == nil || !strings.Contains(err.Error(), "use New") {
		t.Errorf("Serve with a URL: %v", err)
	}
}
