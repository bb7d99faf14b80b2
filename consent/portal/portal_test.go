package portal

import (
	"bytes"
	"context"
	"errors"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/solid-dco/dco/consent"
	"github.com/solid-dco/dco/internal/async"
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

// slowDownWrites makes each write to a Pod wait, unless it is cancelled.
func (e *testEnv) slowDownWrites(d time.Duration) {
	e.beforeFetch.Store(new(func(r *http.Request) {
		if r.Method != http.MethodGet && r.Method != http.MethodHead {
			_ = async.Sleep(r.Context(), d)
		}
	}))
}

func TestAPersonCannotPileUpTasks(t *testing.T) {
	withPortal(t, func(t *testing.T, e *testEnv) {
		alice := e.member("alice")
		action, fields := alice.open(portalURL + "requests/" + e.app.ask(alice).ID).form("Refuse")
		e.beforeFetch.Store(new(func(r *http.Request) { <-r.Context().Done() }))
		gone, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		var posts sync.WaitGroup
		var refused atomic.Int32
		for range 20 {
			posts.Go(func() {
				r := httptest.NewRequestWithContext(gone, http.MethodPost, action, strings.NewReader(fields.Encode()))
				r.Header.Set("Content-Type", "application/x-www-form-urlencoded")
				r.AddCookie(alice.client.Jar.Cookies(alice.url)[0])
				w := httptest.NewRecorder()
				e.portal.ServeHTTP(w, r)
				if w.Code == http.StatusTooManyRequests {
					refused.Add(1)
				}
			})
		}
		posts.Wait()
		if got := refused.Load(); got != 12 {
			t.Errorf("%d of 20 were refused, want all but 8", got)
		}
		e.beforeFetch.Store(nil)
		time.Sleep(time.Hour)
		alice.post(action, fields).want(200, "Request refused")
	})
}

func TestASlowWithdrawalCarriesOnAfterThePersonHasGone(t *testing.T) {
	withPortal(t, func(_ *testing.T, e *testEnv) {
		alice := e.member("alice")
		for range 12 {
			alice.open(portalURL + "requests/" + e.app.ask(alice).ID).grant()
		}
		e.slowDownWrites(25 * time.Second)
		progress := alice.open(portalURL + "withdraw?app=" + url.QueryEscape(e.app.WebID)).press("Withdraw all 12").wantAt(portalURL + "progress/").url.String()
		time.Sleep(6 * time.Minute)
		e.beforeFetch.Store(nil)
		alice.open(progress).wantAt(portalURL + "progress/") // so it has outlasted the idle time
		time.Sleep(time.Minute)
		alice.open(progress).want(200, "12 consents withdrawn")
		e.app.WantStatus(alice.Storage+"steps/today", http.StatusForbidden)
	})
}
