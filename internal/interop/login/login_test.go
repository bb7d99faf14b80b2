package login

import (
	"context"
	"encoding/json"
	"errors"
	"net/http"
	"net/http/cookiejar"
	"net/http/httptest"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/solid-dco/dco/internal/fakepod/account"
	"github.com/solid-dco/dco/internal/interop/rig"
	"github.com/solid-dco/dco/internal/solid/browserlogin"
	"github.com/solid-dco/dco/internal/solid/login"
	"github.com/solid-dco/dco/internal/solid/podhttp"
)

func TestMain(m *testing.M) { rig.Main(m) }

// redirectURL is never fetched.
const redirectURL = "https://app.example/callback"

// A testEnv is one person, and one program that they log in to.
type testEnv struct {
	*testing.T
	server, host string
	person       account.Account
	client       *browserlogin.Client
	hasDocument  bool
	// editDocument, if set, changes the Client ID Document as it is served.
	editDocument *strings.Replacer
}

// onBothServers runs f on the fake and the real server. Login is the same under WAC and ACP.
func onBothServers(t *testing.T, f func(t *testing.T, server string)) {
	t.Run("fake", func(t *testing.T) {
		fake := rig.Fake(t, rig.WAC)
		fake.SetClientDocuments(http.DefaultTransport)
		f(t, fake.URL())
	})
	t.Run("real", func(t *testing.T) { f(t, rig.CSS(t, rig.WAC)) })
}

// realPerson is shared, since an account on the real server is slow to make.
var realPerson account.Account

// withBothClients runs f on both servers, with a Client ID Document and with registration.
func withBothClients(t *testing.T, f func(env *testEnv)) {
	onBothServers(t, func(t *testing.T, server string) {
		person := realPerson
		if !strings.HasPrefix(person.WebID, server) {
			person = rig.Account(t, server, "person")
		}
		if strings.HasSuffix(t.Name(), "/real") {
			realPerson = person
		}
		for _, kind := range []string{"document", "registered"} {
			t.Run(kind, func(t *testing.T) { f(newTestEnv(t, server, person, kind == "document")) })
		}
	})
}

func newTestEnv(t *testing.T, server string, person account.Account, hasDocument bool) *testEnv {
	env := &testEnv{T: t, server: server, host: must(url.Parse(server)).Host, person: person, hasDocument: hasDocument}
	cfg := browserlogin.Config{Name: "A test", RedirectURL: redirectURL, AllowHosts: []string{env.host}}
	if hasDocument {
		documents := httptest.NewServer(http.HandlerFunc(env.serveDocument))
		t.Cleanup(documents.Close)
		cfg.DocumentURL = strings.Replace(documents.URL, "127.0.0.1", "localhost", 1) + "/id"
	}
	env.client = browserlogin.New(cfg)
	t.Cleanup(env.client.Close)
	return env
}

func (env *testEnv) serveDocument(w http.ResponseWriter, r *http.Request) {
	if env.editDocument == nil {
		env.client.ServeDocument(w, r)
		return
	}
	document := httptest.NewRecorder()
	env.client.ServeDocument(document, r)
	_, _ = env.editDocument.WriteString(w, document.Body.String())
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func (env *testEnv) check(err error) {
	env.Helper()
	if err != nil {
		env.Fatal(err)
	}
}

// begin returns an authorization request, with the names and values in changes set in it.
func (env *testEnv) begin(changes ...string) (string, browserlogin.Attempt) {
	env.Helper()
	authURL, attempt, err := env.client.Begin(env.Context(), browserlogin.Provider{Issuer: env.server})
	env.check(err)
	u := must(url.Parse(authURL))
	query := u.Query()
	for i := 0; i < len(changes); i += 2 {
		query.Set(changes[i], changes[i+1])
	}
	u.RawQuery = query.Encode()
	return u.String(), attempt
}

// agree returns an attempt, and its callback from browser, which may be nil.
func (env *testEnv) agree(browser *http.Client, remember bool, changes ...string) (browserlogin.Attempt, url.Values) {
	env.Helper()
	authURL, attempt := env.begin(changes...)
	callback, err := env.person.LogIn(env.Context(), browser, authURL, remember)
	env.check(err)
	return attempt, callback.Query()
}

func (env *testEnv) logIn(browser *http.Client, remember bool, changes ...string) browserlogin.Session {
	env.Helper()
	attempt, callback := env.agree(browser, remember, changes...)
	s, err := env.client.Finish(env.Context(), attempt, callback)
	env.check(err)
	return s
}

// fixedKeeper is a Keeper that never refreshes.
type fixedKeeper browserlogin.Session

func (k fixedKeeper) Fresh(context.Context, string) (browserlogin.Session, error) {
	return browserlogin.Session(k), nil
}

// wantAccess checks that s can read a private container.
func (env *testEnv) wantAccess(s browserlogin.Session) {
	env.Helper()
	pod := podhttp.New(podhttp.Options{WebID: env.person.WebID, Login: env.client.Login(fixedKeeper(s)), AllowHosts: []string{env.host}})
	defer pod.Close()
	_, err := pod.Get(env.Context(), env.person.Storage+"profile/", podhttp.AcceptRDF)
	env.check(err)
}

func (env *testEnv) wantRefresh(s browserlogin.Session, want error) {
	env.Helper()
	if _, err := env.client.Refresh(env.Context(), s); !errors.Is(err, want) {
		env.Errorf("Refresh = %v, want %v", err, want)
	}
}

func newBrowser() *http.Client {
	return &http.Client{Jar: must(cookiejar.New(nil)), CheckRedirect: func(req *http.Request, via []*http.Request) error {
		if req.URL.Host != via[0].URL.Host {
			return http.ErrUseLastResponse
		}
		return nil
	}}
}

func TestLogInRefreshAndLogOut(t *testing.T) {
	withBothClients(t, func(env *testEnv) {
		var s browserlogin.Session
		env.check(json.Unmarshal(must(json.Marshal(env.logIn(nil, true))), &s))
		if s.WebID != env.person.WebID || s.Issuer != env.server || s.RefreshToken == "" || (s.ClientSecret == "") != env.hasDocument {
			env.Fatalf("session = %#v", s)
		}
		if left := time.Until(s.Expires); left < 55*time.Minute || left > time.Hour {
			env.Errorf("the access token lasts %v, want an hour", left)
		}
		env.wantAccess(s)

		next, err := env.client.Refresh(env.Context(), s)
		env.check(err)
		if next.AccessToken == s.AccessToken || next.RefreshToken != s.RefreshToken {
			env.Error("an early refresh should change the access token, and keep the refresh token")
		}
		env.check(env.client.Revoke(env.Context(), next))
		env.wantRefresh(next, browserlogin.ErrEnded)
		env.wantAccess(next)
		env.check(env.client.Revoke(env.Context(), next))
	})
}

func TestFindFromWhatAPersonTypes(t *testing.T) {
	onBothServers(t, func(t *testing.T, server string) {
		env := newTestEnv(t, server, rig.Account(t, server, "person"), false)
		webID := env.person.WebID
		for typed, want := range map[string]string{
			server: "", env.host: "", webID: webID, strings.TrimPrefix(webID, "http://"): webID,
			strings.TrimSuffix(webID, "#me"): webID, env.person.Storage: webID,
		} {
			got, err := env.client.Find(t.Context(), typed)
			if diff := cmp.Diff(browserlogin.Provider{Issuer: server, WebID: want}, got); diff != "" {
				t.Errorf("Find(%q): %v (-want +got):\n%s", typed, err, diff)
			}
		}
		if _, err := env.client.Find(t.Context(), server+"nobody/"); !errors.Is(err, browserlogin.ErrNoProvider) {
			t.Errorf("Find of a missing Pod = %v", err)
		}
	})
}

func TestWhenNoRefreshTokenComes(t *testing.T) {
	withBothClients(t, func(env *testEnv) {
		sessions := map[string]browserlogin.Session{
			"not remembered":    env.logIn(nil, false),
			"no prompt":         env.logIn(nil, true, "prompt", ""),
			"no offline_access": env.logIn(nil, true, "scope", "openid webid"),
		}
		if env.hasDocument {
			env.editDocument = strings.NewReplacer(`,"refresh_token"`, "")
			sessions["no refresh_token grant"] = env.logIn(nil, true)
		}
		for name, s := range sessions {
			if s.RefreshToken != "" || !s.Ends.Equal(s.Expires) {
				env.Errorf("%s: session = %#v", name, s)
			}
			env.wantAccess(s)
		}
	})
}

func TestWhatProtectsARefreshToken(t *testing.T) {
	withBothClients(t, func(env *testEnv) {
		s := env.logIn(nil, true)
		otherKey := s
		_, otherKey.Key, _ = login.GenerateKey()
		if env.hasDocument {
			env.wantRefresh(otherKey, browserlogin.ErrEnded)
		} else {
			env.wantRefresh(otherKey, nil)
			otherSecret := s
			otherSecret.ClientSecret = "mistyped"
			env.wantRefresh(otherSecret, browserlogin.ErrEnded)
		}
		env.wantRefresh(s, nil)
	})
}

func TestACodeNeedsItsVerifierAndWorksOnce(t *testing.T) {
	withBothClients(t, func(env *testEnv) {
		attempt, callback := env.agree(nil, true)
		wantInvalidGrant := func(a browserlogin.Attempt) {
			env.Helper()
			if _, err := env.client.Finish(env.Context(), a, callback); err == nil || !strings.Contains(err.Error(), "invalid_grant") {
				env.Errorf("Finish = %v, want invalid_grant", err)
			}
		}
		wrong := attempt
		wrong.Verifier = strings.Repeat("x", 43)
		wantInvalidGrant(wrong)
		s, err := env.client.Finish(env.Context(), attempt, callback)
		env.check(err)
		wantInvalidGrant(attempt)
		env.wantRefresh(s, browserlogin.ErrEnded)
	})
}

func TestANewLoginEndsTheLastOfItsBrowserAndClient(t *testing.T) {
	withBothClients(t, func(env *testEnv) {
		browser := newBrowser()
		elsewhere, first := env.logIn(nil, true), env.logIn(browser, true)
		second := env.logIn(browser, true)
		if env.hasDocument {
			env.wantRefresh(first, browserlogin.ErrEnded)
		} else {
			env.wantRefresh(first, nil) // each login registered a client of its own
		}
		env.check(env.client.Revoke(env.Context(), first))
		env.wantRefresh(second, nil)
		env.wantRefresh(elsewhere, nil)
	})
}

// visit sends a request as browser, and returns the reply's status, the query of its
// Location, and the location in its JSON.
func (env *testEnv) visit(browser *http.Client, method, target string) (int, url.Values, string) {
	env.Helper()
	req := must(http.NewRequestWithContext(env.Context(), method, target, nil))
	req.Header.Set("Accept", "application/json")
	resp, err := browser.Do(req)
	env.check(err)
	defer resp.Body.Close()
	var body struct{ Location string }
	_ = json.NewDecoder(resp.Body).Decode(&body) // a redirect has none
	return resp.StatusCode, must(url.Parse(resp.Header.Get("Location"))).Query(), body.Location
}

func TestCancelling(t *testing.T) {
	withBothClients(t, func(env *testEnv) {
		browser := newBrowser()
		authURL, attempt := env.begin()
		env.visit(browser, "GET", authURL)
		_, _, next := env.visit(browser, "POST", env.server+".account/oidc/cancel/")
		_, callback, _ := env.visit(browser, "GET", next)
		if _, err := env.client.Finish(env.Context(), attempt, callback); !errors.Is(err, browserlogin.ErrDeclined) {
			env.Errorf("Finish = %v, want ErrDeclined", err)
		}
	})
}

func TestBadAuthorizationRequests(t *testing.T) {
	withBothClients(t, func(env *testEnv) {
		for _, c := range []struct {
			changes []string
			status  int
			code    string
		}{
			{[]string{"code_challenge", "", "code_challenge_method", ""}, 303, "invalid_request"},
			{[]string{"code_challenge_method", "plain"}, 303, "invalid_request"},
			{[]string{"scope", "openid webid profile"}, 303, "invalid_scope"},
			{[]string{"redirect_uri", redirectURL + "/other"}, 400, ""},
			{[]string{"client_id", "unknown"}, 400, ""},
		} {
			authURL, _ := env.begin(c.changes...)
			status, callback, _ := env.visit(newBrowser(), "GET", authURL)
			if status != c.status || callback.Get("error") != c.code || c.code != "" && callback.Get("iss") != env.server {
				env.Errorf("with %q: %d %v, want %d %s", c.changes, status, callback, c.status, c.code)
			}
		}
	})
}
