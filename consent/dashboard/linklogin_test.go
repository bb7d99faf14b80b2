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

const loginHost = "127.0.0.1:8080"

// A loginTester sends requests to a linkLogin in memory. Nothing listens at
// loginHost.
type loginTester struct {
	t       *testing.T
	login   *linkLogin
	printed strings.Builder
}

func withLinkLogin(t *testing.T, f func(*testing.T, *loginTester)) {
	fixture.InFakeTime(t, func(t *testing.T, env *fixture.Env) {
		lt := &loginTester{t: t}
		var err error
		lt.login, err = newLinkLogin(loginHost, Config{Owner: env.Party("alice").Owner()}, &lt.printed)
		env.Must(err)
		defer func() { _ = lt.login.dashboard.Close() }()
		env.Must(lt.login.printLink())
		f(t, lt)
	})
}

// lastLink returns the path and query of the link that was printed last.
func (lt *loginTester) lastLink() string {
	words := strings.Fields(lt.printed.String())
	return strings.TrimPrefix(words[len(words)-1], "http://"+loginHost)
}

func (lt *loginTester) expect(status int, method, path string, cookies ...*http.Cookie) *httptest.ResponseRecorder {
	lt.t.Helper()
	r := httptest.NewRequest(method, "http://"+loginHost+path, strings.NewReader("token="+lt.login.dashboard.csrfToken))
	r.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	for _, cookie := range cookies {
		r.AddCookie(cookie)
	}
	w := httptest.NewRecorder()
	lt.login.ServeHTTP(w, r)
	if w.Code != status {
		lt.t.Fatalf("%s %s: status %d, want %d", method, path, w.Code, status)
	}
	return w
}

func (lt *loginTester) logIn() (home string, cookie *http.Cookie) {
	lt.t.Helper()
	h := lt.expect(http.StatusSeeOther, "GET", lt.lastLink()).Header()
	cookie, err := http.ParseSetCookie(h.Get("Set-Cookie"))
	if err != nil {
		lt.t.Fatal(err)
	}
	return h.Get("Location"), cookie
}

func TestTheLinkWorksOnce(t *testing.T) {
	withLinkLogin(t, func(t *testing.T, lt *loginTester) {
		lt.expect(http.StatusUnauthorized, "GET", "/login")
		lt.expect(http.StatusUnauthorized, "GET", lt.lastLink()+"x")
		lt.expect(http.StatusOK, "HEAD", lt.lastLink())
		home, cookie := lt.logIn()
		if cookie.Path != home || len(home) < 26 || !cookie.HttpOnly || cookie.SameSite != http.SameSiteLaxMode {
			t.Errorf("the cookie is %v for %s", cookie, home)
		}
		lt.expect(http.StatusOK, "GET", home, cookie)
		lt.expect(http.StatusUnauthorized, "GET", lt.lastLink())
		lt.expect(http.StatusUnauthorized, "GET", "/login?token=")
		lt.expect(http.StatusUnauthorized, "GET", home)
		lt.expect(http.StatusUnauthorized, "GET", home, &http.Cookie{Name: cookieName, Value: "guess"})

		locked := lt.expect(http.StatusUnauthorized, "GET", "/").Body.String() + lt.expect(http.StatusOK, "POST", "/link").Body.String()
		for _, secret := range []string{home, lt.login.dashboard.csrfToken, lt.login.token, "alice"} {
			if strings.Contains(locked, secret) {
				t.Errorf("the locked page shows %q", secret)
			}
		}
	})
}

func TestLinksAndSessionsExpire(t *testing.T) {
	withLinkLogin(t, func(_ *testing.T, lt *loginTester) {
		time.Sleep(linkLifetime + time.Second)
		lt.expect(http.StatusUnauthorized, "GET", lt.lastLink())
		lt.expect(http.StatusOK, "POST", "/link")
		home, cookie := lt.logIn()
		lt.expect(http.StatusOK, "POST", home+"logout", cookie)
		lt.expect(http.StatusUnauthorized, "GET", home, cookie)

		lt.expect(http.StatusOK, "POST", "/link")
		home, cookie = lt.logIn()
		time.Sleep(sessionLifetime - time.Second)
		lt.expect(http.StatusOK, "GET", home, cookie)
		time.Sleep(2 * time.Second)
		lt.expect(http.StatusUnauthorized, "GET", home, cookie)
	})
}

func TestAVisitorCanNeitherFloodNorCancelLinks(t *testing.T) {
	withLinkLogin(t, func(t *testing.T, lt *loginTester) {
		first := lt.lastLink()
		time.Sleep(time.Minute)
		for range 20 {
			lt.expect(http.StatusOK, "POST", "/link")
		}
		if lines := strings.Count(lt.printed.String(), "\n"); lines != 2 || lt.lastLink() != first {
			t.Errorf("printed:\n%s", &lt.printed)
		}
	})
}

func TestOnlyLoopbackIsServed(t *testing.T) {
	for addr, want := range map[string]string{
		"": "127.0.0.1:0", ":8080": "127.0.0.1:8080", "localhost:8080": "127.0.0.1:8080", "[::1]:8080": "[::1]:8080",
		"0.0.0.0:8080": "", "[::]:8080": "", "192.0.2.1:8080": "", "app.example:8080": "", "8080": "",
	} {
		if got, err := loopbackAddr(addr); got != want || (err == nil) != (want != "") {
			t.Errorf("loopbackAddr(%q) = %q, %v; want %q", addr, got, err, want)
		}
	}
	if err := Serve(t.Context(), "", Config{URL: "https://app.example/"}, io.Discard); err == nil || !strings.Contains(err.Error(), "use New") {
		t.Errorf("Serve with a URL: %v", err)
	}
}
