package main

import (
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"
)

func TestGrantShowsSteps(t *testing.T) {
	f := newFixture(t)
	f.wantStatus(http.MethodGet, "/", http.StatusForbidden)
	f.grant()
	if got := f.wantStatus(http.MethodGet, "/", http.StatusOK); !strings.Contains(got, "8000") {
		t.Errorf("the page lacks the steps:\n%s", got)
	}
}

func TestRefusalCopiesNothing(t *testing.T) {
	f := newFixture(t)
	f.wantStatus(http.MethodPost, "/ask", http.StatusAccepted)
	f.pod.Refuse()
	f.pod.Settle(f.client)
	f.wantStatus(http.MethodGet, "/", http.StatusForbidden)
	f.wantCopy(false)
}

func TestWithdrawalErasesTheCopy(t *testing.T) {
	f := newFixture(t)
	id := f.grant()
	f.wantCopy(true)
	f.pod.Withdraw(id)
	f.wantCopy(false)
	f.wantStatus(http.MethodGet, "/", http.StatusForbidden)
}

func TestWithdrawalLeavesAnotherConsent(t *testing.T) {
	f := newFixture(t)
	first := f.grant()
	f.grant()
	f.pod.Withdraw(first)
	f.wantStatus(http.MethodGet, "/", http.StatusOK)
}

func TestOutageGives503AndKeepsTheCopy(t *testing.T) {
	f := newFixture(t)
	f.grant()
	f.pod.SetOffline(true)
	f.pod.Advance(time.Minute)
	f.wantStatus(http.MethodGet, "/", http.StatusServiceUnavailable)
	f.wantCopy(true)
}

func TestRestartKeepsTheConsent(t *testing.T) {
	f := newFixture(t)
	f.grant()
	f.stop()
	f.start()
	f.wantStatus(http.MethodGet, "/", http.StatusOK)
}

func TestWithdrawalWhileStoppedErasesOnRestart(t *testing.T) {
	f := newFixture(t)
	id := f.grant()
	f.stop()
	if _, err := f.pod.Owner().Withdraw(t.Context(), id); err != nil {
		t.Fatal(err)
	}
	f.wantCopy(true)
	f.start()
	f.pod.Await(id)
	f.wantCopy(false)
}

func TestOnlyThePersonSeesTheirSteps(t *testing.T) {
	f := newFixture(t)
	f.grant()
	r := httptest.NewRequestWithContext(t.Context(), http.MethodGet, "/", http.NoBody)
	f.wantStatusAs(f.pod.Subject(), r, http.StatusUnauthorized)
	r.SetBasicAuth("", "wrong")
	f.wantStatusAs(f.pod.Subject(), r, http.StatusUnauthorized)
	r.SetBasicAuth("", testPassword)
	f.wantStatusAs(f.pod.Person("bob").Subject(), r, http.StatusForbidden)
}

func TestAnotherSiteCannotAsk(t *testing.T) {
	f := newFixture(t)
	r := httptest.NewRequestWithContext(t.Context(), http.MethodPost, "/ask", http.NoBody)
	r.SetBasicAuth("", testPassword)
	r.Header.Set("Sec-Fetch-Site", "cross-site")
	f.wantStatusAs(f.pod.Subject(), r, http.StatusForbidden)
}

func TestStepsStayText(t *testing.T) {
	f := newFixture(t)
	f.pod.Put(stepsPath, "<b>many</b>")
	f.grant()
	if got := f.wantStatus(http.MethodGet, "/", http.StatusOK); !strings.Contains(got, "&lt;b&gt;many") {
		t.Errorf("the steps are not escaped:\n%s", got)
	}
}
