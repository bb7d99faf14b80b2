package browserlogin

import (
	"context"
	"errors"
	"io"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/solid-dco/dco/internal/fakepod"
	"github.com/solid-dco/dco/internal/fakepod/account"
	"github.com/solid-dco/dco/internal/solid/podhttp"
)

const (
	server     = "https://pod.example/"
	configPath = "/.well-known/openid-configuration"
	tokenPath  = "/.oidc/token"
)

// A testEnv is a fake Pod in memory, with a clock that a test can move, one person, and
// one program. No request reaches a network.
type testEnv struct {
	*testing.T
	pod    *fakepod.Server
	alice  account.Account
	client *Client
	clock  atomic.Int64 // Unix time
}

type roundTripFunc func(*http.Request) (*http.Response, error)

func (f roundTripFunc) RoundTrip(req *http.Request) (*http.Response, error) { return f(req) }

func newTestEnv(t *testing.T, documentURL string) *testEnv {
	env := &testEnv{T: t}
	env.clock.Store(time.Now().Unix())
	documents := roundTripFunc(func(req *http.Request) (*http.Response, error) {
		w := httptest.NewRecorder()
		env.client.ServeDocument(w, req)
		return w.Result(), nil
	})
	env.pod = fakepod.New(fakepod.Options{BaseURL: server, Now: env.now, ClientDocuments: documents})
	t.Cleanup(env.pod.Close)
	env.alice = must(env.pod.NewAccount("alice"))
	env.client = New(Config{RedirectURL: "https://app.example/callback", DocumentURL: documentURL, Transport: env.pod.Transport(), Now: env.now})
	return env
}

// withBothClients runs f with a Client ID Document, and with registration.
func withBothClients(t *testing.T, f func(env *testEnv)) {
	t.Run("document", func(t *testing.T) { f(newTestEnv(t, "https://app.example/id")) })
	t.Run("registered", func(t *testing.T) { f(newTestEnv(t, "")) })
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func (env *testEnv) now() time.Time          { return time.Unix(env.clock.Load(), 0) }
func (env *testEnv) advance(d time.Duration) { env.clock.Add(int64(d / time.Second)) }

func (env *testEnv) wantError(err, want error) {
	env.Helper()
	if !errors.Is(err, want) {
		env.Fatalf("got the error %v, want %v", err, want)
	}
}

// agree begins a login, and returns it with the callback that Alice's browser brings.
func (env *testEnv) agree(remember bool) (Attempt, url.Values) {
	env.Helper()
	authURL, attempt, err := env.client.Begin(env.Context(), Provider{Issuer: server})
	env.wantError(err, nil)
	callback, err := env.alice.LogIn(env.Context(), &http.Client{Transport: env.pod.Transport()}, authURL, remember)
	env.wantError(err, nil)
	return attempt, callback.Query()
}

func (env *testEnv) logIn(remember bool) Session {
	env.Helper()
	attempt, callback := env.agree(remember)
	s, err := env.client.Finish(env.Context(), attempt, callback)
	env.wantError(err, nil)
	return s
}

// refresh checks the error of a refresh, which may be nil.
func (env *testEnv) refresh(s Session, want error) Session {
	env.Helper()
	next, err := env.client.Refresh(env.Context(), s)
	env.wantError(err, want)
	return next
}

// answer has f answer the requests for path, and returns their count.
func (env *testEnv) answer(path string, f func(w http.ResponseWriter, r *http.Request, next http.Handler)) *atomic.Int32 {
	var count atomic.Int32
	env.pod.Intercept(func(w http.ResponseWriter, r *http.Request, next http.Handler) {
		if r.URL.Path != path {
			next.ServeHTTP(w, r)
			return
		}
		count.Add(1)
		f(w, r, next)
	})
	return &count
}

// editReplies replaces text in the replies for path. oldNew is as for strings.NewReplacer.
func (env *testEnv) editReplies(path string, oldNew ...string) {
	env.answer(path, func(w http.ResponseWriter, r *http.Request, next http.Handler) { replyEdited(w, r, next, oldNew) })
}

func replyEdited(w http.ResponseWriter, r *http.Request, next http.Handler, oldNew []string) {
	original := httptest.NewRecorder()
	next.ServeHTTP(original, r)
	w.Header().Set("Content-Type", original.Header().Get("Content-Type"))
	w.WriteHeader(original.Code)
	_, _ = strings.NewReplacer(oldNew...).WriteString(w, original.Body.String())
}

func replyWith(status int, body string) func(http.ResponseWriter, *http.Request, http.Handler) {
	return func(w http.ResponseWriter, _ *http.Request, _ http.Handler) {
		w.Header().Set("Content-Type", "application/json")
		w.Header().Set("Location", server+"elsewhere")
		w.WriteHeader(status)
		_, _ = io.WriteString(w, body)
	}
}

// memoryKeeper keeps a session for one request at a time.
type memoryKeeper struct {
	env     *testEnv
	session Session
	calls   int
}

func (k *memoryKeeper) Fresh(ctx context.Context, refused string) (Session, error) {
	k.calls++
	if k.session.NeedsRefresh(k.env.now(), refused) {
		next, err := k.env.client.Refresh(ctx, k.session)
		if err != nil {
			return Session{}, err
		}
		k.session = next
	}
	return k.session, nil
}

// reader returns a function that reads Alice's private container as webID, with k's session.
func (env *testEnv) reader(webID string, k Keeper) func() error {
	pod := podhttp.New(podhttp.Options{WebID: webID, Login: env.client.Login(k), Transport: env.pod.Transport()})
	return func() error {
		_, err := pod.Get(env.Context(), env.alice.Storage+"profile/", podhttp.AcceptRDF)
		return err
	}
}
