package gate_test

import (
	"context"
	"errors"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/solid-dco/dco/consent"
	"github.com/solid-dco/dco/consent/gate"
	"github.com/solid-dco/dco/consent/gate/internal/oidc"
	"github.com/solid-dco/dco/internal/testkit/fixture"
	"github.com/solid-dco/dco/internal/testkit/gatetest"
	"github.com/solid-dco/dco/vocab"
)

func TestAProofWorksOnceInItsWholeLife(t *testing.T) {
	fixture.InFakeTime(t, func(t *testing.T, s *fixture.Env) {
		self := s.Party("gate")
		self.Login = consent.ClientCredentials(self.ClientID, self.ClientSecret)
		cfg := gate.Config{BaseURL: s.Server, WebID: self.WebID, Login: self.Login, Key: self.Key, Dir: t.TempDir()}
		sign := (&gatetest.Parties{Pair: &fixture.Pair{Env: s}}).Signer(self)
		call := gatetest.Call{URL: self.Put("x")}
		first, firstStatus := sign(call), http.StatusOK
		for age := time.Duration(0); age <= oidc.ProofAge+oidc.Skew; age += 20 * time.Second {
			g, err := gate.New(s.Fake, cfg)
			s.Must(err)
			send := func(req *http.Request) (int, vocab.Reason) {
				w := httptest.NewRecorder()
				g.ServeHTTP(w, req)
				return w.Code, vocab.Reason(w.Header().Get("Dco-Reason"))
			}
			want := gate.ReasonReplay
			if age > oidc.ProofAge {
				want = gate.ReasonUnauthenticated
			}
			status, _ := send(first)
			if _, reason := send(first); status != firstStatus || reason != want {
				t.Errorf("after %v, the proof gives %d and then %q, want %d and %q", age, status, reason, firstStatus, want)
			}
			if status, reason := send(sign(call)); status != http.StatusOK {
				t.Errorf("after %v, a new proof gives %d %q", age, status, reason)
			}
			s.Must(g.Close())
			firstStatus = http.StatusUnauthorized
			time.Sleep(20 * time.Second)
		}
	})
}

type replayFunc func() (bool, error)

func (f replayFunc) Spend(context.Context, string, time.Time) (bool, error) { return f() }

func TestAReplayCheckThatFailsRefusesAndShowsInTheHealth(t *testing.T) {
	var down atomic.Bool
	s := newGateFixture(t, func(c *gate.Config) {
		c.Replays = replayFunc(func() (bool, error) {
			if down.Load() {
				return true, errors.New("it is down")
			}
			return true, nil
		})
	})
	for _, heal := range []func(){
		func() { s.read().WantSuccess() },
		func() { s.advance(10 * time.Second) },
	} {
		down.Store(true)
		s.read().WantRefused(gate.ReasonUnavailable)
		if err := s.Gated.Gate.Err(); err == nil || !strings.Contains(err.Error(), "it is down") {
			t.Errorf("the health is %v", err)
		}
		down.Store(false)
		heal()
		s.Must(s.Gated.Gate.Err())
	}
}
