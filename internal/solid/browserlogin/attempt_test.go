package browserlogin

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"encoding/json"
	"fmt"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/jwt"
	"github.com/google/go-cmp/cmp"
)

func TestTheClientIDDocument(t *testing.T) {
	w := httptest.NewRecorder()
	New(Config{Name: "A portal", RedirectURL: "https://app.example/back", DocumentURL: "https://app.example/id"}).
		ServeDocument(w, httptest.NewRequest("GET", "/id", nil))
	want := `application/ld+json {"@context":["https://www.w3.org/ns/solid/oidc-context.jsonld"],"client_id":"https://app.example/id",` +
		`"client_name":"A portal","redirect_uris":["https://app.example/back"],"grant_types":["authorization_code","refresh_token"],` +
		`"response_types":["code"],"scope":"openid webid offline_access","token_endpoint_auth_method":"none"}` + "\n"
	if diff := cmp.Diff(want, w.Header().Get("Content-Type")+" "+w.Body.String()); diff != "" {
		t.Errorf("(-want +got):\n%s", diff)
	}
}

func TestABrowserIsSentOnlyToAWebPage(t *testing.T) {
	for _, endpoint := range []string{"", "javascript:alert(1)", "http://other.example/", "https://user@pod.example/"} {
		env := newTestEnv(t, "")
		env.editReplies(configPath, server+".oidc/auth", endpoint)
		if authURL, _, err := env.client.Begin(t.Context(), Provider{Issuer: server}); err == nil {
			t.Errorf("Begin = %q", authURL)
		}
	}
}

func TestAWrongCallbackIsRefusedBeforeItsCodeIsSent(t *testing.T) {
	for name, c := range map[string]struct {
		change func(*testEnv, *Attempt, url.Values)
		want   string
	}{
		"another state":  {func(_ *testEnv, _ *Attempt, q url.Values) { q.Set("state", "other") }, ErrWrongAttempt.Error()},
		"no state":       {func(_ *testEnv, a *Attempt, q url.Values) { a.State = ""; q.Del("state") }, ErrWrongAttempt.Error()},
		"too late":       {func(env *testEnv, _ *Attempt, _ url.Values) { env.advance(time.Hour) }, ErrWrongAttempt.Error()},
		"another issuer": {func(_ *testEnv, _ *Attempt, q url.Values) { q.Set("iss", "https://other.example/") }, "not from this provider"},
		"two issuers":    {func(_ *testEnv, _ *Attempt, q url.Values) { q.Add("iss", "https://other.example/") }, "not from this provider"},
		"no issuer":      {func(_ *testEnv, _ *Attempt, q url.Values) { q.Del("iss") }, "not from this provider"},
		"cancelled":      {func(_ *testEnv, _ *Attempt, q url.Values) { q.Set("error", "access_denied") }, ErrDeclined.Error()},
		"another error":  {func(_ *testEnv, _ *Attempt, q url.Values) { q.Set("error", "server_error") }, "server_error"},
		"no code":        {func(_ *testEnv, _ *Attempt, q url.Values) { q.Del("code") }, "no code"},
	} {
		env := newTestEnv(t, "")
		attempt, callback := env.agree(true)
		c.change(env, &attempt, callback)
		sent := env.answer(tokenPath, replyWith(500, ""))
		if _, err := env.client.Finish(t.Context(), attempt, callback); err == nil || !strings.Contains(err.Error(), c.want) || sent.Load() > 0 {
			t.Errorf("%s: Finish = %v after %d token requests, want %q", name, err, sent.Load(), c.want)
		}
	}
}

func TestAnUnprovenWebIDIsRefused(t *testing.T) {
	otherKeys := httptest.NewRecorder()
	newTestEnv(t, "").pod.ServeHTTP(otherKeys, httptest.NewRequest("GET", server+".oidc/jwks", nil))
	for want, change := range map[string]func(*testEnv, *Attempt){
		"for another login":     func(_ *testEnv, a *Attempt) { a.Nonce = "other" },
		ErrOtherWebID.Error():   func(_ *testEnv, a *Attempt) { a.WebID = server + "bob/profile/card#me" },
		"ID token is not valid": func(env *testEnv, _ *Attempt) { env.editReplies(tokenPath, "id_token", "other") },
		"failed to verify":      func(env *testEnv, _ *Attempt) { env.answer("/.oidc/jwks", replyWith(200, otherKeys.Body.String())) },
		"reading the profile":   func(env *testEnv, _ *Attempt) { env.answer("/alice/profile/card", replyWith(404, "")) },
		"does not list this provider": func(env *testEnv, _ *Attempt) {
			env.editReplies("/alice/profile/card", "<"+server+">", "<"+server+"other/>")
		},
		"not bound by DPoP": func(env *testEnv, _ *Attempt) {
			env.answer(tokenPath, func(w http.ResponseWriter, r *http.Request, next http.Handler) {
				r.Header.Del("DPoP")
				next.ServeHTTP(w, r)
			})
		},
	} {
		env := newTestEnv(t, "")
		attempt, callback := env.agree(true)
		change(env, &attempt)
		if _, err := env.client.Finish(t.Context(), attempt, callback); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("Finish = %v, want %q", err, want)
		}
	}
}

func TestARefusedLoginIsRevoked(t *testing.T) {
	env := newTestEnv(t, "")
	attempt, callback := env.agree(true)
	attempt.WebID = server + "bob/profile/card#me"
	revoked := env.answer(tokenPath+"/revocation", replyWith(200, ""))
	_, err := env.client.Finish(t.Context(), attempt, callback)
	env.wantError(err, ErrOtherWebID)
	if revoked.Load() != 1 {
		t.Errorf("%d revocations, want 1", revoked.Load())
	}
}

// idClaims are those of an ID token.
type idClaims struct {
	jwt.Claims
	Nonce string `json:"nonce"`
	Party string `json:"azp,omitempty"`
}

// actAsNodeSolidServer makes the fake answer as that server does: the issuer has no final
// slash, the callback has no iss, and a bound token is called Bearer. The ID token is
// made from claims, with the WebID as its subject only.
func (env *testEnv) actAsNodeSolidServer(claims *idClaims) {
	key := jose.JSONWebKey{Key: must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader)), Algorithm: "ES256"}
	signer := must(jose.NewSigner(jose.SigningKey{Algorithm: jose.ES256, Key: key}, nil))
	env.pod.Intercept(func(w http.ResponseWriter, r *http.Request, next http.Handler) {
		edits := map[string][]string{
			configPath:            {`"` + server + `"`, `"https://pod.example"`, `_supported":true`, `_supported":false`},
			tokenPath:             {`"DPoP"`, `"Bearer"`, `"id_token"`, `"id_token":"` + must(jwt.Signed(signer).Claims(claims).Serialize()) + `","other"`},
			"/.oidc/jwks":         {`"keys":[`, `"keys":[{"kty":"unknown"},` + string(must(json.Marshal(key.Public()))) + ","},
			"/alice/profile/card": {"<" + server + ">", "<https://pod.example>"},
		}[r.URL.Path]
		if edits == nil {
			next.ServeHTTP(w, r)
			return
		}
		replyEdited(w, r, next, edits)
	})
}

func TestAProviderLikeNodeSolidServer(t *testing.T) {
	for want, change := range map[string]func(*idClaims){
		"":                   func(*idClaims) {},
		"expected audience":  func(c *idClaims) { c.Audience = jwt.Audience{"other"} },
		"for another login":  func(c *idClaims) { c.Party = "other" },
		"different provider": func(c *idClaims) { c.Issuer = "https://other.example" },
		"expired":            func(c *idClaims) { *c.Expiry -= 7200 },
	} {
		env := newTestEnv(t, "")
		var claims idClaims
		env.actAsNodeSolidServer(&claims)
		attempt, callback := env.agree(true)
		callback.Del("iss")
		claims = idClaims{Nonce: attempt.Nonce, Claims: jwt.Claims{
			Issuer: "https://pod.example", Subject: env.alice.WebID,
			Audience: jwt.Audience{attempt.ClientID}, Expiry: jwt.NewNumericDate(env.now().Add(time.Hour)),
		}}
		change(&claims)
		s, err := env.client.Finish(t.Context(), attempt, callback)
		if want == "" {
			env.wantError(err, nil)
			env.wantError(env.reader(env.alice.WebID, &memoryKeeper{env: env, session: env.refresh(s, nil)})(), nil)
		} else if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("Finish = %v, want %q", err, want)
		}
	}
}

func TestPrintingShowsNoSecret(t *testing.T) {
	env := newTestEnv(t, "")
	attempt, _ := env.agree(true)
	s := env.logIn(true)
	var printed strings.Builder
	fmt.Fprintf(&printed, "%v %+v", attempt, &s)
	slog.New(slog.NewJSONHandler(&printed, nil)).Info("", "attempt", attempt, "session", s)
	for _, secret := range []string{attempt.Verifier, attempt.ClientSecret, s.AccessToken, s.RefreshToken, s.ClientSecret} {
		if strings.Contains(printed.String(), secret) {
			t.Errorf("%q is in %s", secret, &printed)
		}
	}
}
