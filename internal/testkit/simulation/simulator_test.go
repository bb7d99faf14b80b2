package simulation

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"sync"
	"testing"
	"time"

	"github.com/solid-dco/dco/consent"
	"github.com/solid-dco/dco/consent/owner"
	"github.com/solid-dco/dco/internal/async"
	"github.com/solid-dco/dco/internal/fakepod"
	"github.com/solid-dco/dco/internal/testkit/fixture"
	"github.com/solid-dco/dco/revoke"
	"github.com/solid-dco/dco/vocab"
)

const maxStale = 10 * time.Second

// A simulator holds everything that one seed runs: a subject, a controller with
// one or two replicas, and a recipient to whom the controller delegates.
type simulator struct {
	*fixture.Env
	ctx     context.Context
	rng     rng
	network *network
	oracle  *oracle
	checks  sync.WaitGroup

	alice     *fixture.Party
	owner     *owner.Owner // nil while it is down
	ownerConn *connection

	controller, recipient       *app
	processes                   []*process
	urls                        []string
	delegated, delegationFailed map[string]bool // by consent ID
	chainsToAdd                 [][]byte        // delegated receipts for which the recipient's Add failed
}

// An app is an application: an account, and the store that its replicas share.
type app struct {
	party *fixture.Party
	store consent.Store
}

// A process is one replica of an app. processes[0] is always the controller's,
// and processes[1] the recipient's.
type process struct {
	name   string
	app    *app
	noPush bool
	client *consent.Client // nil while it is down
	conn   *connection
}

func newSimulator(t *testing.T, seed uint64) *simulator {
	s := &simulator{ctx: t.Context(), rng: rng{source: rand.New(rand.NewPCG(seed, 1))}}
	s.delegated, s.delegationFailed = map[string]bool{}, map[string]bool{}
	s.Env = fixture.InMemory(t, fakepod.Options{ACP: s.rng.intN(2) == 0})
	s.network = &network{server: s.Transport, rng: rng{source: rand.New(rand.NewPCG(seed, 2))}}
	s.oracle = &oracle{t: t, byURL: map[string]*consentFacts{}, byID: map[string]*consentFacts{}, began: time.Now()}
	s.Fake.Intercept(s.oracle.intercept)
	s.Fake.SetCoarseETags(s.rng.intN(4) == 0)

	s.alice = s.Party("alice")
	s.controller = &app{s.Party("controller"), consent.NewMemoryStore()}
	s.recipient = &app{s.Party("recipient"), consent.NewMemoryStore()}
	for i, a := range []*app{s.controller, s.recipient, s.controller}[:2+s.rng.intN(2)] {
		s.processes = append(s.processes, &process{name: fmt.Sprint("process ", i), app: a, noPush: s.rng.intN(3) == 0})
	}
	s.startAll()
	s.network.faultsPer1000.Store(int64([]int{0, 20, 60, 150}[s.rng.intN(4)]))
	return s
}

// startAll tries to start the owner and each client that is down, and reports
// whether all are now running.
func (s *simulator) startAll() bool {
	up := true
	if s.owner == nil || s.ownerConn.disconnected.Load() {
		cfg := s.alice.OwnerConfig()
		s.ownerConn = &connection{network: s.network}
		cfg.Transport = s.ownerConn
		s.owner, _ = owner.New(s.ctx, cfg)
		up = s.owner != nil
	}
	for _, p := range s.processes {
		if p.client == nil {
			s.startClient(p)
		}
		up = up && p.client != nil
	}
	return up
}

// startClient starts p's client on a new connection, or leaves it nil if that
// fails. While there are faults, its OnRevoke sometimes fails, panics or is slow.
func (s *simulator) startClient(p *process) {
	conn := &connection{network: s.network, Store: p.app.store}
	cfg := p.app.party.Config()
	cfg.Transport, cfg.Store, cfg.NoPush, cfg.MaxStale, cfg.MaxChannels = conn, conn, p.noPush, maxStale, 2
	cfg.OnRevoke = func(ctx context.Context, e revoke.Event) error {
		if conn.disconnected.Load() {
			return errFault
		}
		recordSuccess, random := s.oracle.onHandlerStart(p, e), &s.network.rng
		if s.network.faultsPer1000.Load() > 0 {
			switch random.intN(6) {
			case 0:
				return errFault
			case 1:
				panic(errFault)
			case 2:
				if async.Sleep(ctx, random.durationUpTo(time.Minute)) != nil || conn.disconnected.Load() {
					return errFault
				}
			}
		}
		recordSuccess()
		return nil
	}
	p.conn = conn
	p.client, _ = consent.NewClient(s.ctx, cfg)
}

// kill simulates a crash. It disconnects first, so that Close can finish no work.
func (s *simulator) kill(p *process) {
	if p.client != nil {
		p.conn.disconnected.Store(true)
		_ = p.client.Close()
		p.client = nil
	}
}

// startCheck checks a use of url, and gives the result to the oracle. It does so
// in a goroutine, since a check may have to wait for the Pod.
func (s *simulator) startCheck(p *process, url string, useCheckNow bool) {
	client := p.client
	if client == nil {
		return
	}
	s.checks.Go(func() {
		check, began := client.Check, time.Now()
		if useCheckNow {
			check = client.CheckNow
		}
		err := check(s.ctx, consent.Use{Resource: url, Purpose: vocab.ServiceProvision})
		denial, _ := errors.AsType[*vocab.Denial](err)
		if err != nil && errors.Is(err, consent.ErrDenied) == errors.Is(err, consent.ErrUnavailable) {
			s.TB.Errorf("a check's error is not one of denied and unavailable: %v", err)
		}
		s.oracle.onCheckResult(p, url, began, useCheckNow, denial, err)
	})
}

func (s *simulator) close() {
	for _, p := range s.processes {
		s.kill(p)
	}
	s.checks.Wait()
	s.network.delayed.Wait()
}
