package locallogin

import (
	"bytes"
	"context"
	"errors"
	"io"
	"net/http"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/solid-dco/dco/consent"
	"github.com/solid-dco/dco/consent/owner"
	"github.com/solid-dco/dco/internal/fakepod"
	"github.com/solid-dco/dco/internal/fakepod/account"
	"github.com/solid-dco/dco/internal/solid/browserlogin"
)

// A testEnv is a fake Pod on loopback, with a clock that a test can move, and one person.
type testEnv struct {
	*testing.T
	pod   *fakepod.Server
	alice account.Account
	cfg   owner.Config
	path  string
	ahead atomic.Int64
	shown chan string // the URLs that she is asked to open
}

func newTestEnv(t *testing.T) *testEnv {
	env := &testEnv{T: t, path: filepath.Join(t.TempDir(), "dco", "login"), shown: make(chan string, 10)}
	now := func() time.Time { return time.Now().Add(time.Duration(env.ahead.Load())) }
	var err error
	env.pod, err = fakepod.Start(fakepod.Options{Now: now})
	env.check(err)
	t.Cleanup(env.pod.Close)
	env.alice, err = env.pod.NewAccount("alice")
	env.check(err)
	env.cfg = owner.Config{WebID: env.alice.WebID, AllowHosts: []string{env.pod.Host()}, Now: now}
	return env
}

func (env *testEnv) check(err error) {
	env.Helper()
	if err != nil {
		env.Fatal(err)
	}
}

func (env *testEnv) advance(d time.Duration) { env.ahead.Add(int64(d)) }

// start calls Start, and has each URL that is shown put in env.shown.
func (env *testEnv) start() (consent.Login, error) {
	login, stop, err := Start(env.Context(), env.cfg, env.path, func(url string) { env.shown <- url })
	if err == nil {
		env.Cleanup(stop)
	}
	return login, err
}

// startAndAnswer is start, while answer takes the URL that is shown.
func (env *testEnv) startAndAnswer(answer func(authURL string)) (login consent.Login, err error) {
	done := make(chan struct{})
	go func() {
		defer close(done)
		login, err = env.start()
	}()
	select {
	case authURL := <-env.shown:
		answer(authURL)
		<-done
	case <-done:
		env.Fatalf("she was not asked to log in: %v", err)
	}
	return login, err
}

func (env *testEnv) startAndLogIn() consent.Login {
	env.Helper()
	login, err := env.startAndAnswer(env.logIn)
	env.check(err)
	return login
}

func (env *testEnv) logIn(authURL string) { env.visit(env.callback(env.alice, authURL), http.StatusOK) }

func (env *testEnv) callback(person account.Account, authURL string) *url.URL {
	env.Helper()
	callback, err := person.LogIn(env.Context(), nil, authURL, true)
	env.check(err)
	return callback
}

func (env *testEnv) visit(u *url.URL, status int) {
	env.Helper()
	resp, err := http.Get(u.String())
	env.check(err)
	resp.Body.Close()
	if resp.StatusCode != status {
		env.Errorf("the callback got %s, want %d", resp.Status, status)
	}
}

// read reads a private container, with a transport that has no token yet.
func (env *testEnv) read(login consent.Login) error {
	resp, err := (&http.Client{Transport: login(env.alice.WebID, env.pod.Transport())}).Get(env.alice.Storage + "profile/")
	if err != nil {
		return err
	}
	resp.Body.Close()
	if resp.StatusCode != http.StatusOK {
		return errors.New(resp.Status)
	}
	return nil
}

// onRefresh has f answer each refresh, and returns their count.
func (env *testEnv) onRefresh(f func(w http.ResponseWriter, r *http.Request, next http.Handler)) *atomic.Int32 {
	var count atomic.Int32
	env.pod.Intercept(func(w http.ResponseWriter, r *http.Request, next http.Handler) {
		body, _ := io.ReadAll(r.Body)
		r.Body = io.NopCloser(bytes.NewReader(body))
		if !bytes.Contains(body, []byte("grant_type=refresh_token")) {
			next.ServeHTTP(w, r)
			return
		}
		count.Add(1)
		f(w, r, next)
	})
	return &count
}

func TestTheLoginIsRememberedInAPrivateFile(t *testing.T) {
	env := newTestEnv(t)
	env.check(env.read(env.startAndLogIn()))
	info, err := os.Stat(env.path)
	env.check(err)
	if runtime.GOOS != "windows" && info.Mode().Perm() != 0o600 {
		t.Errorf("the file's mode is %v", info.Mode())
	}
	env.advance(20 * time.Hour)
	again, err := env.start() // it would wait for ever if it asked
	env.check(err)
	env.check(env.read(again))
}

func TestProgramsThatShareTheFileRefreshOnce(t *testing.T) {
	env := newTestEnv(t)
	first := env.startAndLogIn()
	second, err := env.start()
	env.check(err)
	refreshes := env.onRefresh(func(w http.ResponseWriter, r *http.Request, next http.Handler) { next.ServeHTTP(w, r) })
	for round := range int32(3) {
		env.advance(18 * time.Hour) // so that each refresh rotates the token
		var reads sync.WaitGroup
		for _, login := range []consent.Login{first, second, first, second} {
			reads.Go(func() {
				if err := env.read(login); err != nil {
					t.Error(err)
				}
			})
		}
		reads.Wait()
		if got := refreshes.Load(); got != round+1 {
			t.Fatalf("%d refreshes, want %d", got, round+1)
		}
	}
}

func TestAnIdleLoginIsKeptAlive(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		env := &testEnv{T: t, path: filepath.Join(t.TempDir(), "login"), pod: fakepod.New(fakepod.Options{BaseURL: "https://pod.example/"})}
		var err error
		env.alice, err = env.pod.NewAccount("alice")
		env.check(err)
		env.cfg = owner.Config{WebID: env.alice.WebID, Transport: env.pod.Transport()}

		// A real socket would stop the bubble's clock, so this login does without one.
		client := browserlogin.New(browserlogin.Config{RedirectURL: "https://app.example/", Transport: env.cfg.Transport})
		authURL, attempt, err := client.Begin(t.Context(), browserlogin.Provider{Issuer: env.pod.URL()})
		env.check(err)
		callback, err := env.alice.LogIn(t.Context(), &http.Client{Transport: env.cfg.Transport}, authURL, true)
		env.check(err)
		s, err := client.Finish(t.Context(), attempt, callback.Query())
		env.check(err)
		env.check((&keeper{path: env.path}).store(t.Context(), s))

		login, err := env.start()
		env.check(err)
		time.Sleep(25 * time.Hour)
		env.check(env.read(login))
	})
}

func TestSheIsAskedAgainWhenTheLoginHasEnded(t *testing.T) {
	env := newTestEnv(t)
	login := env.startAndLogIn()
	env.advance(25 * time.Hour)
	if err := env.read(login); !errors.Is(err, browserlogin.ErrEnded) {
		t.Fatalf("read = %v, want ErrEnded", err)
	}
	authURL := <-env.shown
	env.advance(72 * time.Hour)
	env.logIn(authURL)
	env.check(env.read(login))
}

func TestAnOutageKeepsTheLogin(t *testing.T) {
	env := newTestEnv(t)
	login := env.startAndLogIn()
	env.advance(2 * time.Hour)
	env.pod.SetOffline(true)
	if err := env.read(login); !errors.Is(err, browserlogin.ErrTokenUnused) {
		t.Fatalf("read = %v, want ErrTokenUnused", err)
	}
	env.pod.SetOffline(false)
	env.check(env.read(login))
}

func TestATokenIsNotSentAgainAfterALostReply(t *testing.T) {
	env := newTestEnv(t)
	login := env.startAndLogIn()
	refreshes := env.onRefresh(func(http.ResponseWriter, *http.Request, http.Handler) { panic(http.ErrAbortHandler) })
	env.advance(18 * time.Hour)
	for range 2 {
		if err := env.read(login); !errors.Is(err, browserlogin.ErrEnded) {
			t.Errorf("read = %v, want ErrEnded", err)
		}
	}
	if got := refreshes.Load(); got != 1 {
		t.Errorf("the token was sent %d times", got)
	}
}

func TestATokenIsNotSentAgainAfterAProcessIsKilled(t *testing.T) {
	if webID := os.Getenv("DCO_TEST_WEBID"); webID != "" { // the process that is killed
		cfg := owner.Config{WebID: webID, AllowHosts: []string{"localhost"}, Now: func() time.Time { return time.Now().Add(18 * time.Hour) }}
		_, _, err := Start(t.Context(), cfg, os.Getenv("DCO_TEST_FILE"), func(string) {})
		t.Fatal(err)
	}
	env := newTestEnv(t)
	login := env.startAndLogIn()
	ctx, kill := context.WithCancel(t.Context())
	defer kill()
	refreshes := env.onRefresh(func(_ http.ResponseWriter, r *http.Request, _ http.Handler) {
		kill()
		<-r.Context().Done()
	})
	other := exec.CommandContext(ctx, os.Args[0], "-test.run=^"+t.Name()+"$", "-test.timeout=1m")
	other.Env = append(os.Environ(), "DCO_TEST_WEBID="+env.alice.WebID, "DCO_TEST_FILE="+env.path)
	output, err := other.CombinedOutput()
	if ctx.Err() == nil {
		t.Fatalf("the other process did not refresh: %v\n%s", err, output)
	}
	env.advance(18 * time.Hour)
	if err := env.read(login); !errors.Is(err, browserlogin.ErrEnded) || refreshes.Load() != 1 {
		t.Errorf("read = %v after %d refreshes, want ErrEnded after 1", err, refreshes.Load())
	}
}

func TestAStrayCallbackIsIgnored(t *testing.T) {
	env := newTestEnv(t)
	_, err := env.startAndAnswer(func(authURL string) {
		callback := env.callback(env.alice, authURL)
		stray := *callback
		stray.RawQuery = "error=access_denied&state=other"
		env.visit(&stray, http.StatusBadRequest)
		env.visit(callback, http.StatusOK)
	})
	env.check(err)
}

func TestOnlyTheNamedPersonIsLoggedIn(t *testing.T) {
	env := newTestEnv(t)
	env.startAndLogIn()
	bob, err := env.pod.NewAccount("bob")
	env.check(err)
	env.cfg.WebID = bob.WebID // while the file holds Alice's login
	_, err = env.startAndAnswer(func(authURL string) { env.visit(env.callback(env.alice, authURL), http.StatusBadRequest) })
	if !errors.Is(err, browserlogin.ErrOtherWebID) {
		t.Errorf("Start = %v, want ErrOtherWebID", err)
	}
}

func TestBadSettingsAreNamed(t *testing.T) {
	write := func(env *testEnv, mode os.FileMode) {
		env.path = filepath.Join(env.TempDir(), "login")
		env.check(errors.Join(os.WriteFile(env.path, []byte("some text"), mode), os.Chmod(env.path, mode)))
	}
	cases := map[string]func(*testEnv){
		"needs a file":         func(env *testEnv) { env.path = "" },
		"a provider's address": func(env *testEnv) { env.cfg.WebID = env.pod.URL() },
		"did you mean":         func(env *testEnv) { env.cfg.WebID = env.alice.Storage },
		"AllowHosts":           func(env *testEnv) { env.cfg.AllowHosts = nil },
		"delete it":            func(env *testEnv) { write(env, 0o600) },
	}
	if runtime.GOOS != "windows" {
		cases["open to other users"] = func(env *testEnv) { write(env, 0o644) }
	}
	for want, change := range cases {
		env := newTestEnv(t)
		change(env)
		if _, err := env.start(); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("Start = %v, want %q", err, want)
		}
	}
}
