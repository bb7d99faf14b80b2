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

// overBoth runs f with requests carried in memory and then over loopback.
func overBoth(t *testing.T, f func(t *testing.T, w *world)) {
	t.Run("memory", func(t *testing.T) { f(t, newWorld(t, Options{})) })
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
		f(t, &world{s, t, alice, &http.Client{Transport: s.BearerLogin()(alice.WebID, base)}})
	})
}

func TestOfflineServerGivesNoReplyAndKeepsItsData(t *testing.T) {
	overBoth(t, func(t *testing.T, w *world) {
		doc := w.alice.Storage + "doc"
		w.put(201, doc, "kept")
		w.SetOffline(true)
		if a, err := try(w.hc, "DELETE", doc, ""); err == nil {
			t.Fatalf("offline server answered %d", a.status)
		}
		w.SetOffline(false)
		if a := w.must(200, "GET", doc, ""); a.body != "kept" {
			t.Errorf("body = %q", a.body)
		}
		w.Close()
		if a, err := try(w.hc, "GET", doc, ""); err == nil {
			t.Errorf("closed server answered %d", a.status)
		}
	})
}

func TestInterceptorCanAnswerOrLoseTheReply(t *testing.T) {
	overBoth(t, func(t *testing.T, w *world) {
		doc := w.alice.Storage + "doc"
		w.Intercept(func(rw http.ResponseWriter, _ *http.Request, _ http.Handler) { rw.WriteHeader(503) })
		w.put(503, doc, "refused")
		w.Intercept(func(rw http.ResponseWriter, r *http.Request, next http.Handler) {
			next.ServeHTTP(rw, r)
			panic(http.ErrAbortHandler)
		})
		if _, err := try(w.hc, "PUT", doc, "written", "Content-Type", "text/plain"); !errors.As(err, new(net.Error)) {
			t.Fatalf("lost reply gave %v, want a network error", err)
		}
		w.Intercept(nil)
		if a := w.must(200, "GET", doc, ""); a.body != "written" {
			t.Errorf("body = %q", a.body)
		}
	})
}

func TestSlowInterceptorDoesNotHoldTheCallerPastItsDeadline(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(t, Options{})
		release := make(chan struct{})
		defer close(release)
		w.Intercept(func(http.ResponseWriter, *http.Request, http.Handler) { <-release })
		w.hc.Timeout = time.Second
		if _, err := try(w.hc, "GET", w.alice.Storage, ""); !errors.Is(err, context.DeadlineExceeded) {
			t.Errorf("err = %v, want a timeout", err)
		}
	})
}

func TestVersionsHaveDistinctTagsOnAStoppedClockUnlessCoarse(t *testing.T) {
	for coarse, want := range map[bool]int{false: 3, true: 1} {
		synctest.Test(t, func(t *testing.T) {
			w := newWorld(t, Options{})
			w.SetCoarseETags(coarse)
			doc, tags := w.alice.Storage+"doc", map[string]bool{}
			for _, status := range []int{201, 205, 201} {
				if len(tags) > 0 && status == 201 {
					w.must(205, "DELETE", doc, "")
				}
				w.put(status, doc, "text")
				tags[w.must(200, "GET", doc, "").header.Get("ETag")] = true
			}
			if len(tags) != want {
				t.Errorf("coarse %t: tags = %v, want %d", coarse, tags, want)
			}
		})
	}
}

func TestBaseURLMayHaveAPath(t *testing.T) {
	w := newWorld(t, Options{BaseURL: "https://Pod.example:443/solid"})
	if want := "https://pod.example/solid/alice/"; w.alice.Storage != want {
		t.Fatalf("storage = %s, want %s", w.alice.Storage, want)
	}
	w.put(201, w.alice.Storage+"a/b", "text")
	w.must(500, "GET", "https://pod.example/alice/a/b", "")
}

func TestBadBaseURLIsNamed(t *testing.T) {
	if _, err := Start(Options{BaseURL: "pod.example"}); err == nil || !strings.Contains(err.Error(), `"pod.example"`) {
		t.Errorf("err = %v", err)
	}
}

func TestBearerLoginIsGoodOnlyWhereItIsTrusted(t *testing.T) {
	home, away := newWorld(t, Options{}), newWorld(t, Options{BaseURL: "https://away.example/"})
	away.hc.Transport = home.BearerLogin()(home.alice.WebID, away.Transport())
	away.must(401, "GET", away.alice.Storage+"profile/", "")
	away.Trust(home.Server)
	away.must(403, "GET", away.alice.Storage+"profile/", "")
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
		w := newWorld(b, Options{})
		dir := w.alice.Storage + "dir/"
		for i := range size {
			w.put(201, dir+strconv.Itoa(i), "text")
		}
		run := func(name string, f func()) {
			b.Run(strconv.Itoa(size)+"/"+name, func(b *testing.B) {
				w.tb = b
				b.ReportAllocs()
				for b.Loop() {
					f()
				}
			})
		}
		run("get", func() { w.must(200, "GET", dir+"7", "") })
		run("post-delete", func() {
			w.must(205, "DELETE", w.must(201, "POST", dir, "text", "Content-Type", "text/plain").header.Get("Location"), "")
		})
		run("list", func() { w.must(200, "GET", dir, "") })
	}
}
