package fakepod

import (
	"context"
	"errors"
	"net"
	"net/http"
	"strconv"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/solid-dco/dco/internal/fakepod/account"
)

// inMemoryAndOverLoopback runs f with requests carried in memory and then over loopback.
func inMemoryAndOverLoopback(t *testing.T, f func(t *testing.T, env *testEnv)) {
	t.Run("memory", func(t *testing.T) { f(t, newTestEnv(t, Options{})) })
	t.Run("loopback", func(t *testing.T) {
		s, err := Start(Options{})
		if err != nil {
			t.Fatal(err)
		}
		defer s.Close()
		base := &http.Transport{DisableKeepAlives: true}
		alice, err := account.Create(t.Context(), &http.Client{Transport: base}, s.URL(), "alice")
		if err != nil {
			t.Fatal(err)
		}
		f(t, &testEnv{s, t, alice, &http.Client{Transport: s.BearerLogin()(alice.WebID, base)}})
	})
}

func TestOfflineServerGivesNoReplyAndKeepsItsData(t *testing.T) {
	inMemoryAndOverLoopback(t, func(t *testing.T, env *testEnv) {
		doc := env.alice.Storage + "doc"
		env.expectPut(201, doc, "kept")
		env.SetOffline(true)
		if resp, err := sendRequest(env.client, "DELETE", doc, ""); err == nil {
			t.Fatalf("offline server answered %d", resp.status)
		}
		env.SetOffline(false)
		if resp := env.expect(200, "GET", doc, ""); resp.body != "kept" {
			t.Errorf("body = %q", resp.body)
		}
		env.Close()
		if resp, err := sendRequest(env.client, "GET", doc, ""); err == nil {
			t.Errorf("closed server answered %d", resp.status)
		}
	})
}

func TestInterceptorCanAnswerOrLoseTheReply(t *testing.T) {
	inMemoryAndOverLoopback(t, func(t *testing.T, env *testEnv) {
		doc := env.alice.Storage + "doc"
		env.Intercept(func(rw http.ResponseWriter, _ *http.Request, _ http.Handler) { rw.WriteHeader(503) })
		env.expectPut(503, doc, "refused")
		env.Intercept(func(rw http.ResponseWriter, r *http.Request, next http.Handler) {
			next.ServeHTTP(rw, r)
			panic(http.ErrAbortHandler)
		})
		if _, err := sendRequest(env.client, "PUT", doc, "written", "Content-Type", "text/plain"); !errors.As(err, new(net.Error)) {
			t.Fatalf("lost reply gave %v, want a network error", err)
		}
		env.Intercept(nil)
		if resp := env.expect(200, "GET", doc, ""); resp.body != "written" {
			t.Errorf("body = %q", resp.body)
		}
	})
}

func TestSlowInterceptorDoesNotHoldTheCallerPastItsDeadline(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		env := newTestEnv(t, Options{})
		release := make(chan struct{})
		defer close(release)
		env.Intercept(func(http.ResponseWriter, *http.Request, http.Handler) { <-release })
		env.client.Timeout = time.Second
		if _, err := sendRequest(env.client, "GET", env.alice.Storage, ""); !errors.Is(err, context.DeadlineExceeded) {
			t.Errorf("err = %v, want a timeout", err)
		}
	})
}

func TestVersionsHaveDistinctTagsOnAStoppedClockUnlessCoarse(t *testing.T) {
	for coarse, want := range map[bool]int{false: 3, true: 1} {
		synctest.Test(t, func(t *testing.T) {
			env := newTestEnv(t, Options{})
			env.SetCoarseETags(coarse)
			doc, tags := env.alice.Storage+"doc", map[string]bool{}
			for _, status := range []int{201, 205, 201} {
				if len(tags) > 0 && status == 201 {
					env.expect(205, "DELETE", doc, "")
				}
				env.expectPut(status, doc, "text")
				tags[env.expect(200, "GET", doc, "").header.Get("ETag")] = true
			}
			if len(tags) != want {
				t.Errorf("coarse %t: tags = %v, want %d", coarse, tags, want)
			}
		})
	}
}

func TestBaseURLMayHaveAPath(t *testing.T) {
	env := newTestEnv(t, Options{BaseURL: "https://Pod.example:443/solid"})
	if want := "https://pod.example/solid/alice/"; env.alice.Storage != want {
		t.Fatalf("storage = %s, want %s", env.alice.Storage, want)
	}
	env.expectPut(201, env.alice.Storage+"a/b", "text")
	env.expect(500, "GET", "https://pod.example/alice/a/b", "")
}

func TestBadBaseURLIsNamed(t *testing.T) {
	if _, err := Start(Options{BaseURL: "pod.example"}); err == nil || !strings.Contains(err.Error(), `"pod.example"`) {
		t.Errorf("err = %v", err)
	}
}

func TestBearerLoginIsGoodOnlyWhereItIsTrusted(t *testing.T) {
	home, away := newTestEnv(t, Options{}), newTestEnv(t, Options{BaseURL: "https://away.example/"})
	away.client.Transport = home.BearerLogin()(home.alice.WebID, away.Transport())
	away.expect(401, "GET", away.alice.Storage+"profile/", "")
	away.Trust(home.Server)
	away.expect(403, "GET", away.alice.Storage+"profile/", "")
}

func BenchmarkNewServerAndAccount(b *testing.B) {
	for b.Loop() {
		s := New(Options{BaseURL: "https://pod.example/"})
		if _, err := s.NewAccount("alice"); err != nil {
			b.Fatal(err)
		}
		s.Close()
	}
}

func BenchmarkContainer(b *testing.B) {
	for _, size := range []int{1000, 100_000} {
		env := newTestEnv(b, Options{})
		dir := env.alice.Storage + "dir/"
		for i := range size {
			env.expectPut(201, dir+strconv.Itoa(i), "text")
		}
		run := func(name string, f func()) {
			b.Run(strconv.Itoa(size)+"/"+name, func(b *testing.B) {
				env.tb = b
				b.ReportAllocs()
				for b.Loop() {
					f()
				}
			})
		}
		run("get", func() { env.expect(200, "GET", dir+"7", "") })
		run("post-delete", func() {
			env.expect(205, "DELETE", env.expect(201, "POST", dir, "text", "Content-Type", "text/plain").header.Get("Location"), "")
		})
		run("list", func() { env.expect(200, "GET", dir, "") })
	}
}
