package browserlogin

import (
	"errors"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"testing"

	"github.com/solid-dco/dco/internal/solid/podhttp"
)

func TestParseTyped(t *testing.T) {
	for typed, want := range map[string]string{
		"pod.example":                       "https://pod.example",
		" \ufeffPod.Example/\n":             "https://pod.example/",
		"HTTPS://pod.example:8443/?from=ad": "https://pod.example:8443/",
		"pod.example/Alice/card#me":         "https://pod.example/Alice/card#me",
		"pod.example/card#":                 "https://pod.example/card",
		"localhost:3000":                    "http://localhost:3000",
		"alice.localhost":                   "http://alice.localhost",
		"[::1]:3000":                        "http://[::1]:3000",
		"notlocalhost":                      "https://notlocalhost",
		"https://localhost:3000":            "https://localhost:3000",
		"":                                  "",
		"alice@pod.example":                 "",
		"my pod":                            "",
		"javascript:alert(1)":               "",
		"file:///card":                      "",
		"https://":                          "",
		strings.Repeat("a", maxTyped+1):     "",
	} {
		if got, err := parseTyped(typed); got != want || (err != nil) != (want == "") {
			t.Errorf("parseTyped(%.40q) = %q, %v; want %q", typed, got, err, want)
		}
	}
}

func FuzzParseTyped(f *testing.F) {
	for _, typed := range []string{"pod.example", "http://a:1/b?c#d", "a@b", "[::1]/%2f"} {
		f.Add(typed)
	}
	f.Fuzz(func(t *testing.T, typed string) {
		got, err := parseTyped(typed)
		if err != nil {
			return
		}
		if u, err := url.Parse(got); err != nil || u.Hostname() == "" || u.User != nil || u.Scheme != "http" && u.Scheme != "https" {
			t.Errorf("parseTyped(%q) = %q", typed, got)
		}
	})
}

func TestFindTellsAMistakeFromAnOutage(t *testing.T) {
	env := newTestEnv(t, "")
	for _, typed := range []string{"", "pod.example/nobody", "pod.example/nobody/card#me", "pod.example/alice/profile/card#other"} {
		if _, err := env.client.Find(t.Context(), typed); !errors.Is(err, ErrNoProvider) || podhttp.Temporary(err) {
			t.Errorf("Find(%q) = %v, want ErrNoProvider", typed, err)
		}
	}
	env.answer("/alice/profile/card", replyWith(503, ""))
	for _, typed := range []string{env.alice.WebID, env.alice.Storage} {
		if _, err := env.client.Find(t.Context(), typed); errors.Is(err, ErrNoProvider) || !podhttp.Temporary(err) {
			t.Errorf("Find(%q) = %v, want an outage", typed, err)
		}
	}
}

func TestFindPrefersTheIssuerAtTheWebIDsOrigin(t *testing.T) {
	env := newTestEnv(t, "")
	env.editReplies("/alice/profile/card", "solid:oidcIssuer ", "solid:oidcIssuer <https://other.example/>, ")
	if got, err := env.client.Find(t.Context(), env.alice.WebID); got != (Provider{server, env.alice.WebID}) {
		t.Errorf("Find = %v, %v", got, err)
	}
}

func TestATypedAddressIsGuarded(t *testing.T) {
	local := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) { t.Errorf("%s was fetched", r.URL) }))
	defer local.Close()
	client := New(Config{})
	defer client.Close()
	host := local.Listener.Addr().String()
	for _, typed := range []string{host, "https://" + host, local.URL + "/card#me"} {
		if _, err := client.Find(t.Context(), typed); !errors.Is(err, podhttp.ErrAddress) || !errors.Is(err, ErrNoProvider) {
			t.Errorf("Find(%q) = %v, want ErrAddress and ErrNoProvider", typed, err)
		}
	}
}

func TestAProvidersEndpointsAreGuarded(t *testing.T) {
	for _, name := range []string{"registration_endpoint", "token_endpoint", "jwks_uri", "revocation_endpoint"} {
		env := newTestEnv(t, "")
		attempt, callback := env.agree(true)
		s := env.logIn(true)
		env.editReplies(configPath, name+`":"https:`, name+`":"http:`)
		_, _, beginErr := env.client.Begin(t.Context(), Provider{Issuer: server})
		_, finishErr := env.client.Finish(t.Context(), attempt, callback)
		if err := errors.Join(beginErr, finishErr, env.client.Revoke(t.Context(), s)); !errors.Is(err, podhttp.ErrAddress) {
			t.Errorf("with a plain HTTP %s: %v", name, err)
		}
	}
}
