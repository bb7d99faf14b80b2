package dashboard_test

import (
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/solid-dco/dco/consent/dashboard"
	"github.com/solid-dco/dco/internal/testkit/fixture"
)

func TestNewNamesWhatIsMissing(t *testing.T) {
	for _, address := range []string{"", "/consent/", "app.example/consent", "ftp://app.example/", "https://app.example/?x", "https://app.example//x"} {
		_, err := dashboard.New(dashboard.Config{URL: address})
		for _, field := range []string{"Config.URL", "Config.Owner", "Config.Authenticate"} {
			if err == nil || !strings.Contains(err.Error(), field) {
				t.Errorf("with URL %q: got %v, want a complaint about %s", address, err, field)
			}
		}
	}
}

func TestNobodyGetsInWithoutALogin(t *testing.T) {
	loggedIn := true
	withBrowser(t, func(t *testing.T, br *browser) {
		id := br.AskAndGrant(br.Request()).ID
		confirm := br.get("consents/" + id + "/withdraw")
		loggedIn = false
		for _, path := range []string{"", "requests", "consents", "consents/" + id, "consents/" + id + "/receipt", "history", "nothing"} {
			br.get(path).wantStatus(http.StatusUnauthorized).wantNoText("alice", "fitness")
		}
		confirm.press("Withdraw consent").wantStatus(http.StatusUnauthorized)
		br.Must(br.Client.CheckNow(t.Context(), br.Use))
	}, func(cfg *dashboard.Config) {
		cfg.Authenticate = func(http.ResponseWriter, *http.Request) bool { return loggedIn }
	})
}

func TestAuthenticateCanWriteItsOwnResponse(t *testing.T) {
	withBrowser(t, func(_ *testing.T, br *browser) { br.get("").wantStatus(http.StatusFound).wantNoText("Log in to see") }, func(cfg *dashboard.Config) {
		cfg.Authenticate = func(w http.ResponseWriter, r *http.Request) bool {
			http.Redirect(w, r, "/login", http.StatusFound)
			return false
		}
	})
}

func TestOnlyFormsFromTheDashboardAreAccepted(t *testing.T) {
	withBrowser(t, func(t *testing.T, br *browser) {
		id := br.AskAndGrant(br.Request()).ID
		confirm := br.get("consents/" + id + "/withdraw")
		for _, change := range []string{"token=", "token=wrong"} {
			confirm.press("Withdraw consent", change).wantStatus(http.StatusForbidden)
		}
		confirm.press("Withdraw consent", "filler="+strings.Repeat("x", 2<<20)).wantStatus(http.StatusBadRequest)
		for _, header := range [][2]string{{"Sec-Fetch-Site", "cross-site"}, {"Sec-Fetch-Site", "same-site"}, {"Origin", "https://other.example"}} {
			r := newFormPost(confirm.form("Withdraw consent"))
			r.Header.Set(header[0], header[1])
			br.send(r).wantStatus(http.StatusForbidden)
		}
		address, form := confirm.form("Withdraw consent")
		br.send(httptest.NewRequest(http.MethodGet, address+"?"+form.Encode(), nil))
		br.send(newFormPost(address+"?"+form.Encode(), nil)).wantStatus(http.StatusForbidden)
		br.Must(br.Client.CheckNow(t.Context(), br.Use))

		r := newFormPost(address, form)
		r.Header.Set("Origin", origin)
		br.send(r).wantText("Consent withdrawn")
	})
}

func TestEveryResponseHasSecurityHeadersAndChecksTheHost(t *testing.T) {
	withBrowser(t, func(t *testing.T, br *browser) {
		for host, want := range map[string]int{
			"app.example": http.StatusOK, "APP.example:443": http.StatusOK,
			"other.example": http.StatusMisdirectedRequest, "app.example:8443": http.StatusMisdirectedRequest, "": http.StatusMisdirectedRequest,
		} {
			r := httptest.NewRequest(http.MethodGet, origin+base, nil)
			r.Host = host
			r.Header.Set("X-Forwarded-Host", "app.example")
			h := br.send(r).wantStatus(want).Header()
			policy := h.Get("Content-Security-Policy")
			if !strings.HasPrefix(policy, "default-src 'none'") || !strings.Contains(policy, "frame-ancestors 'none'") || strings.Contains(policy, "unsafe") ||
				h.Get("X-Frame-Options") != "DENY" || h.Get("Cache-Control") != "no-store" {
				t.Errorf("host %q: headers %v", host, h)
			}
		}
	})
}

func TestItMountsUnderAnyPath(t *testing.T) {
	fixture.InFakeTime(t, func(t *testing.T, env *fixture.Env) {
		p := env.Pair()
		p.AskAndGrant(p.Request())
		for _, mount := range []string{"", "/", "/consents", "/a%20b/c/"} {
			for _, strip := range []bool{false, true} {
				br := openDashboard(p, func(cfg *dashboard.Config) { cfg.URL = origin + mount })
				prefix := strings.TrimSuffix(mount, "/")
				if strip && !strings.Contains(prefix, "%") {
					br.handler = http.StripPrefix(prefix, br.handler)
				}
				home := br.send(httptest.NewRequest(http.MethodGet, origin+mount, nil)).wantText("Where your data may go")
				body := home.follow("Consents").follow("Refresh").follow("read health").wantText("Downloads").Body.String()
				for _, tag := range tagPattern.FindAllString(body, -1) {
					a := attributes(tag)
					if address := a["href"] + a["src"]; address != "" && address != "#main" {
						if !strings.HasPrefix(address, prefix+"/") {
							t.Errorf("mounted at %q, a page links to %q", mount, address)
						}
						br.send(httptest.NewRequest(http.MethodGet, origin+address, nil)).wantStatus(http.StatusOK)
					}
				}
			}
		}
	})
}

func TestAClosedDashboardDoesNothing(t *testing.T) {
	withBrowser(t, func(t *testing.T, br *browser) {
		confirm := br.get("consents/" + br.AskAndGrant(br.Request()).ID + "/withdraw")
		br.Must(br.handler.(*dashboard.Dashboard).Close())
		confirm.press("Withdraw consent").wantStatus(http.StatusServiceUnavailable)
		br.Must(br.Client.CheckNow(t.Context(), br.Use))
	})
}
