package simulation

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"slices"
	"sync/atomic"
	"time"

	"github.com/solid-dco/dco/consent"
	"github.com/solid-dco/dco/consent/gate"
	"github.com/solid-dco/dco/internal/protocol/gateheaders"
	"github.com/solid-dco/dco/internal/solid/podhttp"
	"github.com/solid-dco/dco/internal/testkit/fixture"
	"github.com/solid-dco/dco/vocab"
)

// A gatedServer is the way to the server through a gate. Only requests that
// present a receipt take it, since each costs a DPoP proof.
type gatedServer struct {
	account *fixture.Party
	dir     string
	running atomic.Pointer[gate.Gate] // nil while it is down
	// rogue is the controller's login, with no client to check its requests.
	rogue *http.Client
}

func (s *simulator) newGatedServer() *gatedServer {
	g := &gatedServer{account: s.Party("gate"), dir: s.TB.TempDir()}
	rogue := podhttp.New(podhttp.Options{
		WebID: s.controller.WebID, Login: loginForGate(s.controller.Party), AllowHosts: s.Hosts(),
		Transport: &connection{network: s.network, gate: g},
	})
	s.TB.Cleanup(rogue.Close)
	g.rogue = rogue.HTTP(nil)
	return g
}

// startGate starts the gate, or restarts it with the files that it had.
func (s *simulator) startGate() {
	s.gate.stop()
	upstream := http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if s.network.shouldFail() {
			w.WriteHeader(http.StatusBadGateway)
			return
		}
		// Like a request on a connection, this must not fall in the middle of an act of the person's.
		s.oracle.mu.Lock()
		defer s.oracle.mu.Unlock()
		s.Fake.ServeHTTP(w, r)
	})
	account := s.gate.account
	g, err := gate.New(upstream, gate.Config{
		BaseURL: s.Server, WebID: account.WebID, Login: account.Login, Key: account.Key, Dir: s.gate.dir,
		MaxStale: maxStale, AllowHosts: s.Hosts(), Transport: s.Transport,
	})
	s.must(err)
	s.gate.running.Store(g)
}

// stop closes the gate, if there is one.
func (g *gatedServer) stop() {
	if g == nil {
		return
	}
	if running := g.running.Swap(nil); running != nil {
		_ = running.Close()
	}
}

func (g *gatedServer) RoundTrip(r *http.Request) (*http.Response, error) {
	running := g.running.Load()
	if running == nil {
		return nil, errFault
	}
	received := httptest.NewRequestWithContext(r.Context(), r.Method, r.URL.RequestURI(), nil)
	received.Host, received.Header = r.URL.Host, r.Header.Clone()
	w := httptest.NewRecorder()
	running.ServeHTTP(w, received)
	resp := w.Result()
	resp.Request = r
	return resp, nil
}

func presentsReceipt(r *http.Request) bool { return r.Header.Get(gateheaders.Receipt) != "" }

// loginForGate logs in with DPoP, which a gate insists on, for the requests that go to it.
func loginForGate(p *fixture.Party) consent.Login {
	return func(webID string, base http.RoundTripper) http.RoundTripper {
		bearer, dpop := p.Login(webID, base), consent.ClientCredentials(p.ClientID, p.ClientSecret)(webID, base)
		return fixture.RoundTripper(func(r *http.Request) (*http.Response, error) {
			if presentsReceipt(r) {
				return dpop.RoundTrip(r)
			}
			return bearer.RoundTrip(r)
		})
	}
}

// startReadAtGate has the controller present a recent receipt without checking it
// first. The oracle judges the gate's answer as it does a client's.
func (s *simulator) startReadAtGate() {
	client := s.processes[0].client
	if s.gate == nil || client == nil {
		return
	}
	id := s.oracle.pickRecent(&s.rng, func(c *consentFacts) bool { return c.use().Mode == vocab.Read })
	held, err := client.Consent(s.ctx, id)
	if err != nil || held.Receipt == nil {
		return
	}
	use := s.oracle.where(func(c *consentFacts) bool { return c.id == id })[0].use()
	r, err := http.NewRequestWithContext(s.ctx, http.MethodGet, use.Resource, nil)
	s.must(err)
	gateheaders.SetUse(r.Header, use.Purpose, use.Meets)
	r.Header.Set(gateheaders.Receipt, gateheaders.EncodeReceipt(held.Receipt))
	s.checks.Go(func() {
		began := time.Now()
		resp, err := s.gate.rogue.Do(r)
		if err != nil {
			return
		}
		defer resp.Body.Close()
		problem, refused := gateheaders.ReadProblem(resp)
		if refused || resp.StatusCode == http.StatusOK || resp.StatusCode == http.StatusNotFound {
			s.oracle.onGateAnswer(id, began, refused, problem.Reason)
		}
	})
}

// onGateAnswer judges the answer to a request. Its reply may have been slow, so
// what counts is how things stood when it began.
func (o *oracle) onGateAnswer(id string, began time.Time, refused bool, reason vocab.Reason) {
	o.mu.Lock()
	defer o.mu.Unlock()
	c := o.facts(id)
	isStale := func(since time.Time) bool { return !since.IsZero() && began.Sub(since) > maxStale }
	switch {
	case refused && reason == vocab.ReasonWithdrawn && c.withdrawalBegan.IsZero():
		o.reportViolation("the gate called a live consent withdrawn: %s", id)
	case refused && !c.inForce():
		o.count(gateRefused)
	case refused: // for an outage, a removed key or a backup
	case c.hasExpired(began) || isStale(c.withdrawn) || isStale(c.recordLost):
		o.reportViolation("the gate allowed a read after the consent had ended: %s", id)
	default:
		o.count(gateAllowed)
	}
}

// checkReadsAtGate returns nil if the controller's client gets past the gate with each
// live consent. A gate refuses a receipt whose key was removed, and remembers a
// withdrawal that a backup has undone.
func (s *simulator) checkReadsAtGate() error {
	if s.gate == nil {
		return nil
	}
	s.startGate()
	live := s.oracle.where(func(c *consentFacts) bool { return c.inForce() && c.wanted && c.use().Mode == vocab.Read })
	for _, c := range slices.DeleteFunc(live, func(c consentFacts) bool { return c.signerRemoved || c.wasRevived || c.wasLost }) {
		resp, err := s.processes[0].client.HTTP(vocab.ServiceProvision, meets...).Get(c.example)
		if err != nil {
			return fmt.Errorf("a live consent cannot be used at the gate: %s: %w", c.id, err)
		}
		_ = resp.Body.Close()
	}
	return nil
}
