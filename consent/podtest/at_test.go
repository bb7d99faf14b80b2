package podtest

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/solid-dco/dco/consent"
	"github.com/solid-dco/dco/internal/fakepod"
)

// startServer starts a fake that stands in for a real server.
func startServer(t *testing.T) *fakepod.Server {
	t.Helper()
	server, err := fakepod.Start(fakepod.Options{})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(server.Close)
	return server
}

func TestAtNamesWhatIsWrongWithTheServer(t *testing.T) {
	website, offline := httptest.NewServer(http.NotFoundHandler()), startServer(t)
	defer website.Close()
	offline.SetOffline(true)
	for server, want := range map[string]string{
		"":               "is not a URL",
		"localhost:3000": "is not a URL",
		"http://:3000":   "is not a URL",
		website.URL:      "is this a Community Solid Server?",
		offline.URL():    "cannot reach the server at " + offline.URL(),
	} {
		wantFailure(t, want, func() { At(panicOnFailure{}, server) })
	}
}

func TestPodsOnOneServerAreIndependent(t *testing.T) {
	server := startServer(t).URL()
	first, second := At(t, server), At(t, strings.TrimSuffix(server, "/"))
	if first.Subject() == second.Subject() || first.Config("app").WebID == second.Config("app").WebID {
		t.Error("the two share an account")
	}
	first.SetOffline(true)
	if _, err := second.Owner().Requests(t.Context()); err != nil {
		t.Errorf("the other Pod's outage gives %v", err)
	}
}

func TestFaultsAtAServerCutItsSockets(t *testing.T) {
	server := startServer(t)
	var handshakes atomic.Int32
	server.Intercept(func(w http.ResponseWriter, r *http.Request, next http.Handler) {
		if r.Header.Get("Upgrade") != "" {
			handshakes.Add(1)
		}
		next.ServeHTTP(w, r)
	})
	pod := At(t, server.URL())
	pod.Client(consent.Config{})
	wantSockets := func(open int, opened int32) {
		t.Helper()
		pod.waitFor(fmt.Sprintf("%d open sockets after %d handshakes", open, opened), func(context.Context) error {
			if server.Sockets() != open || handshakes.Load() < opened {
				return fmt.Errorf("there are %d after %d", server.Sockets(), handshakes.Load())
			}
			return nil
		})
	}
	wantSockets(1, 1)
	pod.DropSockets()
	wantSockets(1, 2)
	pod.SetOffline(true)
	wantSockets(0, 2)
	pod.SetOffline(false)
	wantSockets(1, 3)
	pod.SetPush(false)
	wantSockets(0, 3)
	pod.SetPush(true)
	wantSockets(1, 4)
}

func TestPushOffAtAServerRefusesOnlyWebSockets(t *testing.T) {
	pod := At(t, startServer(t).URL())
	pod.SetPush(false)
	for upgrade, wantRefused := range map[string]bool{"": false, "websocket": true} {
		req, err := http.NewRequestWithContext(t.Context(), http.MethodGet, pod.Subject(), nil)
		if err != nil {
			t.Fatal(err)
		}
		req.Header.Set("Upgrade", upgrade)
		resp, err := pod.Config("app").Transport.RoundTrip(req)
		if err == nil {
			resp.Body.Close()
		}
		if refused := err != nil; refused != wantRefused {
			t.Errorf("with Upgrade %q: got %v, want refused = %t", upgrade, err, wantRefused)
		}
	}
}

func TestFaultsReachAClientWithItsOwnTransport(t *testing.T) {
	pod := At(t, startServer(t).URL())
	client := pod.Client(consent.Config{Transport: &http.Transport{}})
	_, use := ask(t, pod, client)
	pod.Grant()
	pod.SetOffline(true)
	pod.Advance(time.Minute)
	if err := client.Check(t.Context(), use); !errors.Is(err, consent.ErrUnavailable) {
		t.Errorf("got %v, want an outage", err)
	}
}

func TestAFaultThatWouldMissAClientFailsTheTest(t *testing.T) {
	pod := At(panicOnFailure{}, startServer(t).URL())
	defer pod.Close()
	cfg := pod.Config("app")
	cfg.Transport = nil
	client, err := consent.NewClient(t.Context(), cfg)
	if err != nil {
		t.Fatal(err)
	}
	defer client.Close()
	for _, fault := range []func(){pod.DropSockets, func() { pod.SetPush(false) }, func() { pod.SetOffline(true) }} {
		wantFailure(t, cfg.WebID+" has logged in without it", fault)
	}
}

func TestAnsweringAnUnknownApplicationFailsTheTest(t *testing.T) {
	server := startServer(t).URL()
	pod := At(panicOnFailure{}, server)
	defer pod.Close()
	ask(t, pod, At(t, server).Client(consent.Config{}))
	wantFailure(t, "is not from Pod.Config", func() { pod.Grant() })
}
