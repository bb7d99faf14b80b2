package browserlogin

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4"

	"github.com/solid-dco/dco/internal/solid/podhttp"
)

func TestALoginRefreshedWhenDueLastsUntilItEnds(t *testing.T) {
	withBothClients(t, func(env *testEnv) {
		s := env.logIn(true)
		if got := s.Ends.Sub(env.now()); got != 14*24*time.Hour {
			env.Errorf("it ends after %v", got)
		}
		for s.RefreshAt.Before(s.Ends) {
			env.advance(s.RefreshAt.Sub(env.now()))
			s = env.refresh(s, nil)
		}
		env.advance(s.Ends.Sub(env.now()))
		env.refresh(s, ErrEnded)
	})
}

func TestARefreshTokenIsReplacedOnlyLateInItsDay(t *testing.T) {
	withBothClients(t, func(env *testEnv) {
		early, late := env.logIn(true), env.logIn(true)
		env.advance(16*time.Hour + 47*time.Minute)
		if env.refresh(early, nil).RefreshToken != early.RefreshToken {
			env.Error("an early refresh replaced the token")
		}
		env.advance(time.Minute)
		late = env.refresh(late, nil)
		env.advance(7*time.Hour + 12*time.Minute)
		env.refresh(early, ErrEnded)
		env.refresh(late, nil)
	})
}

func TestUsingAReplacedTokenEndsTheLogin(t *testing.T) {
	withBothClients(t, func(env *testEnv) {
		old := env.logIn(true)
		env.advance(17 * time.Hour)
		next := env.refresh(old, nil)
		env.refresh(old, ErrEnded)
		env.refresh(next, ErrEnded)
	})
}

func TestAFailedRefreshSaysWhatBecameOfTheToken(t *testing.T) {
	abort := func(http.ResponseWriter, *http.Request, http.Handler) { panic(http.ErrAbortHandler) }
	for name, c := range map[string]struct {
		path  string
		reply func(http.ResponseWriter, *http.Request, http.Handler)
		want  error // nil if nobody knows
	}{
		"the provider is down": {configPath, replyWith(502, ""), ErrTokenUnused},
		"rate limited":         {tokenPath, replyWith(429, ""), ErrTokenUnused},
		"a bad proof":          {tokenPath, replyWith(400, `{"error":"invalid_dpop_proof"}`), ErrTokenUnused},
		"document unreachable": {tokenPath, replyWith(401, `{"error":"invalid_client"}`), ErrTokenUnused},
		"ended":                {tokenPath, replyWith(400, `{"error":"invalid_grant","error_description":"hunter2"}`), ErrEnded},
		"a lost reply":         {tokenPath, abort, nil},
		"a server error":       {tokenPath, replyWith(500, "hunter2"), nil},
		"a redirect":           {tokenPath, replyWith(307, ""), nil},
		"not JSON":             {tokenPath, replyWith(200, "hunter2"), nil},
		"a bad token":          {tokenPath, replyWith(200, `{"access_token":"hunter2\n","token_type":"DPoP"}`), nil},
	} {
		env := newTestEnv(t, "https://app.example/id")
		s := env.logIn(true)
		sent := env.answer(c.path, c.reply)
		_, err := env.client.Refresh(t.Context(), s)
		if err == nil || errors.Is(err, ErrTokenUnused) != errors.Is(c.want, ErrTokenUnused) || errors.Is(err, ErrEnded) != errors.Is(c.want, ErrEnded) ||
			strings.Contains(err.Error(), "hunter2") || sent.Load() != 1 {
			t.Errorf("%s: Refresh = %v after %d requests, want %v", name, err, sent.Load(), c.want)
		}
	}
}

func TestARefreshWithNoConnectionLeavesTheTokenUnused(t *testing.T) {
	untrusted := httptest.NewUnstartedServer(nil)
	untrusted.Config.ErrorLog = slog.NewLogLogger(slog.DiscardHandler, slog.LevelError)
	untrusted.StartTLS()
	defer untrusted.Close()
	dropping := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) }))
	defer dropping.Close()

	for endpoint, wantUnused := range map[string]bool{untrusted.URL: true, dropping.URL: false} {
		env := newTestEnv(t, "")
		s := env.logIn(true)
		env.editReplies(configPath, `"`+server+`.oidc/token"`, `"`+endpoint+`"`)
		client := New(Config{AllowHosts: []string{"127.0.0.1"}, Transport: roundTripFunc(func(req *http.Request) (*http.Response, error) {
			if req.URL.Hostname() == "127.0.0.1" {
				return dropping.Client().Transport.RoundTrip(req)
			}
			return env.pod.Transport().RoundTrip(req)
		})})
		if _, err := client.Refresh(t.Context(), s); err == nil || errors.Is(err, ErrTokenUnused) != wantUnused {
			t.Errorf("at %s: Refresh = %v, want ErrTokenUnused: %v", endpoint, err, wantUnused)
		}
	}
}

func TestTheProviderMayAskForANonce(t *testing.T) {
	env := newTestEnv(t, "")
	sent := env.answer(tokenPath, func(w http.ResponseWriter, r *http.Request, next http.Handler) {
		proof := must(jose.ParseSignedCompact(r.Header.Get("DPoP"), []jose.SignatureAlgorithm{jose.ES256}))
		if strings.Contains(string(proof.UnsafePayloadWithoutVerification()), `"nonce":"n1"`) {
			next.ServeHTTP(w, r)
			return
		}
		w.Header().Set("DPoP-Nonce", "n1")
		replyWith(400, `{"error":"use_dpop_nonce"}`)(w, r, next)
	})
	env.refresh(env.logIn(true), nil)
	if sent.Load() != 4 {
		t.Errorf("%d token requests, want 4", sent.Load())
	}
}

func TestALoginAsksItsKeeperOnlyForANewToken(t *testing.T) {
	withBothClients(t, func(env *testEnv) {
		k := &memoryKeeper{env: env, session: env.logIn(true)}
		read := env.reader(env.alice.WebID, k)
		for range 2 {
			env.wantError(errors.Join(read(), read()), nil)
			env.advance(2 * time.Hour)
		}
		if k.calls != 2 {
			env.Errorf("the keeper was called %d times, want 2", k.calls)
		}

		env.advance(24 * time.Hour)
		err := read()
		if !errors.Is(err, ErrEnded) || !errors.Is(err, podhttp.ErrLogin) || podhttp.Status(err) != 0 {
			env.Errorf("read = %v, want ErrEnded", err)
		}
		k.session = env.logIn(true) // which has another key
		env.wantError(read(), nil)
	})
}

func TestARefusedTokenIsReplacedBeforeItExpires(t *testing.T) {
	env := newTestEnv(t, "")
	k := &memoryKeeper{env: env, session: env.logIn(true)}
	k.session.AccessToken = "forgotten"
	env.wantError(env.reader(env.alice.WebID, k)(), nil)
}

func TestALoginThatIsNotRememberedLastsAnHour(t *testing.T) {
	env := newTestEnv(t, "")
	s := env.logIn(false)
	env.advance(time.Hour - time.Second)
	if s.NeedsRefresh(env.now(), s.AccessToken) {
		t.Error("one server's refusal would end the login")
	}
	env.advance(time.Second)
	env.wantError(env.reader(env.alice.WebID, &memoryKeeper{env: env, session: s})(), ErrEnded)
}

func TestASessionServesOnlyItsOwnWebID(t *testing.T) {
	env := newTestEnv(t, "")
	env.wantError(env.reader(server+"bob/profile/card#me", &memoryKeeper{env: env, session: env.logIn(true)})(), podhttp.ErrLogin)
}

type failingKeeper struct{ err error }

func (k failingKeeper) Fresh(context.Context, string) (Session, error) { return Session{}, k.err }

func TestAKeepersErrorIsKeptAndNotTakenForThePods(t *testing.T) {
	env := newTestEnv(t, "")
	own := errors.New("the keeper's own")
	for _, cause := range []error{&podhttp.StatusError{Code: 404}, &url.Error{Op: "Post", Err: errors.New("reset")}} {
		err := env.reader(env.alice.WebID, failingKeeper{fmt.Errorf("%w: %w", own, cause)})()
		if !errors.Is(err, own) || podhttp.Status(err) != 0 || !podhttp.Temporary(err) {
			t.Errorf("read = %v, with the status %d", err, podhttp.Status(err))
		}
	}
}

func TestAFailedRevocationIsReported(t *testing.T) {
	env := newTestEnv(t, "")
	s := env.logIn(true)
	env.answer(tokenPath+"/revocation", replyWith(503, ""))
	if err := env.client.Revoke(t.Context(), s); !podhttp.Temporary(err) {
		t.Errorf("Revoke = %v, want an outage", err)
	}
}
