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
	visit(t, func(t *testing.T, v *visitor) {
		id := v.AskAndGrant(v.Request()).ID
		confirm := v.get("consents/" + id + "/withdraw")
		loggedIn = false
		for _, path := range []string{"", "requests", "consents", "consents/" + id, "consents/" + id + "/receipt", "history", "nothing"} {
			v.get(path).status(http.StatusUnauthorized).omits("alice", "fitness")
		}
		confirm.press("Withdraw consent").status(http.StatusUnauthorized)
		v.Must(v.Client.CheckNow(t.Context(), v.Use))
	}, func(cfg *dashboard.Config) {
		cfg.Authenticate = func(http.ResponseWriter, *http.Request) bool { return loggedIn }
	})
}

func TestAHostsLoginWritesItsOwnAnswer(t *testing.T) {
	visit(t, func(_ *testing.T, v *visitor) { v.get("").status(http.StatusFound).omits("Log in to see") }, func(cfg *dashboard.Config) {
		cfg.Authenticate = func(w http.ResponseWriter, r *http.Request) bool {
			http.Redirect(w, r, "/login", http.StatusFound)
			return false
		}
	})
}

func TestOnlyItsOwnFormsAct(t *testing.T) {
	visit(t, func(t *testing.T, v *visitor) {
		id := v.AskAndGrant(v.Request()).ID
		confirm := v.get("consents/" + id + "/withdraw")
		for _, change := range []string{"token=", "token=wrong"} {
			confirm.press("Withdraw consent", change).status(http.StatusForbidden)
		}
		confirm.press("Withdraw consent", "filler="+strings.Repeat("x", 2<<20)).status(http.StatusBadRequest)
		for _, header := range [][2]string{{"Sec-Fetch-Site", "cross-site"}, {"Sec-Fetch-Site", "same-site"}, {"Origin", "https://other.example"}} {
			r := post(confirm.form("Withdraw consent"))
			r.Header.Set(header[0], header[1])
			v.send(r).status(http.StatusForbidden)
		}
		address, form := confirm.form("Withdraw consent")
		v.send(httptest.NewRequest(http.MethodGet, address+"?"+form.Encode(), nil))
		v.send(post(address+"?"+form.Encode(), nil)).status(http.StatusForbidden)
		v.Must(v.Client.CheckNow(t.Context(), v.Use))

		r := post(address, form)
		r.Header.Set("Origin", origin)
		v.send(r).says("Consent withdrawn")
	})
}

func TestEveryResponseIsGuarded(t *testing.T) {
	visit(t, func(t *testing.T, v *visitor) {
		for host, want := range map[string]int{
			"app.example": http.StatusOK, "APP.example:443": http.StatusOK,
			"other.example": http.StatusMisdirectedRequest, "app.example:8443": http.StatusMisdirectedRequest, "": http.StatusMisdirectedRequest,
		} {
			r := httptest.NewRequest(http.MethodGet, origin+base, nil)
			r.Host = host
			r.Header.Set("X-Forwarded-Host", "app.example")
			h := v.send(r).status(want).Header()
			policy := h.Get("Content-Security-Policy")
			if !strings.HasPrefix(policy, "default-src 'none'") || !strings.Contains(policy, "frame-ancestors 'none'") || strings.Contains(policy, "unsafe") ||
				h.Get("X-Frame-Options") != "DENY" || h.Get("Cache-Control") != "no-store" {
				t.Errorf("host %q: headers %v", host, h)
			}
		}
	})
}

func TestItMountsUnderAnyPath(t *testing.T) {
	fixture.InFakeTime(t, func(t *testing.T, s *fixture.Env) {
		p := s.Pair()
		p.AskAndGrant(p.Request())
		for _, mount := range []string{"", "/", "/consents", "/a%20b/c/"} {
			for _, strip := range []bool{false, true} {
				v := open(p, func(cfg *dashboard.Config) { cfg.URL = origin + mount })
				prefix := strings.TrimSuffix(mount, "/")
				if strip && !strings.Contains(prefix, "%") {
					v.handler = http.StripPrefix(prefix, v.handler)
				}
				home := v.send(httptest.NewRequest(http.MethodGet, origin+mount, nil)).says("Where your data may go")
				body := home.follow("Consents").follow("Refresh").follow("read health").says("Downloads").Body.String()
				for _, tag := range tags.FindAllString(body, -1) {
					a := attributes(tag)
					if address := a["href"] + a["src"]; address != "" && address != "#main" {
						if !strings.HasPrefix(address, prefix+"/") {
							t.Errorf("mounted at %q, a page links to %q", mount, address)
						}
						v.send(httptest.NewRequest(http.MethodGet, origin+address, nil)).status(http.StatusOK)
					}
				}
			}
		}
	})
}

func TestAClosedDashboardDoesNothing(t *testing.T) {
	visit(t, func(t *testing.T, v *visitor) {
		confirm := v.get("consents/" + v.AskAndGrant(v.Request()).ID + "/withdraw")
		v.Must(v.handler.(*dashboard.Dashboard).Close())
		confirm.press("Withdraw consent").status(http.StatusServiceUnavailable)
		v.Must(v.Client.CheckNow(t.Context(), v.Use))
	})
}
