package clienttest

import (
	"errors"
	"net"
	"net/http"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/solid-dco/dco/internal/testkit/fixture"
	"github.com/solid-dco/dco/revoke"
	"github.com/solid-dco/dco/vocab"
)

func serverGoneForGood(_ *testing.T, env *fixture.Env) {
	s := newService(env)
	id := s.AskAndGrant(s.Request()).ID
	env.Must(s.Client.Close())
	s.Withdraw(id)
	s.interceptAlice(func(*http.Request) (*http.Response, error) {
		return nil, &net.OpError{Op: "dial", Err: errors.New("no such host")}
	})
	s.restart(day)
	env.Eventually(func() error { return s.Handled.Are(revoke.Withdrawn, id) })
	awaitEmpty(env, s.App, "notices/")
}

func wholeHostNotFound(_ *testing.T, env *fixture.Env) {
	s := newService(env)
	id := s.AskAndGrant(s.Request()).ID
	// The application's own Pod and login stand for another host.
	proxy := fixture.RoundTripper(func(r *http.Request) (*http.Response, error) {
		if url := r.URL.String(); strings.HasPrefix(url, s.App.Storage) || strings.HasPrefix(url, env.Server+".") {
			return env.Transport.RoundTrip(r)
		}
		return &http.Response{StatusCode: http.StatusNotFound, Body: http.NoBody, Request: r}, nil
	})
	for _, lasts := range []time.Duration{70 * time.Minute, 6 * day} {
		s.fault.Store(&proxy)
		env.WantUnavailable(s.checkThrice())
		env.Advance(lasts)
		env.WantUnavailable(s.checkThrice())
		s.fault.Store(nil)
		env.Must(s.checkThrice())
	}

	s.restart(0)
	s.fault.Store(&proxy)
	env.WantUnavailable(s.checkThrice())
	s.awaitStored(id, `"kind":"host"`)
	s.restart(7 * day)
	env.Eventually(func() error { return s.Handled.Are(revoke.RecordGone, id) })
}

// deletedPod has the server answer for a Pod that does not exist. Each client runs only
// briefly, so none sees a wait through.
func deletedPod(_ *testing.T, env *fixture.Env) {
	s := newService(env)
	id := s.AskAndGrant(s.Request()).ID
	env.Must(s.Client.Close())
	// The rewrite happens above the login, whose proof must name the URL that is sent.
	login := s.App.Login
	s.interceptAlice(func(r *http.Request) (*http.Response, error) { return toMissingPod(s, env.Transport, r) })
	s.App.Login = func(webID string, base http.RoundTripper) http.RoundTripper {
		next := login(webID, base)
		return fixture.RoundTripper(func(r *http.Request) (*http.Response, error) { return toMissingPod(s, next, r) })
	}

	s.restart(0)
	env.WantDenied(s.checkThrice(), vocab.ReasonRecordGone)
	s.awaitStored(id, `"kind":"record"`)
	env.Must(s.Handled.None())

	s.restart(day)
	env.Eventually(func() error { return s.Handled.Are(revoke.RecordGone, id) })
	s.awaitStored(id, `"failingSince"`)
	s.restart(6 * day)
	s.awaitUnfinished(1)
	s.restart(day)
	s.awaitUnfinished(0)
}

// toMissingPod sends a request for Alice's Pod to a Pod of another name.
func toMissingPod(s *service, next http.RoundTripper, r *http.Request) (*http.Response, error) {
	path, isAlices := strings.CutPrefix(r.URL.String(), s.Alice.Storage)
	if !isAlices {
		return next.RoundTrip(r)
	}
	moved := r.Clone(r.Context())
	var err error
	if moved.URL, err = url.Parse(s.Server + "deleted-pod/" + path); err != nil {
		return nil, err
	}
	resp, err := next.RoundTrip(moved)
	if err == nil {
		resp.Request = r
	}
	return resp, err
}

func lateAdmission(t *testing.T, env *fixture.Env) {
	s, ctx := newService(env), t.Context()
	controller := *s.Pair
	controller.Client = env.Party("controller").Client()
	parent := controller.AskAndGrant(s.Request().Delegable(1))
	terms := parent.Terms
	terms.Controller, terms.Delegation = s.App.WebID, vocab.Delegation{}
	chain, err := controller.Client.Delegate(ctx, parent.ID, terms)
	env.Must(err)
	delegated, err := s.Client.Add(ctx, chain)
	env.Must(err)

	for _, off := range []time.Duration{8 * day, 200 * day} {
		env.WantDenied(s.checkThrice(), vocab.ReasonNotAdmitted)
		s.awaitStored(delegated.ID, `"kind":"admission"`)
		s.restart(off)
	}
	env.WantDenied(s.checkThrice(), vocab.ReasonNotAdmitted)
	s.Reconcile()
	env.Must(s.checkThrice())
	s.awaitStored(delegated.ID, `"progress":{"admitted":true}`)
}
