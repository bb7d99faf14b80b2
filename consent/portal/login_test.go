package portal

import (
	"net/http"
	"net/http/httptest"
	"net/netip"
	"net/url"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"time"
)

func TestACallbackWorksOnceAndOnlyInTheBrowserThatBegan(t *testing.T) {
	withPortal(t, func(_ *testing.T, e *testEnv) {
		alice, bob := e.member("alice"), e.person("bob")
		callback := alice.open(portalURL + "login").press("Continue to log in").authorize(true)

		bob.open(callback).want(400, "cannot be used")
		bobsCallback := bob.press("Continue to log in").authorize(true)
		bob.open(callback).want(400, "cannot be used")
		bob.open(bobsCallback).want(200, "What will be written", "bob/")

		copied := e.browserOf(alice.Party)
		copied.client.Jar.SetCookies(alice.url, alice.client.Jar.Cookies(alice.url))
		alice.open(callback).want(200, "Log out")
		e.startPortal(portalURL, e.store)
		copied.open(callback).want(400, "cannot be used")
		alice.open(callback).want(400, "cannot be used")

		// The provider has not seen the code twice, so the login can still be refreshed.
		time.Sleep(2 * time.Hour)
		alice.open(e.app.url).press("Yes, continue").grant().want(200, "granted: true")
	})
}

func TestAFailedLoginSaysWhy(t *testing.T) {
	withPortal(t, func(_ *testing.T, e *testEnv) {
		alice, bob := e.person("alice").open(portalURL), e.person("bob")
		alice.press("Continue to log in", "address", "alice@mail.example").want(422, "not your email address", `value="alice@mail.example"`)
		alice.logIn("address", bob.WebID).want(403, "a different account")

		cancelled, err := url.Parse(alice.press("Continue to log in").authorize(true))
		e.Must(err)
		alice.open(cancelled.String()+"&error=access_denied").want(200, "You cancelled the login")
	})
}

func TestATypedAddressGoesThroughTheGuard(t *testing.T) {
	var reached atomic.Bool
	private := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) { reached.Store(true) }))
	defer private.Close()
	withPortal(t, func(t *testing.T, e *testEnv) {
		e.startPortal(portalURL, e.store, func(cfg *Config) { cfg.Transport = nil })
		alice := e.person("alice").open(portalURL)
		for _, address := range []string{private.URL, "https://" + private.Listener.Addr().String() + "/card#me"} {
			alice.press("Continue to log in", "address", address).want(422, "cannot use that address")
		}
		if reached.Load() {
			t.Error("the portal reached a private address")
		}
	})
}

func TestCookiesSurviveRedirectsAndAreHiddenFromScripts(t *testing.T) {
	withPortal(t, func(t *testing.T, e *testEnv) {
		got, err := http.ParseSetCookie(e.person("alice").open(portalURL).press("Continue to log in").header.Get("Set-Cookie"))
		e.Must(err)
		if !strings.HasPrefix(got.Name, "__Host-") || !got.Secure || !got.HttpOnly || got.SameSite != http.SameSiteLaxMode || got.Path != "/" {
			t.Errorf("the cookie is %s", got)
		}
	})
}

func TestStrangersAreRateLimited(t *testing.T) {
	for _, route := range []string{"POST login", "GET callback", "GET connect"} {
		t.Run(route, func(t *testing.T) {
			withPortal(t, func(t *testing.T, e *testEnv) {
				method, page, _ := strings.Cut(route, " ")
				isLimited := func(ip string) bool {
					resp, err := e.network(ip).RoundTrip(httptest.NewRequest(method, portalURL+page, nil))
					e.Must(err)
					defer resp.Body.Close()
					return resp.StatusCode == http.StatusTooManyRequests
				}
				for i := range limitBurst + 1 {
					if got := isLimited("192.0.2.7"); got != (i == limitBurst) {
						t.Fatalf("request %d is limited: %t", i, got)
					}
				}
				if isLimited("192.0.2.8") {
					t.Error("another address is limited too")
				}
				time.Sleep(limitInterval)
				if isLimited("192.0.2.7") {
					t.Error("the limit has not lifted")
				}
			})
		})
	}
}

func TestTheLimiterForgetsTheLeastRecent(t *testing.T) {
	l, now := newLimiter(), time.Now()
	for l.allow("first", now) {
		continue
	}
	for i := range maxLimited {
		l.allow(strconv.Itoa(i), now)
	}
	if !l.allow("first", now) {
		t.Errorf("it tracks more than %d keys", maxLimited)
	}
}

var testProxies = []netip.Prefix{netip.MustParsePrefix("10.0.0.0/8")}

func TestOnlyATrustedProxySaysWhereARequestCameFrom(t *testing.T) {
	for _, test := range []struct{ peer, forwarded, want string }{
		{"192.0.2.1:1", "198.51.100.1", "192.0.2.1/32"},
		{"10.0.0.1:1", "203.0.113.9, 198.51.100.1", "198.51.100.1/32"},
		{"10.0.0.1:1", "203.0.113.9, 198.51.100.1:443, 10.0.0.2", "198.51.100.1/32"},
		{"10.0.0.1:1", "198.51.100.1, unknown", "10.0.0.1/32"},
		{"10.0.0.1:1", "", "10.0.0.1/32"},
		{"[::ffff:10.0.0.1]:1", "2001:db8:1:2:3::4", "2001:db8:1::/48"},
	} {
		r := &http.Request{RemoteAddr: test.peer, Header: http.Header{"X-Forwarded-For": {test.forwarded}}}
		if got := clientNetwork(r, testProxies).String(); got != test.want {
			t.Errorf("%s, forwarding for %q, counts as %s, want %s", test.peer, test.forwarded, got, test.want)
		}
	}
}

func FuzzAClientCannotChooseItsAddress(f *testing.F) {
	f.Add("10.0.0.2, [::1]:80,")
	f.Fuzz(func(t *testing.T, written string) {
		r := &http.Request{RemoteAddr: "10.0.0.1:1", Header: http.Header{"X-Forwarded-For": {written + ", 198.51.100.1"}}}
		if got := clientNetwork(r, testProxies).String(); got != "198.51.100.1/32" {
			t.Errorf("it counts as %s", got)
		}
	})
}

func FuzzADestinationStaysOnThePortal(f *testing.F) {
	for _, seed := range []string{"", "/requests/R?return=t&secret=s", "//site.example/", "https://site.example/", `/\site.example`, "../../x", "/%2e%2e/%2f/x#y", "%zz"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, next string) {
		d := parseDestination(next)
		u, err := url.Parse(d.at(otherPortalURL))
		if err != nil || !strings.HasPrefix(u.ResolveReference(u).String(), otherPortalURL) || strings.Contains(u.EscapedPath(), `\`) || u.Query().Has("secret") {
			t.Fatalf("%q leads to %s (%v)", next, u, err)
		}
		if again := parseDestination(d.String()); again.String() != d.String() {
			t.Errorf("%s comes back as %s", d, again)
		}
	})
}
