// Package clienttest is the suite for the recipient's side on a Pod in use. It uses
// only what any Solid server offers, and runs against the fake Pod and the real server.
package clienttest

import (
	"errors"
	"fmt"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/solid-dco/dco/consent"
	"github.com/solid-dco/dco/internal/testkit/fixture"
)

const day = 24 * time.Hour

// Run runs every scenario against the server at a URL.
func Run(t *testing.T, server string) {
	for _, c := range []struct {
		name string
		run  func(*testing.T, *fixture.Env)
	}{
		{"a script leaves the callbacks to the service", scriptWithoutCallbacks},
		{"an ending is handled before a later grant", endingBeforeGrant},
		{"a notice counts after the subject's server has gone", serverGoneForGood},
		{"a host that answers 404 is an outage", wholeHostNotFound},
		{"a deleted Pod ends its consent and its acknowledgement is given up", deletedPod},
		{"a delegate is admitted months later", lateAdmission},
		{"a withdrawal that a backup undid is restored", revivedRecord},
		{"the application's profile and inbox are put back", ownPodOverwritten},
	} {
		t.Run(c.name, func(t *testing.T) {
			t.Parallel()
			c.run(t, fixture.At(t, server))
		})
	}
}

// A service is an application with a store that outlives its client, and a fault that
// can be put between it and the server.
type service struct {
	*fixture.Pair
	store consent.Store
	fault atomic.Pointer[fixture.RoundTripper]
}

func newService(env *fixture.Env, changes ...func(*consent.Config)) *service {
	s := &service{store: consent.NewMemoryStore()}
	s.Pair = env.Pair(append(changes, s.configure)...)
	return s
}

func (s *service) configure(c *consent.Config) {
	next := c.Transport
	c.Store, c.PollInterval = s.store, time.Second
	c.Transport = fixture.RoundTripper(func(r *http.Request) (*http.Response, error) {
		if fault := s.fault.Load(); fault != nil {
			return fault.RoundTrip(r)
		}
		return next.RoundTrip(r)
	})
}

// restart closes the client, moves the clock on, and starts another with the handler.
func (s *service) restart(after time.Duration, changes ...func(*consent.Config)) {
	s.Must(s.Client.Close())
	s.Advance(after)
	s.Client = s.App.Client(append([]func(*consent.Config){s.Handled.SetAsHandler, s.configure}, changes...)...)
}

// interceptAlice passes the application's requests for Alice's Pod to fault.
func (s *service) interceptAlice(fault fixture.RoundTripper) {
	s.fault.Store(new(fixture.RoundTripper(func(r *http.Request) (*http.Response, error) {
		if strings.HasPrefix(r.URL.String(), s.Alice.Storage) {
			return fault(r)
		}
		return s.Transport.RoundTrip(r)
	})))
}

// awaitUnfinished waits until the client counts n entries with work to do.
func (s *service) awaitUnfinished(n int) {
	s.TB.Helper()
	s.Eventually(func() error {
		if got := s.Client.Stats().Unfinished; got != n {
			return fmt.Errorf("%d are unfinished, want %d", got, n)
		}
		return nil
	})
}

// awaitStored waits until a consent's entry holds some text.
func (s *service) awaitStored(id, text string) {
	s.TB.Helper()
	s.Eventually(func() error {
		e, err := s.store.Get(s.TB.Context(), id)
		if !strings.Contains(string(e.Value), text) {
			return errors.Join(err, fmt.Errorf("the entry lacks %s", text))
		}
		return nil
	})
}

// checkThrice reads the record often enough to end a consent whose record has been gone
// for long enough, and returns the last result.
func (s *service) checkThrice() (err error) {
	for range 3 {
		err = s.Client.CheckNow(s.TB.Context(), s.Use)
	}
	return err
}
