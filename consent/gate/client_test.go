package gate_test

import (
	"errors"
	"fmt"
	"net/http"
	"sync/atomic"
	"testing"

	"github.com/solid-dco/dco/consent/gate"
	"github.com/solid-dco/dco/internal/testkit/gatetest"
	"github.com/solid-dco/dco/vocab"
)

// giveClientConsent issues a new consent, and adds it to the application's client.
func (s *gateFixture) giveClientConsent(terms vocab.Terms) {
	s.issued = s.Issue(s.Alice, "CR-held", terms)
	s.DeliverReceipt(s.issued)
}

// fetch makes a request through the application's client.
func (s *gateFixture) fetch(method string, meets ...vocab.Condition) error {
	resp, err := s.Client.HTTP(vocab.ServiceProvision, meets...).Do(gatetest.Call{Method: method, URL: s.url}.Request(s.TB))
	if err != nil {
		return err
	}
	defer resp.Body.Close()
	if resp.StatusCode != http.StatusOK {
		return errors.New(resp.Status)
	}
	return nil
}

func TestTheClientTurnsARefusalIntoItsOwnErrors(t *testing.T) {
	s := newGateFixture(t)
	terms := s.Terms(s.url)
	terms.Conditions = []vocab.Condition{vocab.Locations("DE", "FR")}
	s.giveClientConsent(terms)
	here := vocab.Locations("FR")
	s.Must(s.fetch(http.MethodGet, here))

	s.Gated.Start(func(c *gate.Config) { c.Replays = replayFunc(func() (bool, error) { return false, nil }) })
	s.WantUnavailable(s.fetch(http.MethodGet, here))
	s.Must(s.Gated.Start().Gate.Close())
	s.WantUnavailable(s.fetch(http.MethodGet, here))

	s.Gated.Start()
	s.Must(s.issued.Write(t, s.Alice.HTTP, vocab.Revoked))
	s.Must(s.Client.Check(t.Context(), vocab.Use{Resource: s.url, Purpose: vocab.ServiceProvision, Meets: []vocab.Condition{here}}))
	for _, method := range []string{http.MethodGet, http.MethodHead} {
		err := s.fetch(method, here)
		s.WantDenied(err, vocab.ReasonWithdrawn)
		if d, _ := errors.AsType[*vocab.Denial](err); d == nil || d.Consent != s.issued.ID {
			t.Errorf("%v does not name the consent", err)
		}
	}
}

func TestALargeReceiptGoesOnlyToAGate(t *testing.T) {
	s := newGateFixture(t)
	terms := s.Terms(s.url)
	for i := range 1000 {
		terms.Resources = append(terms.Resources, fmt.Sprint(s.url, i))
	}
	s.giveClientConsent(terms)
	for range 3 {
		s.Must(s.fetch(http.MethodGet))
	}
	if entries := s.History(s.Alice); len(entries) != 4 || entries[3].Method != http.MethodHead {
		t.Errorf("the history is %+v, want one probe and three reads", entries)
	}

	var rejected atomic.Int64
	s.Gated.Use(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if len(r.Header.Get("Dco-Receipt")) > 16<<10 {
			rejected.Add(1)
			w.WriteHeader(http.StatusRequestHeaderFieldsTooLarge)
			return
		}
		s.Gated.Proxy.ServeHTTP(w, r)
	}))
	_ = s.fetch(http.MethodGet) // this one finds that the gate is gone
	if err := s.fetch(http.MethodGet); err != nil || rejected.Load() != 1 {
		t.Errorf("with no gate, got %v after %d requests were turned away", err, rejected.Load())
	}
}
