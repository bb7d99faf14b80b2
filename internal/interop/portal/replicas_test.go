package portal_test

import (
	"bytes"
	"errors"
	"io"
	"maps"
	"net/http"
	"net/http/httptest"
	"net/url"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/solid-dco/dco/consent"
	"github.com/solid-dco/dco/internal/fakepod"
	"github.com/solid-dco/dco/internal/interop/rig"
	"github.com/solid-dco/dco/internal/solid/browserlogin"
	"github.com/solid-dco/dco/internal/solid/identity"
	"github.com/solid-dco/dco/internal/solid/podhttp"
	"github.com/solid-dco/dco/internal/testkit/fixture"
	"github.com/solid-dco/dco/receipt"
	"github.com/solid-dco/dco/vocab"
)

// An issuer watches the refreshes at a fake server. The real one replaces a refresh
// token only after 16.8 hours, on a clock that a test cannot move.
type issuer struct {
	mu     sync.Mutex
	uses   map[string]int // by refresh token
	midway func()         // runs once a refresh has been carried out, before its reply
}

func (i *issuer) intercept(w http.ResponseWriter, r *http.Request, next http.Handler) {
	body, _ := io.ReadAll(r.Body)
	r.Body = io.NopCloser(bytes.NewReader(body))
	form, _ := url.ParseQuery(string(body))
	if form.Get("grant_type") != "refresh_token" {
		next.ServeHTTP(w, r)
		return
	}
	reply := httptest.NewRecorder()
	next.ServeHTTP(reply, r)
	i.mu.Lock()
	i.uses[form.Get("refresh_token")]++
	if i.midway != nil {
		i.midway()
	}
	i.mu.Unlock()
	maps.Copy(w.Header(), reply.Header())
	w.WriteHeader(reply.Code)
	_, _ = reply.Body.WriteTo(w)
}

func (i *issuer) setMidway(f func()) {
	i.mu.Lock()
	defer i.mu.Unlock()
	i.midway = f
}

func (i *issuer) counts() []int {
	i.mu.Lock()
	defer i.mu.Unlock()
	return slices.Collect(maps.Values(i.uses))
}

func TestNoRefreshTokenIsUsedTwiceAcrossReplicasAndSIGKILL(t *testing.T) {
	t.Parallel()
	const untilRotation = 17 * time.Hour
	pods := fixture.At(t, "")
	fake, err := fakepod.Start(fakepod.Options{Now: pods.Now})
	pods.Must(err)
	t.Cleanup(fake.Close)
	pods.Server, pods.Fake = fake.URL(), fake
	watch := &issuer{uses: map[string]int{}}
	fake.Intercept(watch.intercept)
	env := newTestEnv(t, pods)
	wantUses := func(want ...int) {
		t.Helper()
		if diff := cmp.Diff(want, watch.counts()); diff != "" {
			t.Fatalf("the uses of each refresh token (-want +got):\n%s", diff)
		}
	}
	race := func(visit call, replicas ...*replica) {
		t.Helper()
		errs := make([]error, 4*len(replicas))
		var racing sync.WaitGroup
		for i := range errs {
			racing.Go(func() { errs[i] = replicas[i%len(replicas)].do("GrantAll", visit) })
		}
		racing.Wait()
		env.Must(errors.Join(errs...))
	}

	// Three replicas need a refresh at once.
	a, b, c := env.start(), env.start(), env.start()
	visit, _ := a.logIn()
	env.advance(untilRotation, a, b, c)
	race(visit, a, b, c)
	wantUses(1)

	// One is killed when the issuer has replaced the token, and it has not heard so. The
	// others are stopped first, so that it is the one to refresh.
	visit, _ = a.logIn()
	b.kill()
	c.kill()
	watch.setMidway(func() { _ = a.cmd.Process.Kill() })
	env.advance(untilRotation, a)
	if err := a.do("GrantAll", visit); err == nil {
		t.Fatal("the replica was not killed")
	}
	a.kill()
	watch.setMidway(nil)
	wantUses(1, 1)

	// The others wait for its claim to expire, and then say that the login has ended.
	b, c = env.start(), env.start()
	waiting := b.rpc.Go("Replica.GrantAll", visit, nil, nil)
	if c.status(visit).LoginEnded {
		t.Error("the login has ended while its claim could still be settled")
	}
	env.advance(2*time.Minute, b, c)
	if err := (<-waiting.Done).Error; err == nil || !c.status(visit).LoginEnded {
		t.Errorf("the login has not ended (%v)", err)
	}
	c.wantFailure("GrantAll", visit, "the login has ended")
	wantUses(1, 1)

	// A new login works, and lasts.
	visit, _ = c.logIn()
	env.advance(untilRotation, b, c)
	race(visit, b, c)
	wantUses(1, 1, 1)
}

func TestAPersonsLifeOnTheRealServer(t *testing.T) {
	t.Parallel()
	env := newTestEnv(t, fixture.At(t, rig.CSS(t, rig.WAC)))
	app, a, b := env.Party("app"), env.start(), env.start()
	visit, session := a.logIn()
	profile := func() *identity.Profile {
		p, err := identity.NewDirectory(app.HTTP, nil).Profile(t.Context(), env.alice.WebID)
		env.Must(err)
		return p
	}
	if got := profile().Portal; got != "https://portal.example/" {
		t.Errorf("the profile names the portal %q", got)
	}

	// She grants on another replica, and goes away. The portal closes access at
	// expiry, for which it must refresh the login.
	doc := env.alice.Put("steps.ttl")
	request, err := consent.NewRequest(env.alice.WebID).Read(doc).For(vocab.ServiceProvision).Until(env.Now().Add(2 * time.Hour)).Build()
	env.Must(err)
	client := app.Client()
	pending, err := client.Ask(t.Context(), request)
	env.Must(err)
	env.Must(b.do("GrantAll", visit))
	granted, err := pending.Wait(t.Context())
	env.Must(err)
	env.Must(client.Close())
	app.WantStatus(doc, http.StatusOK)
	env.advance(3*time.Hour, a, b)
	env.Eventually(func() error {
		if _, err := app.HTTP.Head(t.Context(), doc); podhttp.Status(err) != http.StatusForbidden {
			return errors.Join(errors.New("the application is not yet refused"), err)
		}
		return nil
	})

	for _, bad := range []call{{visit.Cookie, env.alice.ClientID, "wrong"}, {visit.Cookie, "unknown", "wrong"}, {visit.Cookie, app.ClientID, app.ClientSecret}} {
		a.wantFailure("UseCredentials", bad, "do not log in as this person")
	}
	env.Must(a.do("UseCredentials", call{visit.Cookie, env.alice.ClientID, env.alice.ClientSecret}))
	if diff := cmp.Diff(status{HasCredentials: true}, b.status(visit)); diff != "" {
		t.Errorf("(-want +got):\n%s", diff)
	}

	env.Must(b.do("Leave", visit))
	a.wantFailure("GrantAll", visit, "not logged in")
	if p := profile(); p.Portal != "" || p.Keys[0].Retired.IsZero() {
		t.Errorf("after leaving, the profile names %q and the keys %v", p.Portal, p.Keys)
	}
	if _, err := env.logins.Refresh(t.Context(), session); !errors.Is(err, browserlogin.ErrEnded) {
		t.Errorf("a refresh after leaving gives %v, want ErrEnded", err)
	}
	verifier := receipt.NewVerifier(receipt.VerifierConfig{AllowHosts: env.Hosts()})
	defer verifier.Close()
	_, err = verifier.Verify(t.Context(), granted.Receipt)
	env.Must(err)
}
