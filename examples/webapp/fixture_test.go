package main

import (
	"errors"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"testing"

	"github.com/solid-dco/dco/consent/podtest"
)

const testPassword = "open sesame"

// A fixture is the service on a fake Pod whose person has walked 8000 steps.
type fixture struct {
	*service
	t   *testing.T
	pod *podtest.Pod
	dir string
}

func newFixture(t *testing.T) *fixture {
	t.Helper()
	t.Parallel()
	f := &fixture{t: t, pod: podtest.New(t), dir: t.TempDir()}
	f.pod.Put(stepsPath, "8000")
	f.start()
	t.Cleanup(f.stop)
	return f
}

func (f *fixture) start() {
	f.t.Helper()
	s, err := openService(f.t.Context(), f.dir, f.pod.Config("app"), slog.New(slog.NewTextHandler(f.t.Output(), nil)))
	if err != nil {
		f.t.Fatal(err)
	}
	f.service = s
}

func (f *fixture) stop() {
	f.t.Helper()
	if err := f.close(); err != nil {
		f.t.Error(err)
	}
}

// grant asks, grants, and waits for onGrant.
func (f *fixture) grant() string {
	f.t.Helper()
	f.wantStatus(http.MethodPost, "/ask", http.StatusAccepted)
	id := f.pod.Grant()
	f.pod.Settle(f.client)
	return id
}

// wantStatus makes a request as the person, checks its status, and returns the page.
func (f *fixture) wantStatus(method, path string, status int) string {
	f.t.Helper()
	r := httptest.NewRequestWithContext(f.t.Context(), method, path, http.NoBody)
	r.SetBasicAuth("", testPassword)
	return f.wantStatusAs(f.pod.Subject(), r, status)
}

// wantStatusAs is like wantStatus for any request, to a service whose password
// logs in as webID.
func (f *fixture) wantStatusAs(webID string, r *http.Request, status int) string {
	f.t.Helper()
	w := httptest.NewRecorder()
	f.handlerOf(&site{service: f.service, login: passwordLogin(webID, testPassword)}).ServeHTTP(w, r)
	if w.Code != status {
		f.t.Fatalf("%s %s: got status %d, want %d\n%s", r.Method, r.URL, w.Code, status, w.Body)
	}
	return w.Body.String()
}

func (f *fixture) handlerOf(s *site) http.Handler {
	f.t.Helper()
	handler, err := s.handler()
	if err != nil {
		f.t.Fatal(err)
	}
	return handler
}

func (f *fixture) wantCopy(want bool) {
	f.t.Helper()
	_, err := f.copies.find(f.pod.Subject())
	if err != nil && !errors.Is(err, errNoCopy) {
		f.t.Fatal(err)
	}
	if got := err == nil; got != want {
		f.t.Fatalf("a copy is on disk: got %t, want %t", got, want)
	}
}
