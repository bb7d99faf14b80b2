package consent_test

import (
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/solid-dco/dco/consent"
	"github.com/solid-dco/dco/internal/testkit/fixture"
	"github.com/solid-dco/dco/vocab"
)

// guardedReply sends one request through a guard, to a handler that says what was allowed.
func guardedReply(client *consent.Client, cfg consent.GuardConfig) *httptest.ResponseRecorder {
	w := httptest.NewRecorder()
	client.Guard(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		use, id := consent.GuardedUse(r.Context())
		fmt.Fprint(w, "served ", use.Resource, " under ", id)
	}), cfg).ServeHTTP(w, httptest.NewRequest(http.MethodGet, "/", nil))
	return w
}

func always(use consent.Use, err error) func(*http.Request) (consent.Use, error) {
	return func(*http.Request) (consent.Use, error) { return use, err }
}

func TestGuardAnswersEachOutcomeDifferently(t *testing.T) {
	fixture.InFakeTime(t, func(t *testing.T, env *fixture.Env) {
		c := newCohort(env, 2)
		alice := c.uses[0]
		want := func(use consent.Use, err error, status int) string {
			t.Helper()
			w := guardedReply(c.client, consent.GuardConfig{Use: always(use, err)})
			body := w.Body.String()
			if w.Code != status || w.Header().Get("Cache-Control") != "no-store" ||
				(w.Header().Get("Retry-After") != "") != (status == http.StatusServiceUnavailable) ||
				strings.Contains(body, "alice") != (status == http.StatusOK) {
				t.Errorf("%+v: got %d %v %q, want %d", use, w.Code, w.Header(), body, status)
			}
			return body
		}
		if got := want(alice, nil, http.StatusOK); got != "served "+alice.Resource+" under "+c.ids[0] {
			t.Errorf("the handler wrote %q", got)
		}
		for subject, status := range map[string]int{"": http.StatusUnauthorized, " \n": http.StatusUnauthorized, c.uses[1].Subject: http.StatusForbidden} {
			want(consent.Use{Subject: subject, Resource: alice.Resource, Purpose: alice.Purpose}, nil, status)
		}
		want(alice, errors.New("alice's row is locked"), http.StatusInternalServerError)
		want(alice, consent.ErrDenied, http.StatusForbidden)
		want(consent.Use{}, consent.ErrUnavailable, http.StatusServiceUnavailable)

		env.Fake.SetOffline(true)
		sleepUntilIdle()
		want(alice, nil, http.StatusServiceUnavailable)
		env.Fake.SetOffline(false)
		c.people[0].Withdraw(c.ids[0])
		want(alice, nil, http.StatusForbidden)
	})
}

func TestGuardSaysNothingOfOtherPeoplesConsents(t *testing.T) {
	fixture.InFakeTime(t, func(t *testing.T, env *fixture.Env) {
		p := env.Pair()
		snoop := p.Use
		snoop.Subject = "https://pods.example/eve/profile/card#me"
		refusal := func(use consent.Use) string {
			return guardedReply(p.Client, consent.GuardConfig{Use: always(use, nil), Refuse: func(w http.ResponseWriter, _ *http.Request, status int, err error) {
				fmt.Fprint(w, status, " ", err)
			}}).Body.String()
		}
		withNoConsent := refusal(snoop)
		wantSame := func(when string) {
			if diff := cmp.Diff(withNoConsent, refusal(snoop)); diff != "" {
				t.Errorf("%s, the refusal changes:\n%s", when, diff)
			}
		}
		id := grantAndWait(p, p.Request()).ID
		wantSame("when Alice consents")
		env.Fake.SetOffline(true)
		sleepUntilIdle()
		wantSame("when her Pod is down")
		env.Fake.SetOffline(false)
		p.Withdraw(id)
		wantSame("when she withdraws")

		own := consent.Use{Subject: p.Alice.WebID, Resource: p.Use.Resource, Purpose: vocab.ServiceProvision}
		if got := refusal(own); !strings.Contains(got, id) || !strings.Contains(got, "withdrawn") {
			t.Errorf("Alice herself is told %q", got)
		}
	})
}

func TestGuardedUseIsZeroOutsideAGuard(t *testing.T) {
	if use, id := consent.GuardedUse(t.Context()); use.Resource != "" || id != "" {
		t.Errorf("got %+v and %q", use, id)
	}
}

func TestGuardWithNoUsePanicsAtOnce(t *testing.T) {
	defer func() {
		if got := fmt.Sprint(recover()); !strings.Contains(got, "GuardConfig.Use") {
			t.Errorf("got the panic %q", got)
		}
	}()
	new(consent.Client).Guard(http.NotFoundHandler(), consent.GuardConfig{})
}
