package simulation

import (
	"context"
	"crypto"
	"fmt"
	"math/rand/v2"
	"sync"
	"testing"
	"time"

	"github.com/solid-dco/dco/internal/fakepod"
	"github.com/solid-dco/dco/internal/testkit/fixture"
)

const maxStale = 10 * time.Second

// A simulator holds everything that one seed runs: a subject with one or two
// owners, a controller with one or two replicas, and a recipient to whom the
// controller delegates.
type simulator struct {
	*fixture.Env
	ctx     context.Context
	on      featureSet
	rng     rng
	network *network
	oracle  *oracle
	person  *person
	gate    *gatedServer // nil if there is none
	checks  sync.WaitGroup

	alice       *fixture.Party
	owners      []*ownerProcess
	oldKeys     []crypto.Signer // replaced, and yet to be removed
	removedKeys []crypto.Signer
	restore     func() // puts the latest backup back, if there is one

	controller, recipient *app
	processes             []*process
	asked                 int
	chainsToAdd           []delegation // those for which the recipient's Add failed
}

func newSimulator(t *testing.T, seed uint64, forced featureSet, totals *tally) *simulator {
	random := func(stream uint64) rng { return rng{source: rand.New(rand.NewPCG(seed, stream))} }
	s := &simulator{ctx: t.Context(), rng: random(1)}
	s.on = pickFeatures(&s.rng, forced)
	s.Env = fixture.InMemory(t, fakepod.Options{ACP: s.on[acp]})
	s.Fake.SetCoarseETags(s.on[coarseETags])
	s.alice = s.Party("alice")
	s.controller, s.recipient = s.newApp("controller"), s.newApp("recipient")

	s.oracle = newOracle(t, s, totals)
	s.network = &network{oracle: s.oracle, rng: random(2), limitsRate: s.on[rateLimit]}
	s.person = &person{rng: random(3)}
	s.person.moveIn(s)

	s.owners = []*ownerProcess{{name: "owner 0"}}
	if s.on[twoOwners] {
		s.owners = append(s.owners, &ownerProcess{name: "owner 1"})
	}
	for i, a := range []*app{s.controller, s.recipient, s.controller}[:2+s.rng.intN(2)] {
		s.processes = append(s.processes, &process{name: fmt.Sprint("process ", i), app: a, noPush: s.rng.intN(3) == 0})
	}
	if s.on[script] {
		s.processes = append(s.processes, &process{name: "the script", app: s.controller, isScript: true})
	}
	if s.on[gated] {
		s.gate = s.newGatedServer()
		s.startGate()
	}
	faults := pick(&s.rng, []int64{0, 20, 60, 150})
	s.oracle.log("%d faults in 1000, with %v", faults, s.on)
	s.startAll()
	s.askAndAnswer() // so that even a seed with many faults has a consent
	if s.rng.intN(3) == 0 {
		s.delegate()
	}
	if s.on[backups] {
		s.backUpOrRestore()
	}
	s.network.faultsPer1000.Store(faults)
	return s
}

// startAll tries to start each owner and client that is down, and reports whether
// all are now running.
func (s *simulator) startAll() bool {
	up := true
	for _, o := range s.owners {
		up = s.startOwner(o) == nil && up
	}
	return s.startClients() && up
}

func (s *simulator) goOffline() {
	s.oracle.log("the Pod goes offline")
	s.network.offline.Store(true)
	s.Fake.DropSockets()
	s.network.delayed.Go(func() {
		time.Sleep(s.network.rng.durationUpTo(4 * maxStale))
		s.network.offline.Store(false)
	})
}

// withdrawUnheard withdraws a consent while the controller is cut off from the
// server, so that only the age of its status can stop its checks.
func (s *simulator) withdrawUnheard() {
	s.oracle.log("process 0 is cut off")
	conn := s.processes[0].conn
	conn.cutOff.Store(true)
	s.Fake.DropSockets()
	s.network.delayed.Go(func() {
		time.Sleep(2 * maxStale)
		conn.cutOff.Store(false)
	})
	s.asOwner(s.withdraw)
}

// must ends the seed, with its history, if err is not nil.
func (s *simulator) must(err error) {
	if err != nil {
		s.oracle.mu.Lock()
		s.oracle.reportViolation("%v", err)
		s.oracle.mu.Unlock()
		s.TB.FailNow()
	}
}

func (s *simulator) close() {
	s.killClients()
	s.checks.Wait()
	s.network.delayed.Wait()
	s.gate.stop()
	for _, o := range s.owners {
		o.kill()
	}
}
