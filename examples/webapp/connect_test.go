package main

import (
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/solid-dco/dco/consent/podtest"
	"github.com/solid-dco/dco/vocab"
)

const siteURL, portalURL = "https://steps.example/", "https://portal.example/"

// A browser is one person's, on a site that has a portal.
type browser struct {
	t       *testing.T
	site    http.Handler
	cookies []*http.Cookie
}

func (f *fixture) newBrowser() *browser {
	return &browser{t: f.t, site: f.handlerOf(&site{service: f.service, url: siteURL, portalURL: portalURL})}
}

// connect presses the button as a person, and returns the page that they come back to.
func (b *browser) connect(person *podtest.Pod, answer func(*vocab.Terms) bool) string {
	b.t.Helper()
	response := person.Connect(b.site, siteURL+"connect", answer)
	defer response.Body.Close()
	b.cookies = response.Cookies()
	body, err := io.ReadAll(response.Body)
	if err != nil {
		b.t.Fatal(err)
	}
	return string(body)
}

func (b *browser) wantPage(status int, text string) {
	b.t.Helper()
	r, w := httptest.NewRequestWithContext(b.t.Context(), http.MethodGet, siteURL, http.NoBody), httptest.NewRecorder()
	for _, cookie := range b.cookies {
		r.AddCookie(cookie)
	}
	b.site.ServeHTTP(w, r)
	if w.Code != status || !strings.Contains(w.Body.String(), text) {
		b.t.Errorf("got status %d, want %d and %q on the page:\n%s", w.Code, status, text, w.Body)
	}
}

func TestConnectShowsStepsUntilWithdrawal(t *testing.T) {
	f := newFixture(t)
	b := f.newBrowser()
	b.wantPage(http.StatusOK, "Connect your Pod")
	b.connect(f.pod, nil)
	b.wantPage(http.StatusOK, "Your steps: 8000")

	f.pod.Settle(f.client)
	doc, err := f.copies.find(f.pod.Subject())
	if err != nil {
		t.Fatal(err)
	}
	b.wantPage(http.StatusOK, portalURL+"consents/"+doc.ConsentID)
	f.pod.Withdraw(doc.ConsentID)
	f.wantCopy(false)
	b.wantPage(http.StatusForbidden, "We hold no copy")
}

func TestSayingNoLogsNobodyIn(t *testing.T) {
	f := newFixture(t)
	b := f.newBrowser()
	if got := b.connect(f.pod, func(*vocab.Terms) bool { return false }); !strings.Contains(got, "You said no") {
		t.Errorf("the page does not mention the refusal:\n%s", got)
	}
	b.wantPage(http.StatusOK, "See how far")
	f.wantCopy(false)
}

func TestEachBrowserShowsItsOwnPerson(t *testing.T) {
	f := newFixture(t)
	bob := f.pod.Person("bob")
	bob.Put(stepsPath, "12")
	alices := f.newBrowser()
	bobs, strangers := *alices, *alices
	alices.connect(f.pod, nil)
	bobs.connect(bob, nil)
	alices.wantPage(http.StatusOK, "Your steps: 8000")
	bobs.wantPage(http.StatusOK, "Your steps: 12")
	strangers.cookies = []*http.Cookie{{Name: "steps", Value: f.pod.Subject()}}
	strangers.wantPage(http.StatusOK, "See how far")
}

func TestStepsComeFromThePodUntilThereIsACopy(t *testing.T) {
	f := newFixture(t)
	if err := f.copies.erase(f.pod.Subject(), f.grant()); err != nil {
		t.Fatal(err)
	}
	if got := f.wantStatus(http.MethodGet, "/", http.StatusOK); !strings.Contains(got, "8000") {
		t.Errorf("the page lacks the steps:\n%s", got)
	}
	f.wantCopy(false)
}

func TestAPodWithNoStepsIsExplained(t *testing.T) {
	f := newFixture(t)
	b := f.newBrowser()
	b.connect(f.pod.Person("bob"), nil)
	b.wantPage(http.StatusNotFound, "Your Pod has no "+stepsPath)
}
