package portal

import (
	"bytes"
	"context"
	"errors"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/solid-dco/dco/consent"
)

func TestNewNamesEachMistake(t *testing.T) {
	store, keys := consent.NewMemoryStore(), [][]byte{bytes.Repeat([]byte{1}, 32)}
	first, err := New(t.Context(), Config{URL: portalURL, Store: store, Keys: keys})
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = first.Close() }()
	for want, cfg := range map[string]Config{
		"Config.URL":             {Store: store, Keys: keys},
		"must be HTTPS":          {URL: "http://portal.example/", Store: store, Keys: keys},
		"Config.Store":           {URL: portalURL, Keys: keys},
		"Config.Keys":            {URL: portalURL, Store: store},
		"32":                     {URL: portalURL, Store: store, Keys: [][]byte{[]byte("short")}},
		"key that was not given": {URL: portalURL, Store: store, Keys: [][]byte{bytes.Repeat([]byte{2}, 32)}},
	} {
		if _, err := New(t.Context(), cfg); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want an error with %q", err, want)
		}
	}
}

// A faultyStore cannot be read while down is set.
type faultyStore struct {
	consent.Store
	down atomic.Bool
}

func (s *faultyStore) Get(ctx context.Context, key string) (consent.Entry, error) {
	if s.down.Load() {
		return consent.Entry{}, errors.New("db.internal is down")
	}
	return s.Store.Get(ctx, key)
}

func TestAStoreThatIsDownShowsInTheHealthCheck(t *testing.T) {
	withPortal(t, func(t *testing.T, e *testEnv) {
		store := &faultyStore{Store: e.store}
		p, alice := e.startPortal(portalURL, store), e.member("alice")
		wantHealth := func(want int) {
			t.Helper()
			w := httptest.NewRecorder()
			p.ServeHTTP(w, httptest.NewRequest(http.MethodGet, "http://192.0.2.9:8080/healthz", nil))
			if w.Code != want {
				t.Errorf("the health check answers %d, want %d", w.Code, want)
			}
		}
		wantHealth(http.StatusOK)
		store.down.Store(true)
		wantHealth(http.StatusServiceUnavailable)
		if alice.open(portalURL).want(503, "having trouble").shows("db.internal") {
			t.Error("a page shows the store's error")
		}
		store.down.Store(false)
		wantHealth(http.StatusOK)
		e.Must(errors.Join(p.Close(), p.Close()))
		wantHealth(http.StatusServiceUnavailable)
	})
}

func TestAnIdlePersonsDashboardIsMadeAgain(t *testing.T) {
	withPortal(t, func(_ *testing.T, e *testEnv) {
		alice := e.member("alice").open(e.app.url).press("Yes, continue").review()
		time.Sleep(20 * time.Minute)
		alice.press("Grant consent").want(200, "granted: true")
	})
}
