package scenario

import (
	"errors"
	"io/fs"
	"net/http"
	"net/http/httptest"
	"slices"
	"testing"
	"testing/fstest"
	"time"

	"github.com/solid-dco/dco/consent"
	"github.com/solid-dco/dco/internal/testkit/fixture"
	"github.com/solid-dco/dco/vocab"
)

// readingData reads one consent's data as files, in a batch and through a guard, before
// and after its withdrawal.
func readingData(t *testing.T, env *fixture.Env) {
	const awkwardName = "<day>/10:30 é#%.ttl"
	p := env.Pair()
	p.Alice.Put("%3Cday%3E/10%3A30%20%C3%A9%23%25.ttl")
	p.Alice.Put("notes/a.ttl")
	id := p.AskAndGrant(p.Request("%3Cday%3E/", "health/fitness.ttl", "notes/*.ttl")).ID

	files, err := p.Client.FS(t.Context(), id, vocab.ServiceProvision)
	env.Must(err)
	env.Must(fstest.TestFS(files, "<day>", "health", "notes")) // a name with a slash would make it run twice
	for pattern, want := range map[string]string{"<day>/*": awkwardName, "health/*": "health/fitness.ttl"} {
		if got, err := fs.Glob(files, pattern); err != nil || !slices.Equal(got, []string{want}) {
			t.Errorf("%s matches %q (%v), want %q", pattern, got, err, want)
		}
	}
	if _, err := files.Stat("<day>/missing"); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("for a missing file, got %v", err)
	}
	open, err := files.Open("notes/a.ttl")
	env.Must(err)
	defer func() { _ = open.Close() }()
	_, err = open.Read(make([]byte, 1))
	env.Must(err)

	own := consent.Use{Subject: p.Alice.WebID, Resource: files.URL(awkwardName), Purpose: vocab.ServiceProvision}
	someoneElses, nobodys := own, own
	someoneElses.Subject, nobodys.Subject = p.App.WebID, ""
	wantGuard := func(use consent.Use, status int) {
		t.Helper()
		w := httptest.NewRecorder()
		p.Client.Guard(http.HandlerFunc(func(http.ResponseWriter, *http.Request) {}), consent.GuardConfig{
			Use: func(*http.Request) (consent.Use, error) { return use, nil },
		}).ServeHTTP(w, httptest.NewRequestWithContext(t.Context(), http.MethodGet, "/", nil))
		if w.Code != status {
			t.Errorf("the guard answers %+v with %d, want %d", use, w.Code, status)
		}
	}
	env.Advance(time.Minute) // the status is stale
	got := p.Client.CheckAll(t.Context(), []consent.Use{own, someoneElses, nobodys})
	if got[0].Err() != nil || got[0].ConsentID() != id {
		t.Errorf("her own use gives %q and %v", got[0].ConsentID(), got[0].Err())
	}
	env.WantDenied(got[1].Err(), vocab.ReasonNoConsent)
	env.WantDenied(got[2].Err(), vocab.ReasonInvalidUse)
	wantGuard(own, http.StatusOK)
	wantGuard(someoneElses, http.StatusForbidden)
	wantGuard(nobodys, http.StatusUnauthorized)

	p.Withdraw(id)
	_, err = files.ReadFile("health/fitness.ttl") // whether or not the client has heard
	env.WantDenied(err, vocab.ReasonWithdrawn)
	_, err = open.Read(make([]byte, 1))
	env.WantDenied(err, vocab.ReasonWithdrawn)
	env.WantDenied(p.Client.CheckAll(t.Context(), []consent.Use{own})[0].Err(), vocab.ReasonWithdrawn)
	wantGuard(own, http.StatusForbidden)
}
